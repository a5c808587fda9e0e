import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.calls import read_summary, short, started

import emu324
from emu324.cli import main
from emu324.plugins.loading import load_plugins
from emu324.plugins.shipping import pack, unpack
from receiver.custom.registry import USER_METHODS

EXAMPLE = Path(__file__).parents[2] / "examples" / "side_match.py"
KEYS = {
    "call.duration_s": 1,
    "call.one_way": True,
    "channel.loss": "10%",
    "audio.codec": "none",
    "video.fps": 8,
}
SETTINGS = [f"--set={key}={value}" for key, value in KEYS.items()]
RESTLESS = """
    import functools
    import numpy as np
    import emu324
    import restless_level

    RANDOM = np.random.default_rng(1)

    @functools.cache
    def shade():
        return restless_level.LEVEL if "a" in {"a", "b", "c", "d"} else 0

    @emu324.concealment("restless")
    def restless(picture):
        picture.y[picture.missing.repeat(16, 0).repeat(16, 1)] = shade() + RANDOM.integers(50)
"""


def csv_rows(folder):
    with (folder / "calls.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.lab
def test_a_comparison_is_the_same_on_one_worker_two_and_a_cluster_without_the_files(write, tmp_path):
    """One of the methods keeps a global that every picture changes."""
    write("mine/restless_level.py", "LEVEL = 100\n")
    plugins = [shutil.copy(EXAMPLE, tmp_path / "mine"), write("mine/restless.py", RESTLESS)]
    words = ["compare", "clean", *SETTINGS, "--calls", "2", "--methods", "side-match,restless,best,ffmpeg"]
    words += [f"--plugin={plugin}" for plugin in plugins]
    assert main([*words, "--jobs", "1", "--out", str(tmp_path / "one")]) == 0
    assert main([*words, "--jobs", "2", "--out", str(tmp_path / "two")]) == 0
    assert shlex.split(read_summary(tmp_path / "one")["command"]).count("--plugin") == 2

    shutil.rmtree(tmp_path / "mine")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = stack.enter_context(started("scheduler", *local, "--port", 0, module="dask"))
        address = next(
            found[1] for line in scheduler.stderr if (found := re.search(r"Scheduler at: +(\S+)", line))
        )
        stack.enter_context(started("worker", address, *local, "--no-nanny", "--nthreads", 1, module="dask"))
        assert main([*words[:-2], "--scheduler", address, "--out", str(tmp_path / "dask")]) == 0
    rows = csv_rows(tmp_path / "one")
    assert rows == csv_rows(tmp_path / "two") == csv_rows(tmp_path / "dask")
    scores = pd.read_csv(tmp_path / "one" / "calls.csv").groupby("receiver.method").psnr_y.mean()
    assert scores["side-match"] > scores["restless"] + 1


def test_pandas_takes_the_rows_and_a_faulty_stage_costs_only_its_own_calls():
    @emu324.concealment("faulty")
    def faulty(picture):
        raise RuntimeError("two\nlines")

    sweeps = {"channel.ber": np.array([0, 1e-4]), "name": ["a, b"]}
    rows = emu324.compare(short(KEYS), ["kong", "faulty", "ffmpeg"], calls=2, sweeps=sweeps, jobs=1)
    table = pd.DataFrame(rows).set_index(["receiver.method", "channel.ber", "seed"]).sort_index()
    assert len(table) == 12
    assert (table.name == "a, b").all()
    assert table.psnr_y.dtype == table.gain_db.dtype == table.index.levels[1].dtype == float
    assert np.allclose(table.gain_db["kong"], table.psnr_y["kong"] - table.psnr_y["ffmpeg"])
    alone = emu324.run_call(short(KEYS | {"receiver.method": "kong", "channel.ber": 1e-4, "seed": 2}))
    assert table.psnr_y["kong", 1e-4, 2] == pytest.approx(alone.streams[0].video.psnr_y)
    assert set(table.status["faulty"]) == {"failed"}
    assert set(table.status["kong"]) == {"passed"}
    line = faulty.__code__.co_firstlineno + 2
    assert (
        table.fault["faulty", 0, 1]
        == f"{__file__}, line {line}: the concealment faulty raised RuntimeError: two lines"
    )


def test_a_script_soaks_its_own_stage_and_resumes_until_that_changes(write, tmp_path):
    script = f"""
        import sys
        import emu324

        LEVEL = int(sys.argv[1])

        @emu324.concealment("flat")
        def flat(picture):
            picture.y[picture.missing.repeat(16, 0).repeat(16, 1)] = LEVEL

        scenario = emu324.load_scenario().with_keys({KEYS | {"receiver.method": "flat"}})
        print([row["status"] for row in emu324.run_soak(scenario, calls=2, out="soak", jobs=1)])
    """

    def run(text, level):
        command = [sys.executable, write("script.py", text), level]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert run(script, "90").stdout == "['passed', 'passed']\n"
    assert run(script.replace("calls=2", "calls=1"), "90").stdout == "['passed']\n"
    assert "source or plugin" in run(script, "91").stderr


def test_a_plugins_digest_follows_its_content_and_not_its_place_or_process(write):
    script = "import sys, pathlib; from emu324.plugins import loading, shipping\n"
    script += (
        "for file in sys.argv[1:]: sys.modules.pop('restless_level', 0); sys.path.insert(0, file[:-12]);"
    )
    script += " loading.load_file(pathlib.Path(file)); print(shipping.pack('restless').digest)"
    files = []
    for folder, text, level in [
        ("a", RESTLESS, 1),
        ("b", RESTLESS, 1),
        ("c", RESTLESS, 2),
        ("d", f"{RESTLESS}    #", 1),
    ]:
        write(f"{folder}/restless_level.py", f"LEVEL = {level}\n")
        files.append(write(f"{folder}/restless.py", text))
    digests, again = (
        subprocess.check_output(
            [sys.executable, "-c", script, *files], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert digests == again
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


def test_a_stage_that_cannot_be_pickled_is_loaded_again_unless_it_has_changed(write):
    text = "import emu324, threading\nLOCK = threading.Lock()\n"
    text += "emu324.concealment('held')(lambda _: LOCK and None)\n"
    load_plugins([plugin := write("held.py", text)])
    parcel = pack("held")
    USER_METHODS.clear()
    unpack(parcel.octets)
    assert list(USER_METHODS) == ["held"]
    plugin.write_text(f"{text}# changed\n")
    with pytest.raises(ValueError, match="copy of it differs"):
        unpack(parcel.octets)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sweeps": {"channel.ber": "1e-4"}}, "takes a list"),
        ({"sweeps": {"channel.ber": []}}, "empty"),
        ({"sweeps": {"channel.ber": [object()]}}, "cannot be"),
        ({"sweeps": {"channel.bre": [0]}}, "unknown key"),
        ({"sweeps": {"receiver.method": ["jm"]}}, "from `methods`"),
        ({"methods": ["nobody"]}, "not one of"),
        ({"calls": 0}, "1 to"),
    ],
)
def test_bad_input_raises_a_value_error(options, cause):
    with pytest.raises(ValueError, match=cause):
        emu324.compare("clean", **options)
