"""Makes the sanitizer build and fuzzes it. Run from the project's root; see docs/fuzzing.md."""

import argparse
import os
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from fuzz.build import build, build_counting
from fuzz.mutants import mutants
from fuzz.runs import FOLDER, Run, coverage, run_engine, search
from fuzz.table import TARGETS

CORPUS = FOLDER / "corpus"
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
    _write(CORPUS / target, TARGETS[target].make_seeds())
    return [f"-max_len={TARGETS[target].max_octets}", "-entropic_scale_per_exec_time=1", str(CORPUS / target)]


def _check_arguments(target: str) -> list[str]:
    folder, originals = FOLDER / "check" / target, list(TARGETS[target].make_seeds())
    shutil.rmtree(folder, ignore_errors=True)
    return _write(folder, [*originals, *mutants(originals, TARGETS[target].mutants)])


def _report(run: Run, has_searched: bool) -> bool:
    verdict = "clean" if run.clean else f"FAULT, see {run.log}"
    if has_searched and run.clean:
        verdict += f", {run.executions / run.cpu_s:.0f} a second, {coverage(run.target, CORPUS / run.target)}"
    print(f"{run.target:14}{run.cpu_s:5.0f} CPU-s{run.executions:10} inputs  {verdict}", flush=True)
    if not run.clean:
        print(*run.log.read_text(errors="replace").splitlines()[-SHOWN_LOG_LINES:], sep="\n")
    return run.clean


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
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
        build_counting()
        arguments = list(map(_search_arguments, options.targets))
        engine = partial(search, cpu_s=60 * options.minutes)
    with ThreadPoolExecutor(options.jobs) as pool:
        verdicts = [
            _report(run, engine is not run_engine) for run in pool.map(engine, options.targets, arguments)
        ]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
