"""Flags and MUX-PDU headers of levels 0, 1 and 2, in logical bit order."""

from functools import cache
from itertools import combinations

HDLC_FLAG = 0x7E
FLAG = b"\xe1\x4d"
"""Levels 1 and 2."""
ENDING_FLAG = b"\x1e\xb2"
"""Level 2: the PDU that it closes ends a segmentable SDU."""
SIGNATURE = bytes([HDLC_FLAG, HDLC_FLAG, 0, HDLC_FLAG, 0, HDLC_FLAG])
"""Level 0: two empty PDUs, which mean nothing to a receiver. Two of our terminals know each other by them."""

TABLE_ENTRIES = 16
MAX_PAYLOAD_OCTETS = 254
"""At level 2; a length of 255 is reserved."""
MAX_UNSIZED_PAYLOAD_OCTETS = 4096
"""Our bound at levels 0 and 1, whose headers carry no length: half a second of a 64 kbit/s bearer."""

UNCORRECTABLE = 4
"""Stands for the error count of a Golay word with more than three wrong bits."""

_HEC = (0, 5, 7, 2, 3, 6, 4, 1, 6, 3, 1, 4, 5, 0, 2, 7)
_GOLAY_ROWS = (0xC75, 0x49F, 0xD4B, 0x6E3, 0x9B3, 0xB66, 0xECC, 0x1ED, 0x3DA, 0x7B4, 0xB1D, 0xE3A)


def short_header(entry: int, previous_ended: bool = False, check: int | None = None) -> int:
    """The one-octet header of levels 0 and 1. Its check is the right one unless it is given."""
    return (_HEC[entry] if check is None else check) << 5 | entry << 1 | previous_ended


def read_short_header(octet: int) -> tuple[int, int, int]:
    """The mark, the entry and the check, as they stand."""
    return octet & 1, octet >> 1 & 15, octet >> 5


@cache
def golay_header(entry: int, payload_octets: int, parity: int | None = None) -> bytes:
    """The three-octet header of level 2. Its parity is the right one unless it is given."""
    data = payload_octets << 4 | entry
    return ((GOLAY_PARITY[data] if parity is None else parity) << 12 | data).to_bytes(3, "little")


def read_golay_header(octets: bytes) -> tuple[int, int, int]:
    """The entry, the length and the parity, uncorrected."""
    word = int.from_bytes(octets[:3], "little")
    return word & 15, word >> 4 & 0xFF, word >> 12


def _golay_parity() -> tuple[int, ...]:
    parity = [0]
    for row in _GOLAY_ROWS:
        parity += [lower ^ row for lower in parity]
    return tuple(parity)


GOLAY_PARITY = _golay_parity()
"""By the twelve data bits."""


@cache
def golay_corrections() -> tuple[int, ...]:
    """By syndrome: the number of wrong bits times 4096, plus the mask that mends the data bits."""
    corrections = [UNCORRECTABLE << 12] * 4096
    for errors in range(UNCORRECTABLE):
        for bits in combinations([1 << bit for bit in range(24)], errors):
            parity, data = divmod(sum(bits), 4096)
            corrections[GOLAY_PARITY[data] ^ parity] = errors << 12 | data
    return tuple(corrections)
