# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Writes a macroblock that is not skipped (clauses 7.3.5 and 9.2) with one or two references."""

import cython
from cython.cimports.codec.encoding.writer import open_writer, put, put_signed, put_unsigned
from cython.cimports.codec.h264.macroblock import (
    CHROMA_TOKEN_TABLE,
    CHROMA_ZEROS_TABLES,
    I_4X4,
    I_16X16,
    I_PCM,
    INTRA_TYPE_OFFSET,
    MAX_QUANT,
    P_8X8,
    PCM_TYPE,
    RUN_TABLES,
    ZEROS_TABLES,
    block_in_order,
    partition_count,
    predicted_mode,
    token_table,
)
from cython.cimports.libc.stdlib import abs as magnitude

from codec.h264 import tables

# The length and the code of 68 symbols in each table.
CODE_STORAGE = cython.declare(bytes, b"".join(map(tables.encoding_table, tables.CODES)))
CODES = cython.declare(cython.p_uchar, CODE_STORAGE)
TABLE_OCTETS = cython.declare(cython.int, len(CODE_STORAGE) // len(tables.CODES))
PATTERN_CODES = cython.declare(cython.uchar[96])
PATTERN_CODES = tables.PATTERN_CODES
ZIGZAG = cython.declare(cython.uchar[16])
ZIGZAG = tables.ZIGZAG


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _put_symbol(writer: cython.pointer[Writer], table: cython.int, symbol: cython.int) -> cython.void:
    entry: cython.p_uchar = CODES + table * TABLE_OCTETS + 2 * symbol
    put(writer, entry[1], entry[0])


@cython.cfunc
@cython.exceptval(check=False)
def _put_levels(
    writer: cython.pointer[Writer], values: cython.p_int, count: cython.int, ones: cython.int
) -> cython.void:
    for index in range(ones):
        put(writer, values[index] < 0, 1)
    suffix_length: cython.int = count > 10 and ones < 3
    for index in range(ones, count):
        size: cython.int = magnitude(values[index])
        code: cython.int = 2 * size - 2 + (values[index] < 0) - 2 * (index == ones and ones < 3)
        prefix: cython.int = code >> suffix_length
        extra: cython.int = suffix_length
        escape: cython.int = 15 << suffix_length if suffix_length else 30
        if code >= escape:
            prefix, extra, code = 15, 12, code - escape
        elif not suffix_length and code >= 14:
            prefix, extra, code = 14, 4, code - 14
        put(writer, 1 << extra | code & ((1 << extra) - 1), prefix + 1 + extra)
        suffix_length += not suffix_length
        suffix_length += size > 3 << (suffix_length - 1) and suffix_length < 6


@cython.cfunc
@cython.exceptval(check=False)
def _put_block(
    writer: cython.pointer[Writer], table: cython.int, levels: cython.p_short, size: cython.int
) -> cython.void:
    values = cython.declare(cython.int[16])
    places = cython.declare(cython.int[16])
    count: cython.int = 0
    for place in range(size - 1, -1, -1):
        values[count] = levels[ZIGZAG[place + 16 - size] if size > 4 else place]
        places[count] = place
        count += values[count] != 0
    ones: cython.int = 0
    while ones < min(count, 3) and magnitude(values[ones]) == 1:
        ones += 1
    _put_symbol(writer, table, 4 * count + ones)
    _put_levels(writer, values, count, ones)
    if not 0 < count < size:
        return
    _put_symbol(
        writer, (CHROMA_ZEROS_TABLES if size == 4 else ZEROS_TABLES) + count - 1, places[0] + 1 - count
    )
    for index in range(count - 1):
        zeros: cython.int = places[index] + 1 - (count - index)
        if zeros:
            _put_symbol(writer, RUN_TABLES + min(zeros, 7) - 1, places[index] - places[index + 1] - 1)


@cython.cfunc
@cython.exceptval(check=False)
def block_bits(table: cython.int, levels: cython.p_short, size: cython.int) -> cython.int:
    """`levels` is NULL for a block with none."""
    counter = open_writer(cython.NULL, 0)
    if levels:
        _put_block(cython.address(counter), table, levels, size)
    else:
        _put_symbol(cython.address(counter), table, 0)
    return counter.position


@cython.cfunc
@cython.exceptval(check=False)
def _put_counted_block(
    writer: cython.pointer[Writer], draft: cython.pointer[Draft], block: cython.int, size: cython.int
) -> cython.void:
    table = token_table(cython.address(draft.site), block)
    if draft.site.here.counts[block]:
        _put_block(writer, table, draft.residual.levels[block], size)
    else:
        _put_symbol(writer, table, 0)


@cython.cfunc
@cython.exceptval(check=False)
def _put_residual(writer: cython.pointer[Writer], draft: cython.pointer[Draft]) -> cython.void:
    residual = cython.address(draft.residual)
    whole: cython.bint = draft.site.here.kind == I_16X16
    if not whole:
        put_unsigned(writer, PATTERN_CODES[48 * (draft.site.here.kind == I_4X4) + residual.pattern])
    if whole or residual.pattern:
        # The change wraps round, from -26 to 25.
        change: cython.int = draft.site.here.quant - draft.running_quant
        put_signed(writer, (change + 78) % (MAX_QUANT + 1) - 26)
    if whole:
        _put_block(writer, token_table(cython.address(draft.site), 0), residual.luma_dc, 16)
    for index in range(16):
        if residual.pattern >> (index >> 2) & 1:
            _put_counted_block(writer, draft, block_in_order(index), 16 - whole)
    for plane in range(2 if residual.pattern >= 16 else 0):
        _put_block(writer, CHROMA_TOKEN_TABLE, residual.chroma_dc[plane], 4)
    for block in range(16, 24 if residual.pattern >= 32 else 16):
        _put_counted_block(writer, draft, block, 15)


@cython.cfunc
@cython.exceptval(check=False)
def _put_block_modes(writer: cython.pointer[Writer], draft: cython.pointer[Draft]) -> cython.void:
    for index in range(16):
        mode: cython.int = draft.site.here.modes[block_in_order(index)]
        likeliest = predicted_mode(cython.address(draft.site), block_in_order(index))
        if mode == likeliest:
            put(writer, 1, 1)
        else:
            put(writer, mode - (mode > likeliest), 4)


@cython.cfunc
@cython.exceptval(check=False)
def _put_samples(writer: cython.pointer[Writer], draft: cython.pointer[Draft]) -> cython.void:
    put(writer, 0, -writer.position & 7)
    for plane in range(3):
        shift: cython.int = plane > 0
        for y in range(16 >> shift):
            for x in range(16 >> shift):
                put(writer, draft.source[plane][y * (draft.site.stride >> shift) + x], 8)


@cython.cfunc
@cython.exceptval(check=False)
def write_macroblock(writer: cython.pointer[Writer], draft: cython.pointer[Draft]) -> cython.void:
    kind: cython.int = draft.site.here.kind
    pattern = draft.residual.pattern
    offset: cython.int = 0 if draft.in_intra_slice else INTRA_TYPE_OFFSET
    if kind == I_PCM:
        put_unsigned(writer, offset + PCM_TYPE)
        _put_samples(writer, draft)
        return
    if kind == I_16X16:
        put_unsigned(writer, offset + 1 + draft.residual.luma_mode + 4 * (pattern >> 4) + 12 * (pattern & 1))
    elif kind == I_4X4:
        put_unsigned(writer, offset)
        _put_block_modes(writer, draft)
    else:
        put_unsigned(writer, kind)
        if kind == P_8X8:
            put(writer, 15, 4)  # four quadrants that are not divided
        for _ in range(partition_count(kind) * draft.has_older):
            put(writer, not draft.site.here.references[0], 1)
        for index in range(partition_count(kind)):
            put_signed(writer, draft.differences[index].x)
            put_signed(writer, draft.differences[index].y)
    if kind >= I_4X4:
        put_unsigned(writer, draft.residual.chroma_mode)
    _put_residual(writer, draft)
