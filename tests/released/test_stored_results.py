"""What each release wrote, on the built-in scene, still opens, reports, repeats and resumes.

The files are never made again. Only a folder was taken out of the paths of the replays and the plugin.
"""

import csv
import json
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support.calls import read_summary

from emu324 import load_scenario
from emu324.cli import main
from emu324.version import VERSION

SMALL = ["--duration", "1", "--set", "video.size=sqcif", "--jobs", "1"]
SOAK = ["soak", "bursty", *SMALL, "--sweep", "receiver.method=best,ffmpeg", "--out", "soak"]


def only(version):
    return pytest.mark.parametrize("release", [version], indirect=True)


@pytest.fixture(autouse=True, params=["0.1.0", "0.2.0"])
def release(request, tmp_path, monkeypatch):
    """Each test runs in a copy of that release's files."""
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "stored"))
    return request.param


def rows(folder):
    with Path(folder, "calls.csv").open() as file:
        return list(csv.DictReader(file))


def assert_holds(new, old):
    """Every key of `old`, at any depth, is in `new` with its value."""
    for key, value in old.items():
        if isinstance(value, dict):
            assert_holds(new[key], value)
        else:
            assert new[key] == value, key


def field_names(content, path=""):
    if isinstance(content, list):
        return field_names(content[0], path) if content else set()
    if not isinstance(content, dict):
        return set()
    return {
        name
        for key, value in content.items()
        for name in (f"{path}.{key}", *field_names(value, f"{path}.{key}"))
    }


@pytest.mark.parametrize(
    ("kind", "figure"),
    [
        ("call", lambda summary: f"{summary['streams'][0]['video']['psnr_y']:.1f} dB"),
        ("replay", lambda summary: f"{summary['streams'][0]['video']['psnr_y']:.1f} dB"),
        ("soak", lambda summary: f"{summary['cases'][0]['figures']['psnr_y']['mean']:.2f}"),
        ("experiment", lambda summary: f"of {len(summary['claims'])} claims hold"),
    ],
)
def test_a_report_is_made_from_each_kind(kind, figure):
    assert main(["report", kind]) == 0
    assert figure(read_summary(kind)) in Path(kind, "report.html").read_text()


@pytest.mark.parametrize("kind", ["call", "replay", "soak"])
def test_the_scenario_in_a_summary_opens_whole(kind):
    stored = read_summary(kind)["scenario"]
    if kind == "call":
        stored["audio"]["codec"] = read_summary(kind)["streams"][0]["audio"]["codec"]
    assert_holds(load_scenario(f"{kind}/summary.json").to_keys(), stored)


def test_a_scenario_file_with_every_key_opens_whole():
    stated = tomllib.loads(Path("scenario.toml").read_text())
    assert_holds(load_scenario("scenario.toml").to_keys(), stated)


@only("0.1.0")
def test_a_scenario_file_keeps_its_timeline_and_delays():
    scenario = load_scenario("scenario.toml")
    assert scenario.channel.timeline == load_scenario("handover").channel.timeline
    assert (scenario.channel.delay_ms, scenario.receiver.playout_ms) == (80, 1000)


def test_a_call_is_repeated_with_the_same_choices_and_every_field(release):
    assert main(["call", "call/summary.json", "--fast", "--out", "again"]) == 0
    old, new = read_summary("call"), read_summary("again")
    assert field_names(old) <= field_names(new)
    assert new["version"] == VERSION
    assert new["streams"][0]["audio"]["codec"] == old["streams"][0]["audio"]["codec"]
    assert new["streams"][0]["sent"]["audio_frames"] == old["streams"][0]["sent"]["audio_frames"]
    choices = {"0.1.0": ("ffmpeg", "picture"), "0.2.0": ("own", old["scenario"]["call"].get("recovery"))}
    assert (new["scenario"]["video"]["encoder"], new["scenario"]["call"]["recovery"]) == choices[release]
    assert new["scenario"]["video"]["bitrate"] == old["scenario"]["video"]["bitrate"]


