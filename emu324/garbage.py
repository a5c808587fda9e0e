"""Python's cycle collector, at a pace that suits a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_THRESHOLDS = (20_000, 1, 1)
"""Above what a batch of blocks keeps alive. Old objects are looked at about as often as by default."""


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
