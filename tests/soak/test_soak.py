import csv
import re
import shlex
import shutil
import signal
import statistics
from contextlib import ExitStack
from dataclasses import replace
from xml.etree import ElementTree

import psutil
import pytest
from support.calls import PATIENCE_S, eventually, has_ended, journalled, read_summary, started

from emu324.cli import main
from emu324.soak import worker

CALLS = 12


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    """A soak that reads a source and a pattern, as both must reach a cluster's workers."""
    folder = tmp_path_factory.mktemp("inputs")
    ramp = bytes(range(256)) * 160
    (folder / "ramp_qcif.yuv").write_bytes(b"".join(ramp[shift:][:38_016] for shift in range(8)))
    (folder / "loss.txt").write_text("0" * 60 + "11")
    return [
        *("soak", "--calls", str(CALLS), "--duration", "2", "--source", str(folder / "ramp_qcif.yuv")),
        *("--set", "channel.ber=5e-4", "--set", f"channel.loss_pattern={folder / 'loss.txt'}"),
        *("--set", "call.one_way=true", "--set", "call.feedback=false", "--set", "audio.codec=none"),
        *("--sweep", "receiver.method=kong,ffmpeg"),
    ]


@pytest.fixture(scope="module")
def finished(words, tmp_path_factory):
    folder = tmp_path_factory.mktemp("soak")
    assert main([*words, "--jobs", "1", "--out", str(folder)]) == 0
    return folder


