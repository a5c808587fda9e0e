"""Soaks in real time: through to our own listener, and against one that dies, stalls and refuses."""

import csv
import signal
import socket
from contextlib import contextmanager
from datetime import datetime
from xml.etree import ElementTree

import psutil
import pytest
from support.calls import PATIENCE_S, eventually, has_ended, journalled, read_summary, started

from emu324 import load_scenario, run_replay, run_soak
from emu324.cli import main

QUICK = ("--light", "--jobs", 1, "--set", "call.silence_timeout_s=1", "--set", "call.setup_timeout_s=2")


@contextmanager
def device(address, *words):
    """A listener of ours: its address, its process, and all of its processes."""
    with started("terminal", "--listen", address, "--light", "--duration", 20, *words) as process:
        address = process.stdout.readline().split()[-1]
        members = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
        try:
            yield address, process, members
        finally:
            send(members, signal.SIGKILL)


def send(members, number):
    for member in members:
        if not has_ended(member):
            member.send_signal(number)


def await_media(members, calls):
    """Until the device has sent more than set-up takes, on so many calls."""
    eventually(lambda: sum(len(each.net_connections()) for each in members[1:]) >= calls)
    assert not psutil.wait_procs(members, timeout=1)[0]


def rows(folder):
    with (folder / "calls.csv").open() as file:
        return list(csv.DictReader(file))


def causes(folder):
    if any(row["status"] == "overloaded" for row in rows(folder)):
        pytest.fail("this machine was too busy to judge the device")
    return [row["cause"] for row in rows(folder)]


def test_a_soak_answers_its_own_calls_at_its_rate_and_scores_both_directions(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"sip:127.0.0.1:{probe.getsockname()[1]}"
    scenario = load_scenario("clean").with_keys({"call.duration_s": 1.5, "channel.delay_ms": 100})
    both = {"connect": address, "listen": address, "concurrent": 2, "rate": 4, "jobs": 1}
    calls = run_soak(
        scenario, calls=1, sweeps={"video.fps": [5, 10]}, peer_source="same", out=tmp_path, **both
    )
    assert [(row["status"], row["sip_status"]) for row in calls] == [("passed", 200)] * 2
    assert [row["pictures"] for row in calls] == [16, 30]
    assert all(row["psnr_y"] > 28 and row["delay_ms"] > 1100 for row in calls)
    assert (tmp_path / "report.html").read_text().count("Its worst frame") == 2
    first, second = (datetime.fromisoformat(row["started_at"]) for row in calls)
    assert (second - first).total_seconds() > 0.1


@pytest.mark.lab
def test_a_device_that_stalls_and_then_dies_gives_each_call_its_cause(tmp_path):
    with device("tcp://127.0.0.1:0", "--calls", 0) as (address, _, members):
        words = ["soak", "--connect", address, "--calls", 4, "--duration", 2, "--rate", 5, *QUICK]
        with started(*words, "--out", tmp_path) as soak:
            eventually(lambda: journalled(tmp_path))
            await_media(members, 1)
            send(members, signal.SIGSTOP)
            eventually(lambda: len(journalled(tmp_path)) == 2)
            # The system still accepts the third call's connection.
            eventually(lambda: len(journalled(tmp_path)) == 3)
            send(members, signal.SIGKILL)
            assert soak.wait(PATIENCE_S) == 1
    assert causes(tmp_path)[:3] == ["", "vanished", "silent-bearer"]
    assert causes(tmp_path)[3] in ("transport", "hung-up-in-setup")
    whole = read_summary(tmp_path)["device"]["whole"]
    assert (whole["set_up"], whole["dropped"], whole["faults"]) == (2, 1, 3)
    assert run_replay(tmp_path / rows(tmp_path)[1]["capture"]).streams[1].video.pictures
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall(".//failure")) == 3
    assert 'href="./failed/seed-2.pcap"' in (tmp_path / "report.html").read_text()


@pytest.mark.lab
def test_a_listener_keeps_its_limits_and_the_soak_goes_on_past_its_refusals(tmp_path):
    ours, theirs = tmp_path / "soak", tmp_path / "listener"
    with device("sip:127.0.0.1:0", "--calls", 2, "--concurrent", 2, "--out", theirs) as (
        address,
        listener,
        _,
    ):
        words = ["soak", "--connect", address, "--calls", 4, "--concurrent", 4, "--rate", 10, "--duration", 1]
        assert main([*map(str, [*words, *QUICK, "--out", ours])]) == 1
        assert listener.wait(PATIENCE_S) == 0
    assert causes(ours) == ["", "", "refused", "refused"]
    assert [row["sip_status"] for row in rows(ours)] == ["200", "200", "486", "486"]
    assert sorted(path.name for path in ours.glob("failed/*")) == ["seed-3.pcap", "seed-4.pcap"]
    assert [row["status"] for row in rows(theirs)] == ["passed"] * 2
    assert [read_summary(theirs / f"call-000{number}")["seed"] for number in (1, 2)] == [1, 2]


@pytest.mark.lab
@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_soak_resumes_and_unless_killed_hangs_up_first(tmp_path, number, status):
    with device("sip:127.0.0.1:0", "--calls", 0, "--set", "call.silence_timeout_s=1") as (
        address,
        listener,
        members,
    ):
        words = ["soak", "--connect", address, "--calls", 3, "--concurrent", 2, "--rate", 10, *QUICK]
        words += ["--duration", 2.5, "--out", tmp_path]
        with started(*words) as soak:
            early = eventually(lambda: len(done := journalled(tmp_path)) == 2 and done)
            for _ in range(3):
                next(line for line in listener.stdout if line.startswith("Call from"))
            await_media(members, 2)
            children = psutil.Process(soak.pid).children()
            soak.send_signal(number)
            assert soak.wait(PATIENCE_S) == status
        verdict = next(line for line in listener.stdout if line.startswith("Call 3 "))
        assert ("vanished" if number == signal.SIGKILL else "passed") in verdict
        eventually(lambda: all(map(has_ended, children)))
        assert journalled(tmp_path) == early
        assert main([*map(str, words)]) == 0
    assert causes(tmp_path) == [""] * 3 and early < journalled(tmp_path)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--rate 2", "needs --connect"),
        ("--connect tcp://127.0.0.1:1 --rate 0", "--rate"),
        ("--connect tcp://127.0.0.1:1 --rate nan", "--rate"),
        ("--connect tcp://127.0.0.1:1 --concurrent 201", "1 to 200"),
        ("--connect tcp://127.0.0.1:1 --light --peer-source same", "decodes nothing"),
        ("--connect tcp://127.0.0.1:1 --peer-source gone.mp4", "gone.mp4"),
        ("--connect tcp://127.0.0.1:1 --set expect.min_psnr_y=30", "needs --peer-source"),
        ("--connect tcp://127.0.0.1:1 --sweep bearer.bitrate=64000,128000", "bearer.bitrate"),
        ("--connect tcp://127.0.0.1:1 --listen tcp://0 --scheduler unused", "--scheduler"),
        ("--connect tcp://127.0.0.1:1 --light --set expect.max_late=0", "decodes nothing"),
        ("--connect nowhere", "not an address"),
    ],
)
def test_bad_input_gets_one_line_and_loses_nothing(tmp_path, capsys, words, cause):
    (tmp_path / "calls.csv").write_text("earlier")
    assert main(["soak", "--calls", "1", "--out", str(tmp_path), "--force", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and (tmp_path / "calls.csv").read_text() == "earlier"
