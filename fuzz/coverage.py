"""How many of the lines that a target is for are reached by its corpus: `fuzz.coverage TARGET FOLDER`.

Only lines inside functions count. It runs in the counting build, where gcov counts the lines of C, and
Cython's comments lead from those back to the source.
"""

import inspect
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from fuzz.table import TARGETS, Target
from setup import PACKAGES, is_compiled

Line = tuple[str, int]

_ORIGIN = re.compile(r'\s*/\* "([^"]+)":(\d+)$')
_OWN_FUNCTION = re.compile(r"__pyx_(?:fuse_\w+?__pyx_)?(?:f|pf|gb)_")
"""The others are Cython's helpers and wrappers."""


def _trace(target: Target, corpus: Path, sources: list[Path]) -> None:
    """Prints the lines of Python that run. gcov's counts are written when this process ends."""
    names, reached = {str(path.resolve()): path.as_posix() for path in sources}, set[Line]()

    def note(frame: FrameType, *_: object) -> Any:
        if name := names.get(frame.f_code.co_filename):
            reached.add((name, frame.f_lineno))
            return note
        return None

    sys.settrace(note)
    run = target.load()
    for path in corpus.iterdir():
        run(path.read_bytes())
    sys.settrace(None)
    print(json.dumps(list(reached)))


def _function_lines(code: CodeType) -> Iterator[int]:
    if code.co_flags & inspect.CO_OPTIMIZED:
        yield from (line for *_, line in code.co_lines() if line and line != code.co_firstlineno)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _function_lines(inner)


def _compiled_lines(source: Path) -> Iterator[tuple[Line, bool]]:
    """With whether each was reached. One line may come many times."""
    notes = next(Path("build").glob(f"temp*/build/cython/{source.with_suffix('.gcno')}"))
    report = subprocess.run(["gcov", "--json-format", "--stdout", notes], capture_output=True, check=True)
    origins, origin = [("", 0)], ("", 0)
    generated = Path("build/cython", source.with_suffix(".c"))
    for text in generated.read_text().split("\n"):
        origin = (found[1], int(found[2])) if (found := _ORIGIN.match(text)) else origin
        origins.append(origin)
    for file in json.loads(report.stdout)["files"]:
        name = os.path.normpath(file["file"])
        for line in file["lines"]:
            if name != str(generated):
                yield (name, line["line_number"]), line["count"] > 0
            elif _OWN_FUNCTION.match(line.get("function_name", "")):
                yield origins[line["line_number"]], line["count"] > 0


def main(name: str, corpus: str, *traces: str) -> None:
    target = TARGETS[name]
    paths = (path for package in PACKAGES for path in Path(package).rglob("*.py"))
    sources = [path for path in paths if target.is_for(path.as_posix())]
    if traces:
        _trace(target, Path(corpus), sources)
        return
    for counts in Path("build").rglob("*.gcda"):
        counts.unlink()
    command = [sys.executable, "-m", "fuzz.coverage", name, corpus, "trace"]
    reached = set(map(tuple, json.loads(subprocess.check_output(command))))
    lines = set[Line]()
    for source in sources:
        if is_compiled(source):
            counted = [(line, ran) for line, ran in _compiled_lines(source) if target.is_for(line[0])]
            lines |= {line for line, _ in counted}
            reached |= {line for line, ran in counted if ran}
        else:
            code = compile(source.read_text(encoding="utf-8"), source, "exec")
            lines |= {(source.as_posix(), number) for number in _function_lines(code)}
    print(len(lines), *(f"{path}:{number}" for path, number in sorted(lines - reached)), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