def rows(folder):
    with (folder / "calls.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_summary_pairs_the_methods_call_by_call(finished):
    summary, calls = read_summary(finished), rows(finished)
    kong, ffmpeg = ([float(row["psnr_y"]) for row in calls[start::2]] for start in (0, 1))
    assert [row["seed"] for row in calls[::2]] == [str(seed) for seed in range(1, CALLS + 1)]
    assert [row["bits_flipped"] for row in calls[::2]] == [row["bits_flipped"] for row in calls[1::2]]
    gains = [ours - theirs for ours, theirs in zip(kong, ffmpeg, strict=True)]
    case = summary["cases"][0]
    assert case["figures"]["psnr_y"]["mean"] == pytest.approx(statistics.mean(kong))
    assert case["gain_db"]["ci95"] == pytest.approx(2.201 * statistics.stdev(gains) / CALLS**0.5, rel=1e-3)
    assert summary["worst"][0]["psnr_y"] == min(kong + ffmpeg)


def test_the_worst_calls_command_repeats_it(finished, tmp_path):
    worst = read_summary(finished)["worst"][0]
    assert main([*shlex.split(worst["command"])[1:], "--out", str(tmp_path)]) == 0
    assert read_summary(tmp_path)["streams"][0]["video"]["psnr_y"] == pytest.approx(worst["psnr_y"])


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_soak_resumes_to_the_same_results(words, finished, tmp_path, number, status):
    # More calls than are compared, so that it is certainly stopped midway.
    with started(*words, "--calls", 10_000, "--jobs", 2, "--out", tmp_path) as process:
        early = eventually(lambda: journalled(tmp_path))
        children = psutil.Process(process.pid).children()
        process.send_signal(number)
        assert process.wait(PATIENCE_S) == status
    eventually(lambda: all(map(has_ended, children)))
    assert main([*words, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert rows(tmp_path) == rows(finished)
    assert early <= journalled(tmp_path)


@pytest.mark.parametrize("change", [["--seed", "2"], ["--duration", "3"], ["--sweep", "h223.level=1,2"]])
def test_another_soak_is_refused_in_the_same_folder(words, finished, capsys, change):
    before = journalled(finished)
    assert main([*words, *change, "--out", str(finished)]) == 2
    assert "different scenario" in capsys.readouterr().err
    assert journalled(finished) == before


def test_a_source_may_move_but_not_change(words, finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    moved = shutil.copy(words[words.index("--source") + 1], tmp_path / "moved_qcif.yuv")
    assert main([*words, "--source", str(moved), "--out", str(folder)]) == 0
    moved.write_bytes(bytes(38_016))
    assert main([*words, "--source", str(moved), "--out", str(folder)]) == 2


@pytest.mark.lab
def test_a_cluster_that_loses_a_worker_gives_the_same_results(words, finished, tmp_path):
    local, dask = ("--host", "127.0.0.1", "--no-dashboard"), "dask"
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started("scheduler", *local, "--port", 0, "--dashboard-address", "127.0.0.1:0", module=dask)
        )
        address = next(
            found[1] for line in scheduler.stderr if (found := re.search(r"Scheduler at: +(\S+)", line))
        )
        options = (*local, "--dashboard-address", "127.0.0.1:0", "--no-nanny", "--nthreads", 1)
        doomed, survivor = (
            stack.enter_context(started("worker", address, *options, module=dask)) for _ in "12"
        )
        for each in (doomed, survivor):
            next(line for line in each.stderr if "Registered to" in line)
        soak = stack.enter_context(started(*words, "--scheduler", address, "--out", tmp_path))
        # With its call held up, the soak cannot end before the worker dies.
        (child,) = eventually(psutil.Process(doomed.pid).children)
        child.suspend()
        try:
            eventually(lambda: journalled(tmp_path))
            doomed.kill()
            doomed.wait()
            assert len(journalled(tmp_path)) < 2 * CALLS
        finally:
            child.resume()
        assert soak.wait(5 * PATIENCE_S) == 0, soak.stderr.read()
        eventually(lambda: all(map(has_ended, psutil.Process(survivor.pid).children())))
    assert rows(tmp_path) == rows(finished)


def test_a_call_that_crashes_or_hangs_is_recorded_and_the_rest_go_on(words, tmp_path, monkeypatch):
    really_call = worker._Child.call

    def sabotage(child, job, on_progress):
        if number := {2: signal.SIGSTOP, 3: signal.SIGKILL}.get(job.scenario["seed"]):
            child._process.send_signal(number)
        # Only the stopped call has the short timeout, which a busy machine could make any call miss.
        patient = job if number == signal.SIGSTOP else replace(job, timeout_s=PATIENCE_S)
        return really_call(child, patient, on_progress)

    one_method = [*words[:-2], "--calls", "4", "--jobs", "1", "--out", str(tmp_path)]
    with monkeypatch.context() as patch:
        patch.setattr(worker._Child, "call", sabotage)
        assert main([*one_method, "--timeout", "2"]) == 1
    calls = rows(tmp_path)
    assert [row["status"] for row in calls] == ["passed", "hung", "crashed", "passed"]
    assert calls[2]["fault"] == "its process was killed by signal 9"
    assert calls[2]["command"].startswith("emu324 call clean --seed 3 ")
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall(".//error")) == 2
    assert main(one_method) == 0


def test_missed_expectations_fail_in_junit_and_text_stays_text(tmp_path):
    sweeps = ["--sweep", "expect.min_psnr_y=10,60", "--sweep", "name==1+1<b>\x01"]
    assert (
        main(["soak", "--calls", "1", "--duration", "0.2", "--jobs", "1", *sweeps, "--out", str(tmp_path)])
        == 1
    )
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "expect.min_psnr_y is 60" in suite.find("testcase/failure").get("message")
    assert rows(tmp_path)[0]["name"].startswith("'=1+1")


def test_compare_prints_each_methods_gain_over_ffmpeg(capsys):
    assert (
        main(["compare", "--methods", "best,ffmpeg", "--calls", "2", "--duration", "1", "--jobs", "1"]) == 0
    )
    assert re.search(r"best +\d\d\.\d\d±\S+ +\+\d", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--calls", "0"], "1 to"),
        (["--calls", "99999999999"], "1 to"),
        (["--sweep", "seed=1,2"], "cannot be swept"),
        (["--sweep", "channel.ber=0,7"], "outside the range"),
        (
            [f"--sweep=channel.{key}=" + ",".join(map(str, range(99))) for key in ("delay_ms", "jitter_ms")],
            "limit",
        ),
        (["--source", "gone.mp4"], "gone.mp4"),
        (["--source", __file__], "test_soak.py"),
        (["--source", "camera"], "camera"),
        (["--jobs", "0"], "--jobs"),
        (["--jobs", "1", "--scheduler", "unused"], "not both"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, capsys, more, cause):
    assert main(["soak", "--calls", "1", "--out", str(tmp_path), *more]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
