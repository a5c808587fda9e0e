"""The paper's errors: a tenth of something is hit, each by one flipped bit, several, or lost data."""

from dataclasses import dataclass
from itertools import pairwise
from random import Random

from codec.bits import Bits
from emu324.papers.yang.stream import Slice

HIT_SHARE = 0.10
SLICES, CELLS, MACROBLOCKS, BITS = "slices", "48-octet cells", "macroblocks", "bits"
"""What that may be a share of. The paper does not say."""
BURST_BITS = 32
"""A multi-bit error flips 2 to `MOST_FLIPS` bits within this many."""
MOST_FLIPS = 8
MOST_LOST_OCTETS = 48
"""The payload of an ATM cell, the first of the networks that the paper names."""


@dataclass(frozen=True, slots=True)
class Hit:
    data: bytes
    first_bit: int


def hit_slice(data: bytes, random: Random) -> Hit | None:
    """None if this slice is spared. The three kinds of error are equally likely."""
    if random.random() >= HIT_SHARE:
        return None
    first_bit = random.randrange(8 * len(data))
    return random.choice((_flip_one, _flip_several, _lose_data))(data, first_bit, random)


def hit_units(sent: Slice, unit: str, random: Random) -> Hit | None:
    """Hits each of the slice's units as `hit_slice` does a slice. A bit can only be flipped."""
    size_bits = 8 * len(sent.data)
    if unit == SLICES:
        return hit_slice(sent.data, random)
    if unit == BITS:
        positions = [bit for bit in range(size_bits) if random.random() < HIT_SHARE]
        return _flipped(sent.data, positions) if positions else None
    ends = range(0, size_bits, 8 * MOST_LOST_OCTETS) if unit == CELLS else sent.end_bits[:-1].tolist()
    hit = None
    # From the end, as lost data move all that follows them.
    for start, end in reversed(list(pairwise([0, *ends, size_bits]))):
        if random.random() < HIT_SHARE and start < end:
            damage = random.choice((_flip_one, _flip_several, _lose_data))
            hit = damage(sent.data if hit is None else hit.data, random.randrange(start, end), random)
    return hit


def _flipped(data: bytes, positions: list[int]) -> Hit:
    bits = Bits(data)
    for position in positions:
        bits.flip(position)
    return Hit(bits.tobytes(), min(positions))


def _flip_one(data: bytes, first_bit: int, random: Random) -> Hit:
    return _flipped(data, [first_bit])


def _flip_several(data: bytes, first_bit: int, random: Random) -> Hit:
    others = random.sample(range(first_bit + 1, first_bit + BURST_BITS), random.randrange(1, MOST_FLIPS))
    return _flipped(data, [first_bit, *others])


def _lose_data(data: bytes, first_bit: int, random: Random) -> Hit:
    start = first_bit // 8
    return Hit(data[:start] + data[start + random.randint(1, MOST_LOST_OCTETS) :], 8 * start)
