"""Finds the bits of a picture that lost their place, and whose end is known all the same."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

from codec.decoder import Fault, Status
from receiver.open_picture import OpenPicture

SHORTEST_HEADER_BITS = 24
_DECODED, _NO_FAULT = int(Status.DECODED), int(Fault.NO_FAULT)


@dataclass(slots=True)
class Tail:
    start_bit: int
    end_bit: int
    end_mb: int
    """The address at which it must end."""
    origin: tuple[int, int]
    """Where the last segment began whose header was read before it, and its likeliest quantiser."""
    damaged: bool
    """It follows an error, not a gap."""


def find_tails(picture: OpenPicture) -> Iterator[Tail]:
    yield from _after_errors(picture)
    yield from _after_gaps(picture)


def _after_errors(picture: OpenPicture) -> Iterator[Tail]:
    table = picture.decoder.macroblocks
    for segment, following in zip_longest(picture.segments, picture.segments[1:]):
        if segment.cut or segment.fault == _NO_FAULT or segment.first_mb < 0:
            continue
        statuses = table["status"].tobytes()
        kept = [mb for mb in segment.macroblocks or () if statuses[mb] == _DECODED]
        start_bit = int(table["end_bit"][kept[-1]]) if kept else segment.start_bit + SHORTEST_HEADER_BITS
        end_mb = picture.decoder.mb_count if following is None else following.first_mb
        quant = _quant(picture, segment.first_mb, end_mb)
        yield Tail(start_bit + 1, segment.end_bit, end_mb, (segment.first_mb, quant), True)


def _after_gaps(picture: OpenPicture) -> Iterator[Tail]:
    segments = picture.segments
    for span in picture.spans:
        if not span.piece.after_gap:
            continue
        before = [s for s in segments if s.start_bit < span.start_bit and s.first_mb >= 0]
        following = next((s for s in segments if span.start_bit <= s.start_bit < span.run_end_bit), None)
        if following is not None:
            end_bit, end_mb = following.start_bit, following.first_mb
        elif picture.ends_whole and span.run_end_bit == picture.bits.size_bits:
            end_bit, end_mb = span.run_end_bit, picture.decoder.mb_count
        else:
            continue
        if end_bit > span.start_bit:
            first_mb = before[-1].first_mb if before else 0
            yield Tail(span.start_bit, end_bit, end_mb, (first_mb, _quant(picture, end_mb, first_mb)), False)


def _quant(picture: OpenPicture, *witnesses: int) -> int:
    """Of the first of these macroblocks that was decoded, as a guessed header has the last picture's."""
    table = picture.decoder.macroblocks
    decoded = (mb for mb in witnesses if 0 <= mb < len(table) and table["status"][mb] == _DECODED)
    return next((int(table["quant"][mb]) for mb in decoded), picture.decoder.header.quant)
