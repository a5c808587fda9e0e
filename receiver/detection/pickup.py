# mypy: ignore-errors
"""Picks a decode up again after an error or a gap, and anchors it to the segment's end.

Variable-length codes fall back into step by themselves, but the count of macroblocks is lost. The next
marker gives it back: whatever parses from some bit right up to that marker must end at its address.
"""

import cython
from cython.cimports.codec.decoder import (
    DECODED,
    INTER,
    MISSING,
    NO_FAULT,
    TRUNCATED,
    Attempt,
    Decoder,
    Outcome,
)
from cython.cimports.receiver.concealment.matching import MatchingConcealment
from cython.cimports.receiver.grid import set_motion
from cython.cimports.receiver.open_picture import SUSPECT, OpenPicture

STUFFING_BITS = cython.declare(cython.int, 8)
MIN_TAIL_BITS = cython.declare(cython.int, 16)
"""Almost anything shorter parses."""
MAX_STEPS = cython.declare(cython.int, 30_000)
"""Bits parsed per tail."""


def pick_up(
    picture: OpenPicture,
    concealment: MatchingConcealment,
    start_bit: cython.int,
    end_bit: cython.int,
    end_mb: cython.int,
    segment: cython.int,
    quant: cython.int,
) -> list[int]:
    """Decodes the longest tail of the bits that fits the hole before `end_mb`; returns its macroblocks."""
    decoder: Decoder = picture.decoder
    if not 0 <= segment < end_mb <= decoder.mb_count:
        return []
    lowest: cython.int = end_mb
    while lowest > segment + 1 and decoder.table[lowest - 1].status == MISSING:
        lowest -= 1
    if lowest == end_mb:
        return []
    hole: bytes = bytes(decoder.table_storage)
    attempt: Attempt = Attempt(start_bit, end_bit, 0, lowest, segment, quant, False, True)
    first: cython.int = _find_anchored_start(picture, cython.address(attempt), lowest, end_mb)
    decoder.table_storage[:] = hole
    if first < 0:
        return []
    if _passed_a_header(picture, segment, first):
        attempt.resume_segment = first - 1
    if not decoder.header.intra:
        _seed_vectors(decoder, concealment, max(attempt.resume_segment, first - decoder.mb_width), first)
    attempt.pixels = True
    outcome = cython.declare(Outcome)
    decoder.decode_segment(picture.bits, cython.address(attempt), cython.address(outcome))
    found: list = [mb for mb in range(first, end_mb) if decoder.table[mb].status == DECODED]
    for mb in found:
        picture.verdicts[mb] = SUSPECT
        picture.reasons.pop(mb, None)
    return found


@cython.cfunc
def _passed_a_header(picture: OpenPicture, segment: cython.int, first: cython.int) -> cython.bint:
    """Whether the tail's own segment most likely began in what was lost, as others are so much shorter."""
    lengths: list = [
        s.next_mb - s.first_mb for s in picture.segments if s.fault == NO_FAULT and s.macroblocks is not None
    ]
    return bool(lengths) and first - segment >= sum(lengths) / len(lengths)


@cython.cfunc
def _seed_vectors(
    decoder: Decoder, concealment: MatchingConcealment, start: cython.int, stop: cython.int
) -> cython.void:
    """Gives the holes that the tail's vectors are predicted from their likeliest ones."""
    concealment.attach(decoder, None)
    mb: cython.int
    for mb in range(start, stop):
        if decoder.table[mb].status == MISSING:
            best = concealment.vectors.search(mb)
            set_motion(decoder.table + mb, best.x & ~1, best.y & ~1)
            decoder.table[mb].mode = INTER


@cython.cfunc
@cython.exceptval(check=False)
def _find_anchored_start(
    picture: OpenPicture, attempt: cython.pointer[Attempt], lowest: cython.int, end_mb: cython.int
) -> cython.int:
    """Leaves `attempt` at the first bit and address that work; returns the address, or -1."""
    decoder: Decoder = picture.decoder
    outcome = cython.declare(Outcome)
    near_end: cython.int = attempt.end_bit - STUFFING_BITS
    steps: cython.int = 0
    while attempt.start_bit + MIN_TAIL_BITS <= near_end and steps < MAX_STEPS:
        attempt.resume_mb, attempt.stop_bit = lowest, near_end
        decoder.decode_segment(picture.bits, attempt, cython.address(outcome))
        steps += 24 + outcome.bit - attempt.start_bit
        if outcome.bit >= near_end and outcome.fault != TRUNCATED:
            latest: cython.int = end_mb - (outcome.next_mb - lowest)
            attempt.stop_bit = attempt.end_bit + 1
            # The last octet may hold skipped macroblocks, at one bit each.
            first: cython.int
            for first in range(min(latest, end_mb - 1), max(latest - STUFFING_BITS, lowest - 1), -1):
                attempt.resume_mb = first
                decoder.decode_segment(picture.bits, attempt, cython.address(outcome))
                steps += outcome.bit - attempt.start_bit
                if outcome.fault == NO_FAULT and outcome.next_mb == end_mb:
                    return first
        attempt.start_bit += 1
    return -1
