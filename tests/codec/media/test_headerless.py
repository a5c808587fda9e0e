"""Raw pictures, raw sound and numbered images: the sources that only a name describes."""

import gzip
import io
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.calls import call
from support.media_files import ffmpeg, flat, strongest_hertz, take, write_tone, write_video

from codec.errors import MediaError
from codec.media.headerless import named_fps
from codec.media.sound import file_samples
from codec.media.source import open_source
from emu324 import FrameShown
from emu324.soak.plan import Plan
from scenarios import Scenario

QCIF_OCTETS = 38016


def numbers(path, **options):
    return [
        round((int(pixels[72, 88]) - 16) * 255 / 219 / 8)
        for pixels in open_source(path, loop=False, **options)
    ]


@pytest.mark.parametrize(
    ("name", "fps"),
    [
        ("a_qcif_7.5fps.yuv", "7.5"),
        ("a_176x144@5.yuv", "5"),
        ("a_176x144p25.yuv", "25"),
        ("a_720p5994.yuv", "59.94"),
        ("a_1080p50.yuv", "50"),
        ("a_qcif_15.yuv", "15"),
        ("a_qcif_fps10.yuv", "10"),
        ("a_1920x1080_120fps_420_8bit.yuv", "120"),
        ("a_352x288_25_300frames.yuv", "25"),
        ("a_qcif_400.yuv", None),
        ("a_176x144_420.yuv", None),
        ("a_176x144_10bit.yuv", None),
    ],
)
def test_a_name_gives_the_frame_rate(name, fps):
    assert named_fps(Path(name)) == (fps and Fraction(fps))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a_qcif_nv12_yuv422p.yuv", "more than one pixel format"),
        ("a_qcif_15fps_30fps.yuv", "more than one frame rate"),
        ("a_qcif_nv12_10bit.yuv", "10 bits"),
        ("a_qcif_422.yuv", "whole number of yuv422p"),
        ("a.pcm", "must give a sample rate"),
        ("a_8k_16k.pcm", "more than one sample rate"),
        ("a_8k_8bit.pcm", "8bit may mean"),
    ],
)
def test_a_name_that_does_not_settle_the_layout_is_refused(tmp_path, name, cause):
    (tmp_path / name).write_bytes(bytes(QCIF_OCTETS))
    with pytest.raises(MediaError, match=cause):
        open_source(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ul", "-f mulaw -ar 8000 -ac 1"),
        ("a_a-law.raw", "-f alaw -ar 8000 -ac 1"),
        ("a.sln16", "-f s16le -ar 16000 -ac 1"),
        ("take 3_16k.pcm", "-f s16le -ar 16000 -ac 1"),
        ("a_44.1kHz_stereo_s16be.raw", "-f s16be -ar 44100 -ac 2"),
        ("a_48000_2ch.f32", "-f f32le -ar 48000 -ac 2"),
    ],
)
def test_raw_sound_is_laid_out_as_its_name_says(tmp_path, name, options):
    ffmpeg("-f", "lavfi", "-i", "sine=440:d=1", *options.split(), tmp_path / name)
    samples = np.hstack(list(file_samples(tmp_path / name)))
    assert (len(samples), strongest_hertz(samples)) == pytest.approx((8000, 440), rel=0.005)


def test_media_under_a_raw_name_plays_as_what_it_is(tmp_path):
    film = write_video(tmp_path / "a.y4m", [flat(8), flat(16)], codec="rawvideo")
    assert numbers(film.rename(tmp_path / "a_qcif_yuv420p.yuv")) == [1, 2]
    coded = write_video(tmp_path / "a.h263", [flat(8), flat(16)], codec="h263")
    assert numbers(coded.rename(tmp_path / "a_qcif.bin"), fps=Fraction(30)) == [1, 2]
    sound = write_tone(tmp_path / "a.wav").rename(tmp_path / "a_8k.pcm")
    assert strongest_hertz(np.hstack(list(file_samples(sound)))) == pytest.approx(440, abs=3)


def npy():
    np.save(file := io.BytesIO(), np.zeros(100, np.uint8))
    return file.getvalue()


@pytest.mark.parametrize(
    ("start", "known"),
    [(npy(), "NumPy"), (gzip.compress(b"a"), "gzip"), (b"\x89PNG\r\n\x1a\n", "PNG")],
    ids=range(3),
)
def test_a_known_format_is_raw_only_if_the_name_insists(tmp_path, start, known):
    content = start.ljust(QCIF_OCTETS, b"\x50")
    for name in ("a_qcif.yuv", "a_8k.pcm", "a_qcif_yuv420p.yuv", "a_8k_s16le.pcm"):
        (tmp_path / name).write_bytes(content)
    for name in ("a_qcif.yuv", "a_8k.pcm"):
        with pytest.raises(MediaError, match=f"{known}.*put its format in its name"):
            open_source(tmp_path / name)
    assert take(tmp_path / "a_qcif_yuv420p.yuv", 1)[0].tobytes() == content
    assert np.hstack(list(file_samples(tmp_path / "a_8k_s16le.pcm"))).tobytes() == content


def write_images(folder, name, indexes):
    folder.mkdir(exist_ok=True)
    for index in indexes:
        Image.fromarray(flat(8 * index, 44, 36)).save(folder / (name % index))
    return folder


@pytest.mark.parametrize(
    ("written", "named"),
    [("f%04d.png", "f%04d.png"), ("f%d.jpg", "f%d.jpg"), ("f%d.png", "f*.png"), ("%d.BMP", "")],
)
def test_numbered_images_play_in_order(tmp_path, written, named):
    folder = write_images(tmp_path / "100% [mine]", written, range(7, 13))
    (folder / "notes.txt").write_text("Not an image.")
    assert numbers(folder / named, fps=Fraction(25)) == list(range(7, 13))


def test_images_run_at_the_rate_in_their_name_and_a_damaged_one_is_left_out(tmp_path):
    folder = write_images(tmp_path / "talk_5fps", "%d.png", range(4))
    (folder / "2.png").write_bytes(b"\x89PNG")
    assert numbers(folder, fps=Fraction(10)) == [0, 0, 1, 1, 1, 1, 3, 3]


@pytest.mark.parametrize(
    ("named", "cause"),
    [
        ("a%d.png", "lacks number 3"),
        ("", "several series"),
        ("c%d.png", "no such files"),
        ("*", "not an image"),
    ],
)
def test_images_that_are_not_one_whole_series_are_refused(tmp_path, named, cause):
    write_images(write_images(tmp_path, "a%d.png", (1, 2, 4)), "b%d.png", [1])
    (tmp_path / "notes.txt").write_text("Not an image.")
    with pytest.raises(MediaError, match=cause):
        open_source(tmp_path / named)


def test_a_call_sends_numbered_images(tmp_path):
    source = write_images(tmp_path, "f_15fps_%03d.png", range(3)) / "f_15fps_%03d.png"
    frames = []
    call({"video.source": source}, listener=frames.append)
    shown = [each.source for each in frames if isinstance(each, FrameShown)]
    assert np.array_equal(shown[:6], 2 * take(source, 3))


def test_a_soak_knows_images_by_their_content(tmp_path):
    def identity(folder, indexes):
        source = write_images(tmp_path / folder, "%d.png", indexes) / "%d.png"
        return Plan(Scenario().with_keys({"video.source": source}), 1, {}).identity

    assert identity("here", range(3)) == identity("moved", range(3)) != identity("longer", range(4))
