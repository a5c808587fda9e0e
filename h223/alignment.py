"""Finds how H.223 lies in raw octets, and puts it into logical order on octet boundaries."""

from dataclasses import dataclass
from itertools import product

from h223.detection import LevelDetector, carries_control
from h223.headers import ENDING_FLAG, FLAG

_MIRRORED = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))

MIN_FLAGS = 3
CHANCE_FLAG_SHARE = 2 / 65_536
"""Of the places in random data, those that hold a flag of level 1 or 2."""
CHANCE_MARGIN = 16
"""Even PDUs of the largest size have flags 128 times as often as chance."""

WRONG_BIT_ORDER = "the peer's octets come in the opposite bit order"
WATCHED_WINDOW_OCTETS = 4000
MAX_WATCHED_WINDOWS = 60


@dataclass(frozen=True, slots=True)
class Alignment:
    mirrored: bool
    """The first bit on the line is an octet's most significant, as in telephony dumps."""
    bit_offset: int
    """Bits to drop from the start, in the order sent. Level 0 needs none."""
    level: int
    optional_header: bool = False


def mirror(data: bytes) -> bytes:
    """Reverses the bits of each octet."""
    return data.translate(_MIRRORED)


class Realigner:
    def __init__(self, alignment: Alignment) -> None:
        self._alignment = alignment
        self._spare = b""

    def feed(self, data: bytes) -> bytes:
        """With a bit offset, the output runs one octet behind the input."""
        if self._alignment.mirrored:
            data = mirror(data)
        if not self._alignment.bit_offset or not data:
            return data
        data, self._spare = self._spare + data, data[-1:]
        shifted = int.from_bytes(data, "little") >> self._alignment.bit_offset
        return shifted.to_bytes(len(data), "little")[:-1]


class MisalignmentWatch:
    """Looks, in octets that a terminal can make nothing of, for H.223 that lies another way."""

    def __init__(self) -> None:
        self._window = b""
        self._windows = 0
        self._suspected: Alignment | None = None

    def feed(self, data: bytes) -> str | None:
        """The fault, once two windows have shown it."""
        if self._windows >= MAX_WATCHED_WINDOWS:
            return None
        self._window += data
        if len(self._window) < WATCHED_WINDOW_OCTETS:
            return None
        window, self._window = self._window, b""
        found = find_alignment(window)
        self._windows += 1
        if found is None or not (found.mirrored or found.bit_offset):
            return None
        # Level 0's framing is so slight that the sound before a call can imitate it.
        if found.level == 0 and not carries_control(0, mirror(window)):
            return None
        if found != self._suspected:
            self._suspected = found
            return None
        return (
            WRONG_BIT_ORDER
            if found.mirrored
            else f"the peer's octets are {found.bit_offset} bits out of step"
        )


def find_alignment(data: bytes) -> Alignment | None:
    """None if there is no H.223. PDUs decide; stuffing alone will do at levels 1 and 2."""
    flagged = _rich_in_flags(data)
    for mirrored, bit_offset, aligned in flagged:
        if found := _flagged_level(aligned, stuffing_suffices=False):
            return Alignment(mirrored, bit_offset, *found)
    for mirrored in (False, True):
        if LevelDetector((0,), stuffing_suffices=False).feed(mirror(data) if mirrored else data) is not None:
            return Alignment(mirrored, 0, 0)
    # Level 0's stuffing is left out: it is also what near-silence looks like in mu-law.
    for mirrored, bit_offset, aligned in flagged:
        if found := _flagged_level(aligned, stuffing_suffices=True):
            return Alignment(mirrored, bit_offset, *found)
    return None


def _flagged_level(aligned: bytes, stuffing_suffices: bool) -> tuple[int, bool] | None:
    """Level 1 or 2, and whether it has the optional header."""
    detector = LevelDetector((1, 2), stuffing_suffices)
    level = detector.feed(aligned)
    return None if level is None else (level, detector.optional_header)


def _rich_in_flags(data: bytes) -> list[tuple[bool, int, bytes]]:
    """The readings with far more flags than chance would give, the richest first."""
    least = max(MIN_FLAGS, CHANCE_MARGIN * CHANCE_FLAG_SHARE * min(len(data), 65_536))
    readings = []
    for mirrored, bit_offset in product((False, True), range(8)):
        aligned = Realigner(Alignment(mirrored, bit_offset, 2)).feed(data)
        flags = aligned.count(FLAG) + aligned.count(ENDING_FLAG)
        if flags >= least:
            readings.append((flags, mirrored, bit_offset, aligned))
    readings.sort(key=lambda reading: -reading[0])
    return [reading[1:] for reading in readings]
