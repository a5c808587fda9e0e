"""A decoder that can go back, so that a picture may be decoded again once more of it has come."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class Rewindable(Protocol):
    def remember(self) -> object:
        """A copy of all that outlives a picture, apart from the configuration. Call it between pictures."""

    def restore(self, memory: object) -> None:
        """Goes back to what `remember` gave, which is used up."""
