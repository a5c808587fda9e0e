import shlex
import subprocess
import time

import pytest
from support.calls import read_summary
from support.traffic import bearer_blocks, rtp, write_capture

from emu324 import Controls, FrameShown, Progressed, load_scenario, run_call, run_replay
from emu324.cli import main
from emu324.metrics.luma import IDENTICAL_DB
from receiver.video import VideoReceiver


def scenario(keys):
    return load_scenario("clean").with_keys(keys)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("call")
    run_call(scenario({"call.duration_s": 2}), out=folder, keep=True)
    return folder / "call.pcap"


@pytest.fixture
def decoded(monkeypatch):
    """The pictures of each video receiver that uses `best`, in the order that the receivers started."""
    pictures, count = {}, VideoReceiver._counted

    def noting(receiver, new):
        if receiver._settings.method == "best":
            pictures.setdefault(receiver, []).extend((each.time_s, each.pixels.tobytes()) for each in new)
        return count(receiver, new)

    monkeypatch.setattr(VideoReceiver, "_counted", noting)
    return pictures


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.ber": 1e-3, "channel.delay_ms": 70, "channel.jitter_ms": 50, "channel.slip": 0.01},
        {"channel.loss": 0.1, "channel.loss_burst": 3, "video.codec": "mpeg4"},
        {"channel.ber": 2e-4, "h223.level": 0},
        {"channel.ber": 2e-4, "h223.level": 1, "bearer.bitrate": "128k"},
    ],
)
@pytest.mark.usefixtures("no_films")
def test_a_call_s_capture_gives_the_pictures_that_the_call_decoded(tmp_path, decoded, keys):
    call = run_call(scenario({"call.duration_s": 2, **keys}), out=tmp_path / "call", keep=True)
    in_call = sorted(decoded.values())
    decoded.clear()
    replay = run_replay(tmp_path / "call" / "call.pcap", out=tmp_path / "replay", keep=True)
    assert [len(pictures) > 20 for pictures in in_call] == [True, True]
    assert sorted(decoded.values()) == in_call
    for sent, replayed in zip(call.streams, replay.streams, strict=True):
        assert (replayed.name, replayed.sdus.crc_failed) == (sent.name, sent.sdus.crc_failed)
        for name in ("video.es", "bearer.h223"):
            first, second = ((tmp_path / run / sent.name / name).read_bytes() for run in ("call", "replay"))
            assert first == second


@pytest.mark.usefixtures("no_films")
def test_stock_tshark_dissects_a_replay_s_own_capture(capture, tmp_path, tshark):
    summary = run_replay(capture, out=tmp_path, keep=True)
    fields = ["-e", "h263.psc", "-e", "h223.al2.crc.status", "-e", "_ws.malformed"]
    command = [tshark, "-r", tmp_path / "call.pcap", "-T", "fields", *fields]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    starts, checks, malformed = (
        [each for cell in column for each in cell.split(",") if each] for column in zip(*rows, strict=True)
    )
    assert len(starts) == sum(stream.video.pictures for stream in summary.streams) > 50
    assert (set(checks), malformed) == ({"1"}, [])


