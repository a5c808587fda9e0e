"""Findings as users meet them: in calls, replays and reports, and against tshark on real captures."""

import asyncio
import json
import re
import subprocess
from itertools import pairwise

import pytest

from emu324 import MediaCache, load_scenario, run_call, run_replay
from emu324.call.options import RunOptions
from emu324.cli import main
from emu324.device.terminal import run_terminal


@pytest.fixture(scope="module")
def call():
    cache = MediaCache()
    short = load_scenario("clean").with_keys({"call.duration_s": 2.5, "audio.score": False})
    yield lambda keys, **options: run_call(short.with_keys(keys), cache=cache, findings=True, **options)
    cache.close()


def faults(summary):
    return {each.kind: each for each in summary.findings if each.severity != "note"}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"call.one_way": True, "h223.level": 0},
        {"h223.level": 1, "h223.srp": "wnsrp", "channel.delay_ms": 300},
        {"h223.adaptation": "al3", "h223.srp": "srp"},
    ],
    ids=str,
)
def test_our_clean_calls_have_no_warning(call, keys):
    summary = call(keys | {"expect.max_warnings": 0})
    assert (faults(summary), summary.fault) == ({}, None)


def test_an_expectation_can_forbid_errors_or_warnings(call):
    slow = call({"channel.delay_ms": 900, "expect.max_errors": 0, "expect.max_warnings": 0})
    assert f"took {slow.setup_s:.1f} s" in faults(slow)["slow-setup"].text
    assert [(each.key, each.met) for each in slow.expectations] == [
        ("max_errors", True),
        ("max_warnings", False),
    ]


@pytest.mark.parametrize("dead_from_s", [0.02, 0.06])
def test_a_call_that_fails_says_where(call, dead_from_s):
    deaf = call({"call.setup_timeout_s": 4, "channel.b_to_a.timeline": [{"at_s": dead_from_s, "loss": 1}]})
    assert {kind: each.stream for kind, each in faults(deaf).items() if each.severity == "error"} == {
        "setup-stalled": "b-to-a",
        "unanswered-command": "b-to-a",
    }


def test_a_call_and_the_replay_of_its_capture_agree(call, tmp_path):
    summary = call({"channel.a_to_b.loss": 0.03, "channel.b_to_a.ber": 3e-4}, out=tmp_path, keep=True)
    ours, replayed = faults(summary), faults(run_replay(tmp_path / "call.pcap"))
    assert {"bearer-loss", "bit-errors"} <= ours.keys() == replayed.keys()
    assert ours["bit-errors"].packet == replayed["bit-errors"].packet


def test_a_call_that_never_set_up(shared, tmp_path, capsys):
    path = shared / "cases" / "iucs_optional_header.pcap"
    assert main(["replay", str(path), "--out", str(tmp_path), "--set", "expect.max_errors=0"]) == 1
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [each["origin"]["source"] for each in summary["traced"]] == [
        "10.129.6.21:65344",
        "10.200.82.51:21930",
    ]
    assert [(each["kind"], each["stream"], each["packet"]) for each in summary["findings"]] == [
        ("setup-stalled", "a-to-b", 160),
        ("unanswered-command", "a-to-b", 160),
    ]
    assert summary["findings"][0]["text"] in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert (
        re.findall(r'href="#(finding-\d+)"', page)
        == re.findall(r'id="(finding-\d+)"', page)
        == ["finding-1", "finding-2"]
    )
    assert page.index("Findings") < page.index("H.245 <")


def test_the_findings_on_a_real_call_are_where_tshark_has_them(shared, tshark):
    path = shared / "captures" / "iax.pcap"
    fields = [
        word for field in ("frame.number", "ip.src", "h263.tr2", "_ws.col.Info") for word in ("-e", field)
    ]
    listing = subprocess.check_output([tshark, "-r", path, "-T", "fields", *fields], text=True)
    packets = {int(number): rest for number, *rest in (line.split("\t") for line in listing.splitlines())}
    found = faults(run_replay(path))
    assert list(found)[:4] == ["one-way-audio", "sdu-size-exceeded", "slow-setup", "temporal-reference-jump"]
    assert found["one-way-audio"].stream == "b-to-a"
    assert {source for source, _, info in packets.values() if "AMR" in info} == {"82.110.36.84"}
    assert "openLogicalChannelAck" in packets[found["slow-setup"].packet][2]
    references = [
        (n, int(tr.split(",")[0]))
        for n, (source, tr, _) in packets.items()
        if tr and source == "192.168.2.120"
    ]
    backward = next(n for (_, before), (n, tr) in pairwise(references) if tr < before)
    assert found["temporal-reference-jump"].packet == backward


def test_calls_that_were_cut_off_and_the_silence_between_them(shared):
    summary = run_replay(shared / "captures" / "tcp.pcap")
    assert [(each.kind, each.stream) for each in summary.findings] == [
        ("no-hang-up", "call1-a-to-b"),
        ("no-hang-up", "call2-a-to-b"),
    ]
    assert summary.call_s == pytest.approx(8.2 + 12.4, abs=0.1)


def test_terminals_say_who_sent_no_sound():
    async def hold():
        scenario = load_scenario("clean").with_keys(
            {"call.duration_s": 2, "video.size": "sqcif", "video.fps": 5}
        )
        address = asyncio.Future()
        b = asyncio.create_task(
            run_terminal(
                scenario, "rtp://127.0.0.1:0", RunOptions(), listen=True, on_ready=address.set_result
            )
        )
        mute = scenario.with_keys({"audio.codec": "none"})
        return await asyncio.gather(
            run_terminal(mute, await address, RunOptions(), listen=False, on_ready=str), b
        )

    for summary in asyncio.run(hold()):
        assert faults(summary)["one-way-audio"].stream == "a-to-b"
        assert "error" not in [each.severity for each in summary.findings]
