"""The first release, built from this repository's history, as a peer to measure against."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.cost import cost_of

COMMIT = "4cba71d"
CHECKOUT = Path(__file__).parents[1]

_CALLER = """
import json, sys
from emu324 import MediaCache, load_scenario, run_call
cache = MediaCache()
for name, keys in map(json.loads, sys.stdin):
    print(json.dumps(run_call(load_scenario(name).with_keys(keys), cache=cache).to_json()), flush=True)
"""


@contextmanager
def built_release() -> Iterator[Path]:
    """Its folder. Building takes two minutes; EMU324_RELEASE may name a folder where that has been done."""
    if ready := os.environ.get("EMU324_RELEASE"):
        yield Path(ready)
        return
    with TemporaryDirectory(prefix="emu324-release-") as folder:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=CHECKOUT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x"], cwd=folder, check=True, input=archive.stdout)
        subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", "."], cwd=folder, check=True)
        yield Path(folder)


def seconds_then_and_now(
    release: Path, *words: str | Path, rounds: int, newer: Sequence[str] = ()
) -> tuple[float, float]:
    """A command's processor time: the least of a few runs in turn, as a busy machine slows either.

    The release is not given the `newer` words.
    """
    command = sys.executable, "-P", "-m", "emu324", *words
    sides = (release, command), (CHECKOUT, (*command, *newer))
    seconds = [
        [cost_of("env", f"PYTHONPATH={tree}", *own).cpu_s for tree, own in sides] for _ in range(rounds)
    ]
    then_s, now_s = map(min, zip(*seconds, strict=True))
    return then_s, now_s


def environment(tree: Path) -> dict[str, str]:
    """In which Python imports emu324 from that folder."""
    return os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}


def run_calls(tree: Path, calls: list[tuple[str, dict[str, Any]]]) -> list[dict[str, Any]]:
    """The summary of each bundled scenario with its keys changed, by the emu324 in that folder."""
    lines = "".join(json.dumps(call, default=str) + "\n" for call in calls)
    answers = subprocess.check_output(
        [sys.executable, "-P", "-c", _CALLER], input=lines, env=environment(tree), text=True
    )
    return [json.loads(line) for line in answers.splitlines()]
