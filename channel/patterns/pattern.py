"""A pattern in memory, and the error model that plays it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from channel.blocks import DIRECTIONS
from channel.models.pattern_options import PatternFormat, PatternUnit

Flags = NDArray[np.uint8]
"""One entry per position: 1 where it is hit."""

G192_SYMBOLS: dict[PatternUnit, tuple[int, int]] = {"bits": (0x007F, 0x0081), "blocks": (0x6B21, 0x6B20)}
"""The words for a good position and a hit one. The byte form keeps their low bytes."""

_CHUNK_OCTETS = 1 << 17
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2
_FRAMES_IF_CUT = 25
"""A shorter pattern that ends inside a frame was not made of frames, so any bit can start it."""


@dataclass(frozen=True, slots=True)
class Pattern:
    packed: bytes = field(repr=False)
    """Eight positions to an octet, the first in bit 0."""
    length: int
    unit: PatternUnit
    format: PatternFormat
    column: str = ""
    """Where the file holds named or numbered series."""

    @property
    def hits(self) -> int:
        return int(np.bitwise_count(np.frombuffer(self.packed, np.uint8)).sum())

    @property
    def rate(self) -> float:
        return self.hits / self.length

    def chunks(self) -> Iterator[Flags]:
        """The flags, a piece at a time, as all at once they take eight times the memory."""
        octets = np.frombuffer(self.packed, np.uint8)
        for start in range(0, len(octets), _CHUNK_OCTETS):
            flags = np.unpackbits(octets[start : start + _CHUNK_OCTETS], bitorder="little")
            yield flags[: self.length - 8 * start]


def seeded_offset(pattern: Pattern, seed: int, direction: str, frame_bits: int) -> int:
    """A start on the edge of a radio frame or a block.

    Seeds step round the pattern by its golden section, so a run of them covers it evenly and repeats no
    start until all are used. A call's two directions are half the pattern apart.
    """
    frames, rest = divmod(pattern.length, frame_bits)
    has_frames = pattern.unit == "bits" and frames >= (_FRAMES_IF_CUT if rest else 2)
    step = frame_bits if has_frames else 1
    starts = pattern.length // step
    stride = next(each for each in count(round(starts * _GOLDEN_SECTION)) if math.gcd(each, starts) == 1)
    call = crc32(direction.removesuffix(DIRECTIONS[0]).removesuffix(DIRECTIONS[1]).encode())
    return (seed * stride + call + direction.endswith(DIRECTIONS[1]) * (starts // 2)) % starts * step


class LoopedPattern:
    """Plays a pattern from `offset`, and starts it again when it runs out."""

    next_at = 0

    def __init__(self, pattern: Pattern, offset: int) -> None:
        self._pattern = pattern
        self._offset = offset

    def mask(self, start: int, end: int) -> int:
        mask, position = 0, start
        while position < end:
            place = (position + self._offset) % self._pattern.length
            length = min(end - position, self._pattern.length - place)
            window = int.from_bytes(self._pattern.packed[place // 8 : (place + length + 7) // 8], "little")
            mask |= (window >> place % 8 & ((1 << length) - 1)) << (position - start)
            position += length
        return mask
