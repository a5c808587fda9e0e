import json
import os
import shlex
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from support.calls import read_summary, short

import emu324
from emu324.cli import main
from emu324.plugins.loading import load_plugins
from emu324.showing.viewer.server import Viewer
from receiver.custom.registry import USER_METHODS

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "side_match.py"
LOSSY = ["--duration", "1", "--set", "call.one_way=true", "--set", "channel.loss=10%"]
IDLE = """
    import emu324

    @emu324.concealment("idle")
    def idle(picture):
        pass
"""


def python(*words, **options):
    return subprocess.run([sys.executable, *map(str, words)], capture_output=True, text=True, **options)


def test_a_calls_command_repeats_it_and_its_capture_replays_but_its_results_load_nothing(tmp_path, capsys):
    method = ["--plugin", str(EXAMPLE), "--set", "receiver.method=Side_Match"]
    assert main(["call", "--fast", *LOSSY, *method, "--out", str(tmp_path / "call"), "--keep"]) == 0
    summary = read_summary(tmp_path / "call")
    video = summary["streams"][0]["video"]
    assert video["macroblocks_concealed"] > 0

    USER_METHODS.clear()
    assert main(["report", str(tmp_path / "call")]) == 0
    assert main(["call", "--fast", str(tmp_path / "call" / "summary.json")]) == 2
    assert "needs --plugin" in capsys.readouterr().err
    assert not USER_METHODS

    assert main([*shlex.split(summary["command"])[1:], "--out", str(tmp_path / "again")]) == 0
    assert read_summary(tmp_path / "again")["streams"][0]["video"]["psnr_y"] == video["psnr_y"]
    USER_METHODS.clear()
    assert (
        main(["replay", str(tmp_path / "call" / "call.pcap"), *method, "--out", str(tmp_path / "replay")])
        == 0
    )
    assert read_summary(tmp_path / "replay")["streams"][0]["video"]["macroblocks_concealed"] > 0


def test_the_viewer_offers_the_method_and_a_call_can_switch_to_it():
    seen, controls = [], emu324.Controls()
    emu324.concealment("watcher")(seen.append)
    scenario = short({"channel.loss": 0.1, "call.duration_s": 1})
    with Viewer("call", scenario, controls) as viewer, urllib.request.urlopen(viewer.address) as page:
        assert b"watcher" in page.read()
    controls.switch_method("watcher")
    emu324.run_call(scenario, controls=controls)
    assert seen


def test_a_stage_that_raises_ends_the_call_with_one_line(write, capsys):
    plugin = write("codec.py", IDLE.replace("pass", "helper.fail()") + "    import plugin_helper as helper\n")
    helper = write("plugin_helper.py", "def fail():\n    raise KeyError('x')\n")
    assert main(["call", "--fast", *LOSSY, "--plugin", str(plugin), "--set", "receiver.method=idle"]) == 1
    assert capsys.readouterr().err == f"emu324: {helper}, line 2: the concealment idle raised KeyError: 'x'\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "idea.py: No such file"),
        ("x = 1\n", "registers no stage"),
        ("x = 1\ndef f(:\n", "idea.py, line 2: SyntaxError"),
        ("\0", "idea.py"),
        ("import sys\nimport no_such_module\n", "idea.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", "idea.py, line 1: SystemExit"),
        (IDLE.replace('"idle"', '"kong"'), "idea.py, line 3: the name kong is taken"),
        (IDLE.replace('"idle"', '"side-match"'), "both register side-match"),
    ],
)
def test_a_bad_plugin_gets_one_line_and_status_2(write, tmp_path, capsys, text, cause):
    plugin = tmp_path / "idea.py" if text is None else write("idea.py", text)
    assert main(["call", "--fast", "--plugin", str(EXAMPLE), "--plugin", str(plugin)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_installed_plugins_load_and_a_broken_one_stops_nothing(write, tmp_path, caplog):
    write("installed_idea.py", IDLE)
    write("installed_wreck.py", "1 / 0\n")
    write("idea-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: idea\nVersion: 1.0\n")
    write(
        "idea-1.0.dist-info/entry_points.txt",
        "[emu324.plugins]\nwreck = installed_wreck\nidea = installed_idea\n",
    )
    script = (
        "import emu324; print(emu324.load_scenario().with_keys({'receiver.method': 'idle'}).receiver.method)"
    )
    assert python("-c", script, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout == "idle\n"
    sys.path.append(str(tmp_path))
    load_plugins()
    assert list(USER_METHODS) == ["idle"]
    assert "installed_wreck.py, line 1: the installed plugin wreck was not loaded" in caplog.text


def test_a_scenario_cannot_name_code(write, tmp_path):
    mark = tmp_path / "ran"
    plugin = write("idea.py", f"open({str(mark)!r}, 'w')\n")
    sys.path.append(str(tmp_path))
    for line in (
        "receiver.method = 'idea'",
        f"receiver.method = {json.dumps(str(plugin))}",
        "plugin = 'idea.py'",
    ):
        assert main(["call", "--fast", str(write("scenario.toml", line))]) == 2
    assert not mark.exists()


@pytest.mark.parametrize("clash", ["channel.py", "codec.py", "receiver/__init__.py"])
def test_a_file_that_hides_one_of_our_packages_is_named_with_the_cure(write, tmp_path, clash):
    write(clash, "raise SystemExit('it was run')\n")
    name = clash.partition("/")[0]
    last = python(write("script.py", "import emu324\n")).stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {tmp_path / name} hides emu324's own package")
    assert last.endswith(f"rename it, say to my_{name}")
    (line,) = python("-m", "emu324", cwd=tmp_path).stderr.splitlines()
    assert f"my_{name}" in line


def test_the_manual_shows_the_example_as_it_is():
    assert f"```python\n{EXAMPLE.read_text()}```" in (ROOT / "docs" / "plugins.md").read_text()
