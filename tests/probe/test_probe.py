import asyncio
import json
import shlex
import socket
from dataclasses import asdict

import pytest
from support.probing import Device

from emu324.cli import main
from emu324.cli.options import chosen_scenario
from emu324.probe.checks import SHORT_CALL, choose_checks
from emu324.showing.report import write_report
from emu324.stored.folder import write_json
from scenarios import Scenario, to_arguments

OWN = """
[[check]]
name = "late-ack"
description = "<script>"
scenario.faults = [{ action = "delay", target = "terminalCapabilitySet", delay_ms = 800 }]
scenario.expect.max_setup_s = 0.5
judge.sets_up = true
"""


def hang_up_when_done(bearer):
    if bearer.terminal.has_sent_everything:
        bearer.terminal.endpoint.hang_up(bearer.now_s)


def results(summary):
    return [row.result for row in summary.checks]


def test_a_command_gives_the_scenario_of_its_check():
    base = Scenario().with_keys(SHORT_CALL | {"h245.role": "master"})
    for check in choose_checks((), (), base):
        for _, scenario in check.scenarios(base):
            name, _, _, *words = to_arguments(scenario)
            assert (
                chosen_scenario(name, words[1::2]).to_keys() | {"name": "unnamed", "description": ""}
                == scenario.to_keys()
            )


def test_a_users_check_has_a_row_a_capture_and_a_report(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    summary = Device().probe("late-ack", files=[tmp_path / "own.toml"], folder=tmp_path)
    (row,) = summary.checks
    assert (row.result, row.text[:25]) == ("failed", "expect.max_setup_s is 0.5")
    assert shlex.split(row.command)[-2:] == ["--connect", "tcp://127.0.0.1:9"]
    assert (tmp_path / row.capture).stat().st_size > 10_000
    write_json(tmp_path / "summary.json", asdict(summary))
    page = write_report(tmp_path).read_text()
    assert f'href="./{row.capture}"' in page and "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sets_up", "set_up", "did you mean check.judge.sets_up?"),
        ("max_setup_s", "max_setup", "check late-ack: unknown key expect.max_setup"),
        ("late-ack", "../x", "name"),
        ("judge.sets_up = true", "judge = {}", "at least one key"),
        ("[[check]]", "format = 2\n[[check]]", "format 2 is not known"),
        ("[[check]]", "[[check]", "not TOML"),
    ],
)
def test_a_bad_file_of_checks_gets_one_line(tmp_path, capsys, old, new, words):
    (tmp_path / "own.toml").write_text(OWN.replace(old, new))
    assert main(["probe", "--list", "--add", str(tmp_path / "own.toml")]) == 2
    assert words in capsys.readouterr().err


def test_an_unknown_check_gets_the_nearest_name(capsys):
    assert main(["probe", "tcp://127.0.0.1:9", "--checks", "level1"]) == 2
    assert "did you mean level-1?" in capsys.readouterr().err


def test_nobody_is_accused_where_nothing_listens(tmp_path, monkeypatch):
    monkeypatch.setattr("emu324.probe.dialler.BUSY_S", 0)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert main(["probe", f"tcp://127.0.0.1:{unused.getsockname()[1]}", "--out", str(tmp_path)]) == 1
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {row["result"] for row in summary["checks"]} == {"skipped"}
    assert "cannot connect" in summary["failure"]


@pytest.mark.parametrize("lack", ["is_mute", "is_deaf"])
def test_a_device_that_stops_working_is_not_accused_of_the_rest(lack):
    device = Device(each_block=lambda bearer: setattr(bearer, lack, bearer.device.calls > 1))
    summary = device.probe("call", "level-0", "level-1", "outage")
    assert results(summary) == ["passed", "skipped", "skipped", "skipped"]
    assert "stopped working at the check level-0" in summary.failure and summary.wall_s < 45


def test_a_device_that_never_sets_up_fails_the_plain_call_alone():
    device = Device(each_block=lambda bearer: setattr(bearer, "is_deaf", True))
    assert results(device.probe("call", "h263")) == ["failed", "skipped"]


def test_a_busy_device_is_called_again():
    summary = Device(rest_s=3).probe("level-1")
    assert results(summary) == ["passed"] and summary.wall_s > 9


def test_what_the_time_limit_cuts_off_is_skipped():
    summary = Device().probe("call", "fast-update", "outage", time_limit_s=6)
    assert results(summary) == ["passed", "skipped", "skipped"]
    assert summary.wall_s < 8 and summary.fault is None and "--time-limit" in summary.checks[2].text


@pytest.mark.lab
@pytest.mark.parametrize("duration_s", [1, 3.2, 4.5])
def test_a_device_that_ends_its_calls_early_fails_nothing(duration_s):
    summary = Device({"call.duration_s": duration_s}, each_block=hang_up_when_done).probe("obeys", "outage")
    assert [(row.name, row.text) for row in summary.checks if row.result == "failed"] == []


def test_a_failure_while_we_lag_is_not_held_against_the_device():
    def stall(bearer):
        asyncio.get_running_loop().now_s += 0.5 * (round(bearer.now_s, 2) == 1)

    faults = [{"action": "drop", "target": "roundTripDelayResponse"}]
    (row,) = Device({"faults": faults}, each_block=stall).probe("round-trip").checks
    assert row.result == "skipped" and "behind real time" in row.text
