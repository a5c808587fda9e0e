import hashlib
from itertools import islice

import pytest
from scapy.utils import RawPcapReader
from support.calls import read_summary
from support.traffic import write_capture
from support.wire_captures import expectations

from emu324 import load_scenario, run_replay
from emu324.cli import main
from emu324.metrics.luma import IDENTICAL_DB
from h223.alignment import mirror

CODECS = {"m4v": "mpeg4"}
RECOVERED_PICTURES = {"iax1_b": 1}
"""Its SDU lost two octets and failed the CRC, so the expected count, of intact SDUs, leaves it out."""


def replay(path, stream=None, **keys):
    scenario = load_scenario("clean").with_keys(
        {key.replace("__", "."): value for key, value in keys.items()}
    )
    return run_replay(path, scenario, stream=stream)


@pytest.mark.parametrize("capture", ["iax.pcap", "rtp.pcap", "tcp.pcap"])
@pytest.mark.usefixtures("no_films")
def test_every_stream_is_as_expected(shared, tmp_path, capture):
    assert main(["replay", str(shared / "captures" / capture), "--out", str(tmp_path), "--keep"]) == 0
    summary = read_summary(tmp_path)
    expected = [item for item in expectations(shared).items() if item[1]["capture"] == capture]
    for (name, wanted), stream, traced in zip(expected, summary["streams"], summary["traced"], strict=True):
        assert [message["name"] for message in traced["h245"]] == wanted["h245"]
        assert traced["mux_table"] == wanted["mux_table"]
        assert (stream["video"]["psnr_y"], stream["channel"]["blocks_lost"]) == (None, 0)
        for number, channel in wanted["channels"].items():
            counts, found = stream["wire"]["channels"][number], traced["channels"][number]
            assert (counts["sdus"], counts["crc_failed"]) == (channel["al_pdus"], channel["crc_failures"])
            assert (found["codec"], found["layer"]) == (
                CODECS.get(channel["codec"], channel["codec"]),
                channel["al"],
            )
            if "pictures" in channel:
                kept = (tmp_path / stream["name"] / "video.es").read_bytes()
                assert hashlib.sha256(kept).hexdigest() == channel["es_sha256"]
                assert stream["sdus"]["received"] == channel["al_pdus"]
                assert stream["video"]["pictures"] == channel["pictures"] + RECOVERED_PICTURES.get(name, 0)


@pytest.mark.parametrize(
    ("dump", "pictures"), [("libh324m_call_a.h223", 30), ("opencore_selfloop_h263_wnsrp.h223", 31)]
)
def test_dumps_replay_mirrored_or_not(shared, tmp_path, dump, pictures):
    path = shared / "captures" / dump
    (tmp_path / "mirrored").write_bytes(mirror(path.read_bytes()))
    (plain,), (mirrored,) = replay(path).streams, replay(tmp_path / "mirrored").streams
    assert (plain.video.pictures, plain.sdus.crc_failed) == (pictures, 0)
    assert (mirrored.video.pictures, mirrored.sdus, mirrored.audio) == (pictures, plain.sdus, plain.audio)


@pytest.mark.parametrize(
    ("capture", "skipped", "codec", "pictures"),
    # All that follow the cut, but for 8 of the MPEG-4 gateway's 40.
    [("iax.pcap", 1500, "h263", [259, 223]), ("rtp.pcap", 450, "mpeg4", [12, 32])],
)
def test_a_capture_with_its_set_up_cut_off(shared, tmp_path, capture, skipped, codec, pictures):
    with RawPcapReader(str(shared / "captures" / capture)) as packets:
        path = write_capture(
            tmp_path / "late", (frame for frame, _ in islice(packets, skipped, None)), 1, 0.01
        )
    summary = replay(path)
    for stream, traced, least in zip(summary.streams, summary.traced, pictures, strict=True):
        assert {channel.inferred for channel in traced.channels.values()} == {True}
        assert stream.video.codec == codec
        assert stream.video.pictures >= least


def test_ffmpeg_s_pictures_are_paired_too(shared):
    keys = {"channel__delay_ms": 20, "receiver__method": "ffmpeg"}
    (stream,) = replay(shared / "captures" / "rtp.pcap", 2, **keys).streams
    assert stream.video.psnr_y_min > 50


def test_delay_alone_costs_nothing_though_the_gateway_s_clock_jumps(shared):
    (stream,) = replay(
        shared / "captures" / "iax.pcap", 2, channel__delay_ms=300, channel__jitter_ms=50
    ).streams
    assert (stream.video.psnr_y_min, stream.video.freezes) == (IDENTICAL_DB, 0)


def test_best_gains_on_an_impaired_handset_call(shared):
    best, ffmpeg, none = (
        replay(shared / "captures" / "tcp.pcap", 3, channel__ber=5e-4, receiver__method=method).streams[0]
        for method in ("best", "ffmpeg", "none")
    )
    assert best.channel == ffmpeg.channel
    assert best.channel.bits_flipped / best.channel.bits == pytest.approx(5e-4, rel=0.2)
    assert best.video.ssim_y > ffmpeg.video.ssim_y > none.video.ssim_y


def test_a_gateways_jumping_references_do_not_stretch_the_times(shared):
    summary = replay(shared / "captures" / "iax.pcap", 2, channel__ber=5e-4, receiver__method="ffmpeg")
    video = summary.streams[0].video
    assert 0 < video.recovery_s_max < summary.call_s
    assert video.late < video.pictures / 10
