# mypy: ignore-errors
# cython: infer_types=True
"""Codes the slices of a picture, on a decoder that keeps the references exactly as the far end will."""

import cython
from cython.cimports.codec.avs.decoder import AvsDecoder
from cython.cimports.codec.avs.encoding.decision import decide
from cython.cimports.codec.avs.encoding.residual import Coder
from cython.cimports.codec.avs.macroblock import write_macroblock
from cython.cimports.codec.avs.records import I_PICTURE, Unit, place_unit
from cython.cimports.codec.encoding.terms import Terms, open_terms
from cython.cimports.codec.encoding.writer import Writer, open_writer, put, put_unsigned
from cython.cimports.codec.frame import Frame
from cython.cimports.libc.math import sqrt

from codec.avs.headers import AvsHeader, write_slice

# More than 384 escaped coefficients take.
MAX_MACROBLOCK_OCTETS = cython.declare(cython.int, 2048)
# A quantiser this near to the one in force is not worth the bits of the change; one can reach no further.
NEAR_QUANTS = cython.declare(cython.int, 3)
LONGEST_LEAP = cython.declare(cython.int, 31)


def encode_slices(
    decoder: AvsDecoder,
    source: Frame,
    header: AvsHeader,
    slice_rows: cython.int,
    terms: bytes,
    fixed: cython.bint,
) -> bytes:
    """May be repeated until `commit`. `source` has the decoder's size, and `fixed` terms one quantiser."""
    decoder.begin_picture(header)
    coder = cython.declare(Coder)
    coder.picture = cython.address(decoder.picture)
    coder.source = source.planes
    table = open_terms(terms, decoder.mb_count)
    buffer: bytearray = bytearray(
        MAX_MACROBLOCK_OCTETS * decoder.mb_width * min(slice_rows, decoder.mb_height)
    )
    slices: list = []
    row: cython.int
    for row in range(0, decoder.mb_height, slice_rows):
        writer: Writer = open_writer(buffer, len(buffer))
        _write_slice(
            cython.address(writer),
            cython.address(coder),
            table,
            fixed,
            row,
            min(row + slice_rows, decoder.mb_height),
        )
        bit_count: cython.int = writer.position
        put(cython.address(writer), 0, -bit_count & 7)
        slices.append(write_slice(row, buffer[: writer.position >> 3], bit_count))
    return b"".join(slices)


def commit(decoder: AvsDecoder) -> object:
    """Makes the picture last encoded final, and returns its reconstruction."""
    return decoder.complete_picture()


@cython.cfunc
@cython.exceptval(check=False)
def _write_slice(
    writer: cython.pointer[Writer],
    coder: cython.pointer[Coder],
    table: cython.pointer[cython.const[Terms]],
    fixed: cython.bint,
    first_row: cython.int,
    end_row: cython.int,
) -> cython.void:
    predicted: cython.bint = coder.picture.kind != I_PICTURE
    width: cython.int = coder.picture.mb_width
    running: cython.int = table[first_row * width + width // 2].quant
    # With its own quantiser, a slice can be decoded though the picture header is lost.
    put(writer, fixed, 1)
    put(writer, running, 6)
    if predicted:
        put(writer, 0, 1)  # slice_weighting_flag
    unit = cython.declare(Unit)
    skips: cython.int = 0
    for mb in range(first_row * width, end_row * width):
        place_unit(cython.address(unit), coder.picture, mb, first_row)
        coder.terms, coder.running_quant = table + mb, -1 if fixed else running
        change: cython.int = max(-LONGEST_LEAP, min(coder.terms.quant - running, LONGEST_LEAP))
        coder.quant = running + change * (abs(change) > NEAR_QUANTS)
        coder.squared_per_bit = cython.cast(cython.int, coder.terms.bit_cost + 0.5)
        coder.absolute_per_bit = cython.cast(cython.int, sqrt(coder.terms.bit_cost) + 0.5)
        decide(coder, cython.address(unit))
        if unit.pattern and not unit.skipped:
            running = coder.quant
        unit.prediction.quant = running
        if unit.skipped:
            skips += 1
            continue
        if predicted:
            put_unsigned(writer, skips)
        skips = 0
        write_macroblock(writer, coder.picture, cython.address(unit), running, coder.running_quant)
    if skips:
        put_unsigned(writer, skips)
