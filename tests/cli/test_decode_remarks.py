import subprocess

import pytest
from support.media_files import ffmpeg_pictures, luma_psnr

from emu324.cli import main


def encoded(shared, path, options):
    source = shared / "clips" / "carphone_qcif.mp4"
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", source, "-frames:v", "8", *options.split(), path], check=True
    )
    return str(path)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plus.h263", "-c:v h263p -umv 1 -flags +aic"),
        ("b.avi", "-c:v mpeg4 -bf 2"),
        ("high.mp4", "-c:v libx264"),
    ],
)
def test_what_we_refuse_is_decoded_by_ffmpeg_with_a_note(shared, tmp_path, capsys, name, options):
    assert main(["decode", encoded(shared, tmp_path / name, options), "-o", str(tmp_path / "a.y4m")]) == 0
    assert "FFmpeg decoded this" in capsys.readouterr().err
    pairs = zip(ffmpeg_pictures(tmp_path / "a.y4m"), ffmpeg_pictures(tmp_path / name), strict=True)
    assert min(luma_psnr(*pair) for pair in pairs) >= 52


@pytest.mark.parametrize(("options", "is_concealed"), [("-c:v h263 -flags +mv4", True), ("-c:v h263", False)])
def test_concealment_is_owned_up_to(shared, tmp_path, capsys, options, is_concealed):
    assert main(["decode", encoded(shared, tmp_path / "a.3gp", options), "-o", str(tmp_path / "a.y4m")]) == 0
    assert ("concealed" in capsys.readouterr().err) == is_concealed
