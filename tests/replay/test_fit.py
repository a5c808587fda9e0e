from functools import cache
from random import Random

import pytest
from support import scripted

from channel.line import Channel, Line
from channel.models.settings import ChannelSettings
from channel.traces.survey import survey
from channel.traces.writer import CallPcapWriter
from emu324 import Scenario, load_scenario, run_call
from emu324.cli import main
from emu324.replay.fitting import fit_trace


@cache
def bearer():
    a, _ = scripted.set_up()
    a.speak(0.5, 40)
    for number in range(50, 4000, 2):
        a.send(number / 100, scripted.VIDEO, Random(number).randbytes(80))
    return a.bearer(40)


def fitted_line(tmp_path, **keys):
    # A recording cannot send its set-up again, so that is spared.
    spared = {"at_s": 0, "duration_s": 0.5, "ber": 0, "loss": 0, "slip": 0, "radio_fer": 0}
    line = Line(Channel(ChannelSettings(**keys, timeline=[spared]), 1, "a-to-b"))
    with (tmp_path / "trace").open("wb") as file:
        pcap = CallPcapWriter(file)
        for start in range(0, len(bearer()), 160):
            pcap.write(0, line.carry(bearer()[start : start + 160], start / 8000))
    return fit_trace(survey(tmp_path / "trace")).keys["channel"]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"ber": 3e-4},
        {"ber": 2e-3, "ber_burst": 12},
        {"radio_fer": 0.05},
        {"loss": 0.08, "loss_burst": 3},
        {"slip": 0.02},
        {"jitter_ms": 40},
    ],
    ids=str,
)
def test_the_lines_faults_are_recovered(tmp_path, keys):
    assert fitted_line(tmp_path, **keys) == pytest.approx(keys, rel=0.4)


def test_a_calls_settings_are_recovered(tmp_path):
    keys = {
        "video": {"codec": "mpeg4", "size": "sqcif", "fps": 10, "keyframe_interval_s": 1},
        "audio": {"codec": "g723"},
        "h223": {"level": 1, "adaptation": "al3", "srp": "wnsrp"},
        "call": {"one_way": True},
        "channel": {"delay_ms": 120},
    }
    scenario = Scenario.from_keys(keys).with_keys({"call.duration_s": 3, "audio.score": False})
    run_call(scenario, out=tmp_path, keep=True)
    assert main(["replay", str(tmp_path / "call.pcap"), "--list", "--fit", str(tmp_path / "fit.toml")]) == 0
    fitted = load_scenario(tmp_path / "fit.toml").to_keys()
    for table, values in keys.items():
        for key, value in values.items():
            assert fitted[table][key] == (pytest.approx(value, rel=0.2) if type(value) is int else value), key


@pytest.mark.parametrize(
    "name", ["captures/iax.pcap", "captures/rtp.pcap", "cases/iucs_optional_header.pcap"]
)
def test_a_real_captures_scenario_runs(shared, name):
    scenario = Scenario.from_keys(fit_trace(survey(shared / name)).keys)
    assert run_call(scenario.with_keys({"call.duration_s": 0.5, "call.one_way": True})).fault is None


def test_a_trace_is_not_written_over(tmp_path, capsys):
    for name in ("first.pcap", "second.pcap"):
        (tmp_path / name).write_bytes(bearer()[:8000])
    assert main(["replay", "--fit", str(tmp_path / "first.pcap"), str(tmp_path / "second.pcap")]) == 2
    assert ".toml" in capsys.readouterr().err
    assert (tmp_path / "first.pcap").read_bytes() == bearer()[:8000]
