"""Python's cycle collector, at a pace that suits a run."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLDS = (20_000, 1, 1)
"""Above what a batch of blocks keeps alive. Old objects are looked at about as often as by default."""


def take_over_process() -> None:
    """For a command or a worker, before it imports much. A user's own program is left as it is.

    What imports make lives to the end, so the collector is spared it: looking it over would take a tenth of
    a second at the start, as long again at the exit, and be a stall in a live call.
    """
    modules = 0

    def set_aside_after_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start" and len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(set_aside_after_imports)
    atexit.register(gc.freeze)
    # Our matrices are small, and idle threads spin on the cores that the calls need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@contextmanager
def rare_collections() -> Iterator[None]:
    """At its usual pace the collector takes a fifteenth of a run, and finds next to nothing."""
    # The last run's receivers are few objects but megabytes, and would pile up over many short calls.
    if gc.isenabled():
        gc.collect(1)
    usual = gc.get_threshold()
    if not 0 < usual[0] < _THRESHOLDS[0]:
        yield
        return
    gc.set_threshold(*_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
