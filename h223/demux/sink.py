"""What passes between a deframer and whatever takes its PDUs."""

from collections.abc import Sequence
from typing import Final, Protocol

# How a PDU closed. Plain integers, because compiled code compares them for every PDU.
CONTINUES: Final = 0
ENDS: Final = 1
"""It ended a segmentable SDU."""
MAYBE_CONTINUES: Final = 2
MAYBE_ENDS: Final = 3
"""The flag was damaged, and is only nearer to this reading than to the other."""
CUT: Final = 4
"""Its end never arrived, or the sender abandoned the SDU."""


class Sink(Protocol):
    known_entries: int
    """A bit for each table entry in use."""

    def payload(self, entry: int, octets: bytes, sure: bool, cut: bool) -> None:
        """A PDU, to be followed by `close`. `sure`: its header and flags leave no room for doubt."""

    def close(self, ending: int) -> None:
        """At levels 0 and 1 this comes later, with the next header."""

    def unlabelled(self, octets: bytes, evidence: Sequence[int], ending: int) -> None:
        """A PDU with a ruined header. `evidence`: how many bits the remains speak for each entry."""

    def tail(self, octets: bytes, ending: int) -> None:
        """What lay between a loss and the next flag."""

    def lose(self) -> None:
        """Octets are missing here."""

    def completes(self, entry: int, octets: bytes) -> bool:
        """Whether a PDU that stopped here would end with a good SDU."""

    def splits_frame(self, entry: int, octets: bytes) -> bool:
        """Whether a PDU that stopped here would cut short a frame of a non-segmentable channel."""


class Deframer(Protocol):
    @property
    def streak(self) -> int:
        """Flawless PDUs and stuffing units since the last fault."""

    @property
    def optional_header(self) -> bool:
        """Whether level 2's is in use."""

    def feed(self, data: bytes) -> None: ...

    def gap(self) -> None:
        """Hands on what is held, as what follows does not join it."""

    def flush(self) -> None:
        """The stream has ended: hands on the PDUs that are whole."""
