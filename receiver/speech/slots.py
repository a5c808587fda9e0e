"""What the audio receiver has for each frame period, before and after mending."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Damaged:
    """A frame that failed its CRC, and may be worth playing."""

    readings: tuple[bytes, ...]
    """What may have been sent, each well formed."""
    density: float
    """The share of wrong bits to expect in the best of them."""


class Absent(Enum):
    LOST = "lost"
    """Missing, or too damaged to play."""
    UNSENT = "unsent"
    """The sender paused."""


Slot = bytes | Damaged | Absent
"""Bytes are an intact frame."""


class Doubtful(NamedTuple):
    """A frame that may not be the one sent, and so may be loud."""

    frame: bytes
    is_trusted: bool = False
    """It is so lightly damaged that it is a better guide to its neighbours than concealment."""


Settled = bytes | Doubtful | None
"""What the decoder is given. None leaves the frame to its concealment."""
