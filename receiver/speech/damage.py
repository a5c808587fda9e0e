"""Judges a sound SDU that failed its CRC by its bits alone, and lists what it may have been.

The sequence number and the frame types are known, so errors there are undone and counted. The CRC then
names the few places of a single error in the rest. It names places for half of all ruined frames too,
so the evidence is weighed against how dense this line's damage has been.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from codec.media.speech import SpeechCodec
from h223.crc import bit_syndromes, syndrome
from h223.sdu import Layer
from receiver.speech.slots import Absent, Damaged, Slot

DENSITIES = (0.001, 0.005, 0.02, 0.06, 0.2)
"""Bit error rates within a damaged SDU, from a stray error to a failed radio frame."""
TOLERATED_DENSITY = 0.12
"""A frame that is expected to have more of its bits wrong than this is not worth a hearing."""
LEARNING_RATE = 0.08
"""The line's damage is remembered for about a dozen damaged SDUs."""
LEAST_WEIGHT = 0.004
"""No density is ever ruled out, as a line can change."""
MAX_READINGS = 4
MAX_PDU_OCTETS = 512
"""A longer SDU is not mended: the CRC says next to nothing about it."""


class _Odds(NamedTuple):
    """At one density. All but the first are of the bits that are not known."""

    damaged: float
    none: float
    one_place: float
    several: tuple[float, float]
    """Two or more that give one particular syndrome, by its parity."""
    density_of_several: float


class DamageJudge:
    def __init__(self, codec: SpeechCodec) -> None:
        self._codec = codec
        self._weights = [1 / len(DENSITIES)] * len(DENSITIES)

    def judge(self, layer: Layer, pdu: bytes, header: bytes, sizes: Sequence[int]) -> list[Slot]:
        """`header` is what the PDU should start with, and `sizes` are those of its frames."""
        if len(pdu) > MAX_PDU_OCTETS:
            return [Absent.LOST] * len(sizes)
        restored, known = self._restore(pdu, header, sizes)
        check = syndrome(layer, restored)
        places = [bit for bit in _places(layer, len(pdu)).get(check, ()) if not known >> bit & 1]
        known_errors = (int.from_bytes(pdu) ^ int.from_bytes(restored)).bit_count()
        odds = _odds(layer.crc_octets, 8 * len(pdu), known.bit_count())
        explained, density = self._weigh(odds, known.bit_count(), known_errors, check, len(places))
        if density > TOLERATED_DENSITY:
            return [Absent.LOST] * len(sizes)
        slots: list[Slot] = []
        start = len(header)
        for size in sizes:
            frame = int.from_bytes(restored[start : start + size], "little")
            flips = [1 << bit - 8 * start for bit in places if start <= bit // 8 < start + size]
            if explained < 0.5 or len(flips) < len(places) or not flips:
                flips.insert(0, 0)
            readings = tuple((frame ^ flip).to_bytes(size, "little") for flip in flips[:MAX_READINGS])
            slots.append(Damaged(readings, density))
            start += size
        return slots

    def _weigh(
        self, odds: list[_Odds], known_bits: int, known_errors: int, check: int, places: int
    ) -> tuple[float, float]:
        """The chance that at most one unknown bit is wrong, and the density of errors left after that."""
        shares, explained, errors = [], 0.0, 0.0
        for weight, density, chance in zip(self._weights, DENSITIES, odds, strict=True):
            weight *= density**known_errors * (1 - density) ** (known_bits - known_errors) / chance.damaged
            simple = weight * (chance.one_place * places if check else chance.none)
            several = weight * chance.several[check.bit_count() & 1]
            shares.append(simple + several)
            explained += simple
            errors += several * chance.density_of_several
        total = sum(shares)
        self._weights = [
            max(LEAST_WEIGHT, weight + LEARNING_RATE * (share / total - weight))
            for weight, share in zip(self._weights, shares, strict=True)
        ]
        return explained / total, errors / total

    def _restore(self, pdu: bytes, header: bytes, sizes: Sequence[int]) -> tuple[bytes, int]:
        """The PDU with its known bits put right, and a mask of them."""
        codec, restored = self._codec, bytearray(header + pdu[len(header) :])
        start, known = len(header), (1 << 8 * len(header)) - 1
        for size in sizes:
            restored[start] = restored[start] & ~codec.type_mask | codec.octets_by_type.index(size)
            known |= codec.type_mask << 8 * start
            start += size
        return bytes(restored), known


@lru_cache(maxsize=32)
def _places(layer: Layer, octets: int) -> dict[int, list[int]]:
    """The single errors that give each syndrome."""
    places: dict[int, list[int]] = {}
    for bit, check in enumerate(bit_syndromes(layer, octets)):
        places.setdefault(check, []).append(bit)
    return places


@lru_cache(maxsize=32)
def _odds(crc_octets: int, pdu_bits: int, known_bits: int) -> list[_Odds]:
    """Both CRCs keep parity: a syndrome has an odd number of ones if the errors are odd in number."""
    bits, syndromes = pdu_bits - known_bits, 2 ** (8 * crc_octets - 1)
    table = []
    for density in DENSITIES:
        none, one = (1 - density) ** bits, bits * density * (1 - density) ** (bits - 1)
        odd = (1 - (1 - 2 * density) ** bits) / 2
        several = (1 - odd - none) / syndromes, (odd - one) / syndromes
        density_of_several = (density - one / bits) / (1 - none - one)
        table.append(_Odds(1 - (1 - density) ** pdu_bits, none, one / bits, several, density_of_several))
    return table
