import asyncio
import re
import signal
import subprocess

import psutil
import pytest
from support.calls import CACHE, PATIENCE_S, call, eventually, has_ended, read_summary, short, started

from emu324 import Ended, FrameShown, LiveCall, Progressed, run_call
from emu324.device.ending import LINGER_S


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_both_clocks_give_the_same_pictures_and_capture(tmp_path, codec):
    keys = {"channel.ber": 5e-4, "channel.loss": 0.02, "channel.jitter_ms": 30, "call.one_way": False}
    scenario = short(keys | {"video.codec": codec})
    live = run_call(scenario, live=True, out=tmp_path / "live", keep=True, cache=CACHE)
    run_call(scenario, out=tmp_path / "fast", keep=True, cache=CACHE)
    assert live.wall_s >= live.bearer_s > 2
    assert live.streams[0].sdus.crc_failed > 0
    for name in ("a-to-b/received.y4m", "b-to-a/received.y4m", "a-to-b/bearer.h223", "call.pcap"):
        assert (tmp_path / "live" / name).read_bytes() == (tmp_path / "fast" / name).read_bytes()


def test_iterating_over_a_live_call_and_steering_it():
    async def watch():
        events = []
        async with LiveCall(short({"call.duration_s": 1})) as live:
            async for event in live:
                events.append(event)
                if isinstance(event, Progressed) and event.bearer_s == pytest.approx(0.6):
                    live.controls.fire_burst(40)
            return events, await live.result()

    events, summary = asyncio.run(watch())
    assert events[-1] == Ended(summary)
    assert sum(isinstance(event, FrameShown) for event in events) == 15
    assert summary.streams[0].channel.bits_flipped == pytest.approx(40 * 64 / 2, rel=0.1)


def test_leaving_a_live_call_stops_it():
    async def leave():
        async with LiveCall(short({"call.duration_s": 100})) as live:
            await anext(aiter(live))
        return await live.result()

    assert asyncio.run(leave()).status == "interrupted"


def await_pictures(process):
    """Returns the call's one child process."""
    while not re.search(r"[1-9]\d* pictures", line := process.stdout.readline()):
        assert line, process.stderr.read()
    (channel,) = psutil.Process(process.pid).children()
    return channel


def test_ctrl_c_keeps_the_results_and_leaves_no_process(tmp_path):
    with started("call", "--duration", 100, "--out", tmp_path, "--keep") as process:
        channel = await_pictures(process)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=PATIENCE_S)[1], process.returncode) == ("", 130)
    summary = read_summary(tmp_path)
    video = summary["streams"][0]["video"]
    assert has_ended(channel)
    assert summary["status"] == "interrupted"
    assert 0 < summary["call_s"] < 100
    assert video["psnr_y"] == pytest.approx(video["psnr_y_clean"], abs=1)
    assert (tmp_path / "a-to-b/received.y4m").stat().st_size > 38_016 * video["frames"] > 0


def test_the_death_of_the_channel_ends_the_call_with_one_line(tmp_path):
    with started("call", "--duration", 100, "--out", tmp_path) as process:
        await_pictures(process).kill()
        errors = process.communicate(timeout=PATIENCE_S)[1]
    assert (errors, process.returncode) == ("emu324: the channel process died (killed by signal 9)\n", 1)
    assert read_summary(tmp_path)["streams"][0]["video"]["pictures"] > 0


def test_the_channel_does_not_outlive_a_killed_call():
    with started("call", "--duration", 100) as process:
        channel = await_pictures(process)
    eventually(lambda: has_ended(channel))


def announced_address(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return re.search(r"(rtp|tcp)://127\.0\.0\.1:\d+", line)[0]


def call_through_a_relay(scheme, folder):
    anywhere, usual = f"{scheme}://127.0.0.1:0", ("--duration", 1, "--set", "call.feedback=false")
    with (
        started("terminal", "--listen", anywhere, *usual, "--out", folder / "b") as b,
        started(
            "channel", "--listen", anywhere, "--connect", announced_address(b), "--set", "channel.ber=3e-4"
        ) as relay,
        started("terminal", "--connect", announced_address(relay), *usual, "--out", folder / "a") as a,
    ):
        assert [(end.communicate(timeout=PATIENCE_S)[1], end.returncode) for end in (a, b)] == [("", 0)] * 2
    return [read_summary(folder / end) for end in "ab"]


def heard_most_of_the_call(summary):
    (stream,) = summary["streams"]
    return stream["video"]["pictures"] >= 10 and stream["audio"]["frames"] > 25


@pytest.mark.parametrize("scheme", ["rtp", "tcp"])
@pytest.mark.lab
def test_two_terminals_hold_a_call_through_a_channel_process(tmp_path, scheme):
    # Each end hangs up by the real clock, so a call that a busy machine has cut short is made again.
    for attempt in range(5):
        summaries = call_through_a_relay(scheme, tmp_path / str(attempt))
        has_stalled = any(summary["max_lag_ms"] > 1000 * LINGER_S / 2 for summary in summaries)
        if not has_stalled or all(map(heard_most_of_the_call, summaries)):
            break
    for summary in summaries:
        (stream,) = summary["streams"]
        assert heard_most_of_the_call(summary), stream
        assert stream["sdus"]["crc_failed"] > 0
        assert stream["video"]["psnr_y"] is None


def test_stock_tshark_dissects_the_whole_of_a_clean_call(tshark, tmp_path):
    streams = call({"call.one_way": False}, out=tmp_path, keep=True).streams

    def fields(name, *options):
        command = [tshark, "-r", tmp_path / "call.pcap", "-T", "fields", "-e", name, *options]
        return re.findall(
            r"[^,\n]+", subprocess.run(command, capture_output=True, text=True, check=True).stdout
        )

    assert len(fields("h245.pdu_type")) == sum(stream.wire.h245.received for stream in streams) > 20
    assert len(fields("h263.psc")) == sum(stream.sent.pictures for stream in streams)
    assert fields("h223.al2.crc.status") == ["1"] * sum(
        each.sent.sdus + each.sent.audio_frames for each in streams
    )
    assert fields("frame.number", "-Y", "_ws.malformed || _ws.expert.severity >= warning") == []