def test_stored_commands_still_run():
    shutil.copy("call/call.pcap", "call.pcap")
    for kind in ("call", "replay"):
        assert main([*shlex.split(read_summary(kind)["command"])[1:], "--out", f"{kind}-again"]) == 0
    old, new = read_summary("replay"), read_summary("replay-again")
    assert field_names(old) <= field_names(new)
    assert_holds(new["streams"][0]["channel"], old["streams"][0]["channel"])
    # 0.2.0 took second copies out of `sdus.received`; what it counted on the wire was right.
    on_wire = max(channel["sdus"] for channel in old["streams"][0]["wire"]["channels"].values())
    assert new["streams"][0]["sdus"]["received"] == on_wire


def test_a_soak_resumes_with_its_rows_kept_and_says_that_it_mixes_versions(release, amr_library, capsys):
    old_rows, old = rows("soak"), read_summary("soak")
    assert main([*SOAK, "--calls", "3"]) == 0
    new_rows, new = rows("soak"), read_summary("soak")
    for kept, stored in zip(new_rows, old_rows, strict=False):
        assert_holds(kept, stored)
    assert [row["version"] for row in new_rows] == [release] * 4 + [VERSION] * 2
    assert [bool(row["false_colour"]) for row in new_rows] == [release != "0.1.0"] * 4 + [True] * 2
    assert field_names(old) <= field_names(new)
    assert new["versions"] == {release: 4, VERSION: 2}
    assert "different versions" in capsys.readouterr().out
    assert "different versions" in Path("soak/report.html").read_text()


@pytest.mark.parametrize("change", ["channel.loss=4%", "channel.radio_fer=1%"])
def test_another_soak_is_still_refused_there(change, capsys):
    assert main([*SOAK, "--calls", "2", "--set", change]) == 2
    assert "different scenario" in capsys.readouterr().err


@only("0.1.0")
def test_a_soak_on_a_pattern_goes_on_from_the_offset_that_it_began_with(capsys):
    old_rows = rows("pattern-soak")
    words = [
        "soak",
        *SMALL,
        "--set",
        "channel.pattern=pattern-soak/losses.txt",
        "--calls",
        "3",
        "--out",
        "pattern-soak",
    ]
    assert main(words) == 0
    assert_holds(rows("pattern-soak")[1], old_rows[1])
    assert read_summary("pattern-soak")["scenario"]["channel"]["pattern_offset"] == 0
    assert "same place for every seed" in capsys.readouterr().out


@only("0.1.0")
def test_a_stored_offset_does_not_make_a_plain_replay_an_impaired_one():
    summary = read_summary("replay")
    summary["scenario"]["channel"]["ber"] = 0
    Path("plain.json").write_text(json.dumps(summary))
    assert load_scenario("plain.json").channel.direction("a-to-b").is_default


@only("0.2.0")
def test_a_terminals_run_reports_and_replays_and_its_scenario_opens():
    stored = read_summary("terminal")
    assert main(["report", "terminal"]) == 0
    assert stored["command"] in Path("terminal/report.html").read_text()
    assert_holds(load_scenario("terminal/summary.json").to_keys(), stored["scenario"])
    assert main(["replay", "terminal/call.pcap", "--out", "replayed"]) == 0
    replayed = {stream["name"]: stream for stream in read_summary("replayed")["streams"]}
    assert stored["streams"][0]["sdus"]["received"] in [
        each["sdus"]["received"] for each in replayed.values()
    ]


@only("0.2.0")
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a plugin counts by its bytecode, here 3.11's")
def test_a_plugin_still_runs_and_its_soak_resumes(amr_library):
    old_rows = rows("plugin-soak")
    words = shlex.split(read_summary("plugin-soak")["command"].replace("DIR", "plugin-soak"))[1:]
    # In a process of its own, since a plugin stays registered.
    subprocess.run([sys.executable, "-m", "emu324", *words, "--calls", "3", "--jobs", "1"], check=True)
    *kept, added = rows("plugin-soak")
    for new, old in zip(kept, old_rows, strict=True):
        assert_holds(new, old)
    assert (added["status"], added["version"]) == ("passed", VERSION)


@only("0.2.0")
def test_a_soak_goes_on_with_the_sdu_size_that_its_bundled_scenario_had(amr_library):
    old_rows = rows("wcdma-soak")
    assert main(["soak", "wcdma-edge", *SMALL, "--calls", "3", "--out", "wcdma-soak"]) == 0
    assert_holds(rows("wcdma-soak")[1], old_rows[1])
    assert read_summary("wcdma-soak")["scenario"]["h223"]["max_sdu"] == 100
