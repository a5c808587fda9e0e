import subprocess

import av
import pytest
from support.media_files import ffmpeg_pictures, luma_psnr
from support.scripted import VIDEO, set_up

from emu324 import FrameShown, run_replay

COUNT = 12


@pytest.mark.parametrize(
    ("codec", "options", "tool"),
    [
        ("h263", "-c:v h263p -umv 1 -flags +aic -f h263", "H.263+"),
        ("h263", "-c:v h263 -obmc 1 -f h263", "Annex F"),
        ("mpeg4", "-c:v mpeg4 -bf 2 -f m4v", "B-VOPs"),
        ("h264", "-c:v libx264 -f h264", "Baseline"),
    ],
)
def test_what_we_refuse_is_shown_through_ffmpeg_with_a_note(shared, tmp_path, codec, options, tool):
    source, coded = shared / "clips" / "carphone_qcif.mp4", tmp_path / "video"
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-i",
        source,
        "-frames:v",
        str(COUNT),
        "-b:v",
        "40k",
        *options.split(),
        coded,
    ]
    subprocess.run(command, check=True)
    a, _ = set_up(codecs=((codec,), ()))
    with av.open(coded) as container:
        for number, packet in enumerate(map(bytes, container.demux())):
            for start in range(0, len(packet), 150):
                a.send(0.5 + number / 5, VIDEO, packet[start : start + 150])
    (tmp_path / "dump").write_bytes(a.bearer(6))
    events = []
    summary = run_replay(tmp_path / "dump", listener=events.append)
    shown = [event.pixels for event in events if isinstance(event, FrameShown)]
    assert min(luma_psnr(*pair) for pair in zip(shown, ffmpeg_pictures(coded), strict=True)) >= 50
    (note,) = (each for each in summary.findings if each.kind == "foreign-video")
    assert (note.severity, summary.streams[0].video.pictures) == ("note", COUNT)
    assert tool in note.text
    assert "FFmpeg" in note.text


def test_video_that_we_decode_gets_no_note(shared):
    summary = run_replay(shared / "captures" / "rtp.pcap")
    assert "foreign-video" not in [each.kind for each in summary.findings]