def test_the_command_lists_replays_and_repeats(capture, tmp_path, capsys):
    assert main(["replay", str(capture), "--list"]) == 0
    assert [line.split()[:3] for line in capsys.readouterr().out.splitlines()] == [
        ["1", "a-to-b", "RTP"],
        ["2", "b-to-a", "RTP"],
    ]
    words = ["replay", str(capture), "--stream", "2", "--seed", "5", "--set", "channel.ber=2e-3"]
    assert main([*words, "--out", str(tmp_path / "first")]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("A <-- B  terminalCapabilitySet", "MUX-PDUs", "PSNR-Y"))
    first = read_summary(tmp_path / "first")
    assert main([*shlex.split(first["command"])[1:], "--out", str(tmp_path / "again")]) == 0
    again = read_summary(tmp_path / "again")
    assert first["streams"][0]["video"]["psnr_y"] == again["streams"][0]["video"]["psnr_y"] < IDENTICAL_DB
    assert (tmp_path / "first" / "report.html").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--stream", "3"], "streams 1 to 2"),
        (["--set", "channel.pattern=absent"], "No such file"),
        (["--set", "channel.berr=1e-3"], "channel.ber"),
    ],
)
def test_bad_options_get_one_line(capture, capsys, words, cause):
    assert main(["replay", str(capture), *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.parametrize("keys", [{"channel.ber": 0.5}, {"channel.loss": 1}])
def test_a_dead_line_leaves_every_frame_frozen(capture, keys):
    frames = []
    summary = run_replay(capture, scenario(keys), stream=1, listener=frames.append)
    frames = [frame for frame in frames if isinstance(frame, FrameShown)]
    assert len(frames) == run_replay(capture).streams[0].video.pictures
    assert {frame.frozen for frame in frames} == {True}
    assert (summary.status, summary.streams[0].video.pictures) == ("completed", 0)


def test_errors_in_the_recorded_set_up_do_not_cost_the_call(capture):
    timeline = [{"at_s": 0, "duration_s": 0.1, "loss": 1}]
    summary = run_replay(capture, scenario({"channel.timeline": timeline}), stream=1)
    assert summary.traced[0].h245 == run_replay(capture).traced[0].h245
    assert [channel.inferred for channel in summary.traced[0].channels.values()] == [False, False]
    assert summary.streams[0].video.pictures > 25


@pytest.mark.parametrize("keys", [{}, {"video.codec": "avs", "video.b_pictures": 2}])
@pytest.mark.usefixtures("no_films")
def test_an_outage_is_held_against_the_pictures_that_it_took(tmp_path, keys):
    call = {"call.duration_s": 4, "call.one_way": True, "video.keyframe_interval_s": 1, **keys}
    run_call(scenario(call), out=tmp_path, keep=True)
    events, timeline = [], [{"at_s": 1.5, "duration_s": 0.4, "loss": 1}]
    run_replay(
        tmp_path / "call.pcap", scenario({"channel.timeline": timeline}), stream=1, listener=events.append
    )
    frames = [event for event in events if isinstance(event, FrameShown)]
    assert {frame.frozen for frame in frames if 1.6 < frame.bearer_s < 1.8} == {True}
    assert {frame.psnr_y for frame in frames if not 1.1 < frame.bearer_s < 3.2} == {IDENTICAL_DB}
    # Six pictures are sent in that time, and the two B pictures on either side may need one of them.
    assert 3 <= sum(frame.frozen for frame in frames) <= 10


def test_controls_change_the_channel_and_stop_the_replay(capture):
    controls = Controls()

    def listener(event):
        if isinstance(event, Progressed):
            controls.change_channel({"ber": 1e-2})
            if event.bearer_s > 1:
                controls.stop()

    summary = run_replay(capture, adjustable=True, baseline=True, listener=listener, controls=controls)
    assert summary.status == "interrupted"
    assert summary.call_s < 1.5
    assert [stream.channel.bits_flipped > 300 for stream in summary.streams] == [True, True]


def test_real_time_keeps_the_pace_and_skips_the_wait_between_calls(tmp_path, monkeypatch):
    calls = [*rtp(bearer_blocks(1)), 600.0, *rtp(bearer_blocks(2), ssrc=2)]
    slept_s = []
    monkeypatch.setattr(time, "monotonic", lambda: sum(slept_s))
    monkeypatch.setattr(time, "sleep", slept_s.append)
    summary = run_replay(
        write_capture(tmp_path / "two", calls), realtime=True, out=tmp_path / "out", keep=True
    )
    assert sum(slept_s) == pytest.approx(2 * 1.18, abs=0.01)
    again = run_replay(tmp_path / "out" / "call.pcap")
    assert (
        [each.name for each in summary.streams]
        == [each.name for each in again.streams]
        == ["call1-a-to-b", "call2-a-to-b"]
    )
