"""What makes a command or a worker start sooner. A user's own program is left as it is."""

import atexit
import dataclasses
import gc
import marshal
import os
import sys
from contextlib import suppress
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

MAX_KEPT_METHODS = 5000
"""Four times our own. Beyond it most are of classes that have since changed."""


def take_over_process() -> None:
    """Call it before importing much."""
    # Our matrices are small, and idle threads spin on the cores that the calls need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _spare_modules_the_collector()
    _keep_dataclass_methods(Path(cache_from_source(__file__)).with_suffix(".methods"))


def _spare_modules_the_collector() -> None:
    """What imports make lives to the end.

    Looking it over would take a tenth of a second at the start, as long at the exit, and stall a live call.
    """
    modules = 0

    def set_aside_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(set_aside_after_imports)
    atexit.register(gc.freeze)


def _keep_dataclass_methods(path: Path) -> None:
    """`dataclasses` compiles every method from text in every process, which is a sixth of our start.

    So its `exec` is given the bytecode of the same text from an earlier run, as an import is.
    """
    kept: dict[str, bytes] = {}
    with suppress(OSError, EOFError, ValueError, TypeError):
        kept = dict(marshal.loads(path.read_bytes()))
    if len(kept) > MAX_KEPT_METHODS:
        kept = {}
    known = len(kept)

    def run(text: str, *namespaces: Any) -> None:
        if text not in kept:
            kept[text] = marshal.dumps(compile(text, "<string>", "exec"))
        exec(marshal.loads(kept[text]), *namespaces)

    def save() -> None:
        if len(kept) > known:
            with suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                unfinished = path.with_suffix(f".{os.getpid()}")
                unfinished.write_bytes(marshal.dumps(kept))
                unfinished.replace(path)

    vars(dataclasses)["exec"] = run
    atexit.register(save)
