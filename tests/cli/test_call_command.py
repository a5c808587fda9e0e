import io
import os
import resource
import tomllib

import pytest
from rich.console import Console
from support.calls import call, read_summary

from emu324.cli import main
from emu324.errors import InputError
from emu324.showing.console.live import live_display
from emu324.stored.folder import results_folder

BRIEF = ["call", "--fast", "--duration", "0.3"]


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["call", "--source", "gone.mp4"], "gone.mp4"),
        (["call", "--source", __file__], "test_call_command.py"),
        (["call", "--set", "channel.berr=1e-3"], "did you mean channel.ber?"),
        (["call", "--set", "channel.ber=1.5"], "outside the range"),
        (["call", "--set", "channel.pattern=gone.txt"], "gone.txt"),
        (["call", "--duration", "0"], "duration_s"),
        (["call", "--duration", "soon"], "--duration"),
        (["call", "--keep"], "--keep needs --out"),
        (["call", "--out", __file__], "is a file"),
        (["call", "--out", f"{__file__}/below"], "Not a directory"),
        (["call", "urbn"], "did you mean urban?"),
        (["call", "--set", f"video.codec={'x' * 5000}"], "is not one of h263"),
        (["terminal"], "--listen"),
        (["cal"], "cal"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(capsys, words, cause):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert len(line) < 1000


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
@pytest.mark.parametrize("setting", ["channel.ber=0.5", "channel.loss=1"])
def test_a_dead_line_ends_in_bounded_time_and_says_so(tmp_path, capsys, setting, codec):
    assert main([*BRIEF, "--set", setting, "--set", f"video.codec={codec}", "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "nothing was received; set-up failed at level detection" in line
    summary = read_summary(tmp_path)
    assert summary["bearer_s"] < 16
    assert [stream["video"]["pictures"] for stream in summary["streams"]] == [0, 0]


def test_video_that_outruns_the_bearer_is_named_as_the_cause(capsys):
    words = ["call", "--fast", "--duration", "1", "--set", "call.one_way=true"]
    assert main([*words, "--set", "video.quant=1"]) == 0
    assert "outran the bearer" in capsys.readouterr().out
    assert main(words) == 0
    assert "outran" not in capsys.readouterr().out


def test_expectations_decide_the_status(capsys):
    assert main([*BRIEF, "--set", "expect.min_psnr_y=20"]) == 0
    assert main([*BRIEF, "--set", "expect.min_psnr_y=60"]) == 1
    assert "expect.min_psnr_y is 60" in capsys.readouterr().err


def test_results_are_replaced_only_when_asked_and_other_files_stay(tmp_path, capsys):
    folder = tmp_path / "结果 1"
    words = [*BRIEF, "--out", str(folder)]
    assert main([*words, "--keep"]) == 0
    (folder / "a-to-b/notes.txt").write_text("mine")
    before = contents(folder)
    assert main([*words, "--seed", "2"]) == 2
    assert "--force" in capsys.readouterr().err
    assert main([*words, "--force", "--source", "gone.mp4"]) == 2
    assert contents(folder) == before
    assert main([*words, "--seed", "2", "--force"]) == 0
    assert read_summary(folder)["seed"] == 2
    assert [path.name for path in folder.glob("?-to-?/*")] == ["notes.txt"]


def test_a_full_disk_leaves_earlier_results_whole(tmp_path, capsys):
    words = [*BRIEF, "--out", str(tmp_path), "--keep", "--force"]
    assert main(words) == 0
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        assert main(words) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_source_whose_name_is_not_utf_8(tmp_path):
    source = tmp_path / os.fsdecode(b"caf\xe9_qcif.yuv")
    source.write_bytes(bytes(38_016))
    assert main([*BRIEF, "--source", str(source), "--out", str(tmp_path / "out")]) == 0
    assert read_summary(tmp_path / "out")["scenario"]["video"]["source"] == str(source)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with results_folder(tmp_path), pytest.raises(InputError, match="another run"):
        call(out=tmp_path)


def test_scenarios_are_listed_and_printed(capsys):
    assert main(["scenarios"]) == 0
    assert "cell-edge" in capsys.readouterr().out
    assert main(["scenarios", "urban"]) == 0
    assert tomllib.loads(capsys.readouterr().out)["channel"]["ber"] == 3e-4


def test_the_display_shows_the_picture_and_keeps_a_title_as_text(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, color_system="truecolor", width=100, height=30)
    with live_display(console, "[red]x\x1b[2J", 2) as listener:
        call(listener=listener)
    assert "[red]x?[2J" in screen.getvalue()
    assert "PSNR-Y" in screen.getvalue()
    assert "▀" in screen.getvalue()
