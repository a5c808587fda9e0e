import subprocess

import pytest
from support.media_files import flat, write_video

from codec.media.source import open_source

COUNT = 30
B_PICTURES = "-c:v libx264 -qp 5 -bf 3 -x264-params b-adapt=0:scenecut=0"


def numbers(path):
    return [round((int(pixels[72, 88]) - 16) * 255 / 219 / 8) for pixels in open_source(path, loop=False)]


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    frames = [flat(8 * index, 176, 144) for index in range(COUNT)]
    return write_video(tmp_path_factory.mktemp("timing") / "numbered.mkv", frames)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("coded order.avi", B_PICTURES),
        ("coded order.asf", B_PICTURES),
        ("no stamps.h263", "-q 2"),
        ("coarse stamps.mkv", "-c:v ffv1 -bsf:v setts=ts=floor(N/2)*133"),
        ("a stray stamp.mkv", r"-c:v mpeg4 -q 2 -bsf:v setts=pts=PTS+eq(N\,9)*20000"),
    ],
)
def test_every_frame_is_shown_once(numbered, tmp_path, name, options):
    subprocess.run(["ffmpeg", "-v", "error", "-i", numbered, *options.split(), tmp_path / name], check=True)
    assert numbers(tmp_path / name) == list(range(COUNT))
