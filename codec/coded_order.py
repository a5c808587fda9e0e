# mypy: ignore-errors
"""Walks an elementary stream from marker to marker, and decodes each picture as it comes."""

from collections.abc import Iterable, Iterator

import cython
from cython.cimports.codec.bits import Bits
from cython.cimports.codec.decoder import (
    CONFIG,
    DECODED,
    MISSING,
    OTHER,
    PICTURE,
    Attempt,
    Decoder,
    Marker,
    Outcome,
    PictureHeader,
    whole_segment,
)


def coded_order(
    decoder: Decoder, chunks: Iterable[bytes], on_damage: object
) -> Iterator[tuple[bool, object]]:
    """Each picture's pixels, after whether it is bidirectional."""
    is_open: cython.bint = False
    marker: Marker
    header: PictureHeader
    for chunk in chunks:
        bits: Bits = Bits(chunk)
        markers: list = decoder.find_markers(bits, 0, bits.size_bits)
        index: cython.int
        for index in range(len(markers)):
            marker = markers[index]
            if marker.kind == OTHER:
                continue
            end_bit: cython.int = bits.size_bits
            if index + 1 < len(markers):
                end_bit = cython.cast(Marker, markers[index + 1]).bit
            header = None
            if marker.kind == PICTURE or (marker.kind != CONFIG and decoder.headers_in_every_segment):
                header = decoder.read_header(bits, marker.bit, end_bit)
                if header is None and on_damage is not None:
                    on_damage(0)
            if is_open and _ends_picture(decoder, marker, header):
                yield _finish(decoder, on_damage)
                is_open = False
            if marker.kind == CONFIG:
                decoder.configure(bits, marker.bit, end_bit)
                continue
            if not is_open and header is not None:
                decoder.begin_picture(header)
                is_open = True
            if is_open:
                _decode(decoder, bits, marker.bit, end_bit)
    if is_open:
        yield _finish(decoder, on_damage)


@cython.cfunc
def _ends_picture(decoder: Decoder, marker: Marker, header: PictureHeader | None) -> cython.bint:
    if marker.kind == CONFIG:
        return True
    if decoder.headers_in_every_segment:
        return header is not None and header.identity != decoder.header.identity
    return marker.kind == PICTURE


@cython.cfunc
def _decode(decoder: Decoder, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> cython.void:
    attempt: Attempt = whole_segment(start_bit, end_bit)
    attempt.salvage = True
    outcome = cython.declare(Outcome)
    decoder.decode_segment(bits, cython.address(attempt), cython.address(outcome))


@cython.cfunc
def _finish(decoder: Decoder, on_damage: object) -> tuple:
    mb: cython.int
    concealed: cython.int = 0
    for mb in range(decoder.mb_count):
        concealed += decoder.table[mb].status != DECODED
        if decoder.table[mb].status == MISSING:
            decoder.predict_skipped(mb)
    if concealed and on_damage is not None:
        on_damage(concealed)
    return decoder.header.bidirectional, decoder.finish_picture()
