"""PyAV, imported when it is first used. Most replays never need it, and it takes a tenth of a second."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["av"]

if TYPE_CHECKING:
    import av
else:

    class _OnFirstUse:
        def __getattr__(self, name: str) -> object:
            return getattr(import_module("av"), name)

    av = _OnFirstUse()
