import csv
import shlex

import pytest
from support.calls import read_summary

from emu324.cli import main
from emu324.soak.configurations import read_configurations

WORDS = [
    "compare",
    "wcdma-edge",
    "--calls",
    "2",
    "--duration",
    "1",
    "--jobs",
    "1",
    "--set",
    "video.size=sqcif",
]


def test_configurations_are_paired_on_the_same_errors_and_marked_closed_loop(tmp_path, capsys):
    configurations = ["--config", "old: clean receiver.method=ffmpeg", "--config", "ours:"]
    assert main([*WORDS, *configurations, "--out", str(tmp_path)]) == 0
    summary = read_summary(tmp_path)
    assert (summary["closed_loop"], summary["baseline_method"]) == (True, "old")
    assert "Closed-loop" in capsys.readouterr().out
    assert "Closed-loop" in (tmp_path / "report.html").read_text()
    with (tmp_path / "calls.csv").open() as file:
        old, ours, *_ = rows = list(csv.DictReader(file))
    assert float(old["delay_ms"]) > 1000 > 500 > float(ours["delay_ms"])
    assert float(ours["gain_db"]) == pytest.approx(float(ours["psnr_y"]) - float(old["psnr_y"]))
    assert main([*shlex.split(summary["command"])[1:-1], str(tmp_path)]) == 0
    assert read_summary(tmp_path)["calls"] == len(rows)


def test_a_scenario_lends_its_terminals_but_not_its_line_nor_what_the_user_set():
    (keys,) = read_configurations(["gateway"], {"video.fps": "10"}).values()
    assert keys["video.codec"] == "mpeg4"
    assert not {"video.fps", "video.source", "channel.delay_ms", "call.duration_s"} & keys.keys()


@pytest.mark.parametrize(
    ("configuration", "cause"),
    [
        ("a: channel.ber=0", "same errors"),
        ("video.fps=5", "NAME:"),
        ("a: 'open", "quotation"),
        ("a: video.fsp=5", "fps"),
    ],
)
def test_a_bad_configuration_gets_one_line(configuration, cause, capsys):
    assert main([*WORDS, "--config", configuration]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
