"""Makes the sanitizer build and fuzzes it. Run from the project's root; see docs/testing.md."""

import argparse
import os
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from fuzz.build import build
from fuzz.mutants import mutants
from fuzz.runs import FOLDER, Run, run_engine, search
from fuzz.seeds import seeds
from fuzz.targets import TARGET_NAMES

MAX_INPUT_OCTETS = 8192
CHECK_MUTANTS = 400
FEWER_MUTANTS = {"encoder": 100, "recovery": 30}
"""These encode pictures, at up to a second an input under the sanitizers."""
SHOWN_LOG_LINES = 80


def _write(folder: Path, inputs: Iterable[bytes]) -> list[str]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for number, data in enumerate(inputs):
        paths.append(folder / f"input-{number}")
        paths[-1].write_bytes(data)
    return list(map(str, paths))


def _search_arguments(target: str) -> list[str]:
    """The corpus is kept, so that each search goes on from the last."""
    corpus = FOLDER / "corpus" / target
    _write(corpus, seeds(target))
    return [f"-max_len={MAX_INPUT_OCTETS}", "-entropic_scale_per_exec_time=1", str(corpus)]


def _check_arguments(target: str) -> list[str]:
    folder, originals = FOLDER / "check" / target, list(seeds(target))
    shutil.rmtree(folder, ignore_errors=True)
    return _write(folder, [*originals, *mutants(originals, FEWER_MUTANTS.get(target, CHECK_MUTANTS))])


def _report(run: Run) -> bool:
    verdict = "clean" if run.clean else f"FAULT, see {run.log}"
    print(f"{run.target:9}{run.cpu_s:7.0f} CPU-s{run.executions:10} inputs  {verdict}", flush=True)
    if not run.clean:
        print(*run.log.read_text(errors="replace").splitlines()[-SHOWN_LOG_LINES:], sep="\n")
    return run.clean


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--targets", nargs="+", choices=TARGET_NAMES, default=TARGET_NAMES)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="targets to run at once")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--minutes", type=float, default=10, help="CPU time for each target")
    mode.add_argument("--check", action="store_true", help="run a fixed set of inputs, and do not search")
    mode.add_argument("--replay", type=Path, metavar="FILE", help="run this input alone")
    return parser.parse_args()


def main() -> int:
    options = _parse_options()
    build()
    engine = run_engine
    if options.replay:
        arguments = [[str(options.replay.resolve(strict=True))]] * len(options.targets)
    elif options.check:
        arguments = list(map(_check_arguments, options.targets))
    else:
        arguments = list(map(_search_arguments, options.targets))
        engine = partial(search, cpu_s=60 * options.minutes)
    with ThreadPoolExecutor(options.jobs) as pool:
        verdicts = [_report(run) for run in pool.map(engine, options.targets, arguments)]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
