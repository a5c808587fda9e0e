"""One libFuzzer process, inside the sanitizer build: `fuzz.engine TARGET CPU_S [libFuzzer's arguments]`.

Both limits are in CPU time, so that a busy machine neither shortens a run nor looks like a hang.
"""

import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from time import process_time

import atheris

from fuzz.table import TARGETS, Target
from setup import PACKAGES

MAX_INPUT_CPU_S = 20
"""A usual input takes a few hundredths of a second here, and a picture of the largest size a few seconds."""


def _limited(target: Callable[[bytes], None], cpu_s: float) -> Callable[[bytes], None]:
    def run(data: bytes) -> None:
        start_s = process_time()
        target(data)
        end_s = process_time()
        if end_s - start_s > MAX_INPUT_CPU_S:
            raise TimeoutError(f"{len(data)} octets took {end_s - start_s:.0f} CPU-seconds")
        if end_s > cpu_s:
            # libFuzzer takes this as a request to print its figures and leave.
            signal.raise_signal(signal.SIGUSR1)

    return run


def _instrumenting(target: Target) -> AbstractContextManager[object]:
    """Only the code that the target is for, since instrumented Python is slow to load and to run."""
    paths = (path for package in PACKAGES for path in Path(package).rglob("*.py"))
    others = [".".join(path.with_suffix("").parts) for path in paths if not target.is_for(path.as_posix())]
    return atheris.instrument_imports(include=PACKAGES, exclude=others)


def main(name: str, cpu_s: str, *arguments: str) -> None:
    replays = any(Path(argument).is_file() for argument in arguments)
    # The hook stays on throughout, as decoders and libraries are imported on first use.
    with nullcontext() if replays else _instrumenting(TARGETS[name]):
        atheris.Setup([name, *arguments], _limited(TARGETS[name].load(), float(cpu_s)))
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
