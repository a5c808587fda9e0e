"""The first release, built from this repository's history, as a peer to measure against."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.cost import cost_of

COMMIT = "4cba71d"
CHECKOUT = Path(__file__).parents[1]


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
