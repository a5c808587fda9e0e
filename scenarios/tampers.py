"""The functions that this process has been given to tamper with what it sends. They decide a call too."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from receiver.custom.blame import Place


@dataclass(frozen=True, slots=True)
class Tamper:
    """Its fields mean what a `UserMethod`'s do, and it travels to a soak's workers in the same way."""

    name: str
    function: Callable[[Any], object]
    place: Place
    module: str = ""
    file: str | None = None
    source_digest: str = ""


TAMPERS: dict[str, Tamper] = {}
"""By name, in the order in which they see an SDU."""


@contextmanager
def without_tampering() -> Iterator[None]:
    """For making terminals whose call is no real one, which a function that counts must not see."""
    kept = TAMPERS.copy()
    TAMPERS.clear()
    try:
        yield
    finally:
        TAMPERS.update(kept)
