# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Writes a decided macroblock, with the predictions that its place in the segment allows."""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.dct.encoding.records import (
    CHROMA_BLOCKS,
    FOUR_VECTORS,
    INTRA,
    LONGEST_DIFFERENCE,
    NOT_CODED,
    QUANT_CHANGE,
    TABLED_LEVELS,
    Record,
    code_length,
    dc_scaler,
    dct_beyond,
    dct_lowest_bit,
    ranks_of,
)
from cython.cimports.codec.encoding.writer import open_writer, put
from cython.cimports.libc.stdint import int16_t, uint32_t, uint64_t
from cython.cimports.libc.stdlib import abs as magnitude
from cython.cimports.libc.string import memcpy

ESCAPE = cython.declare(cython.uint, 0b0000011)
QUANT_CHANGE_CODES = cython.declare(cython.int[5], [1, 0, 0, 2, 3])
"""For the changes from -2 to 2."""
ABSENT_DC = cython.declare(cython.int, 1024)

Neighbour = cython.struct(dc=cython.int, quant=cython.int, levels=cython.pointer[int16_t])
# An intra macroblock as it is sent.
IntraForm = cython.struct(
    predicts_ac=cython.bint, pattern=cython.int, scans=cython.int[6], levels=int16_t[384]
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _put_code(writer: cython.pointer[Writer], code: uint32_t) -> cython.void:
    put(writer, code >> 8, code_length(code))


@cython.cfunc
@cython.exceptval(check=False)
def _put_difference(
    picture: cython.pointer[cython.const[Picture]], writer: cython.pointer[Writer], difference: cython.int
) -> cython.void:
    extra_bits: cython.int = picture.fcode - 1
    half: cython.int = 32 << extra_bits
    difference = ((difference + half) & (2 * half - 1)) - half
    rest: cython.int = magnitude(difference) - 1
    _put_code(writer, picture.codes.vector_magnitudes[(rest >> extra_bits) + 1])
    if difference:
        put(writer, (difference < 0) << extra_bits | rest & ((1 << extra_bits) - 1), 1 + extra_bits)


@cython.cfunc
@cython.exceptval(check=False)
def tabulate_vector_bits(picture: cython.pointer[Picture]) -> cython.void:
    index: cython.int
    for index in range(2 * LONGEST_DIFFERENCE + 1):
        counter = open_writer(cython.NULL, 0)
        _put_difference(picture, cython.address(counter), index - LONGEST_DIFFERENCE)
        picture.vector_bits[index] = counter.position


@cython.cfunc
@cython.exceptval(check=False)
def predicted_vector(
    picture: cython.pointer[cython.const[Picture]], mb: cython.int, block: cython.int
) -> Vector:
    """The median of three neighbours. One absent counts as zero; two leave the third."""
    records = picture.records
    column: cython.int = mb % picture.mb_width
    above_mb: cython.int = mb - picture.mb_width
    has_left: cython.bint = block & 1 or (column > 0 and mb > picture.first_mb)
    has_above: cython.bint = block > 1 or above_mb >= picture.first_mb
    has_diagonal: cython.bint = block > 1 or (
        above_mb + 1 >= picture.first_mb and column + 1 < picture.mb_width
    )
    left = above = diagonal = Vector(0, 0)
    if has_left:
        left = records[mb - 1 + (block & 1)].mv[block ^ 1]
    if has_above:
        above = records[mb].mv[0] if block > 1 else records[above_mb].mv[block + 2]
    if has_diagonal:
        diagonal = records[mb].mv[1] if block > 1 else records[above_mb + 1].mv[2]
    if has_left + has_above + has_diagonal == 1:
        return Vector(left.x + above.x + diagonal.x, left.y + above.y + diagonal.y)
    return Vector(
        clamp(diagonal.x, min(left.x, above.x), max(left.x, above.x)),
        clamp(diagonal.y, min(left.y, above.y), max(left.y, above.y)),
    )


@cython.cfunc
@cython.exceptval(check=False)
def _put_levels(
    picture: cython.pointer[cython.const[Picture]],
    writer: cython.pointer[Writer],
    levels: cython.pointer[cython.const[int16_t]],
    intra: cython.bint,
    scan: cython.int,
) -> cython.void:
    places: uint64_t = dct_beyond(levels, 0) >> intra << intra
    ranks: uint64_t = ranks_of(picture.codes, scan, places)
    rank: cython.int = intra - 1
    while ranks:
        run: cython.int = dct_lowest_bit(ranks) - rank - 1
        rank += run + 1
        ranks &= ranks - 1
        level: cython.int = levels[picture.codes.scans[scan][rank]]
        last: cython.int = ranks == 0
        code: uint32_t = picture.codes.events[intra][last][min(magnitude(level), TABLED_LEVELS - 1)][run]
        if code >> 8:
            _put_code(writer, code | (level < 0) << 8)
        elif picture.mpeg4:
            put(writer, (ESCAPE << 2 | 3) << 7 | last << 6 | run, 16)
            put(writer, 1 << 13 | (level & 0xFFF) << 1 | 1, 14)
        else:
            put(writer, ESCAPE << 15 | last << 14 | run << 8 | level & 0xFF, 22)


@cython.cfunc
@cython.exceptval(check=False)
def _put_dc(
    picture: cython.pointer[cython.const[Picture]],
    writer: cython.pointer[Writer],
    level: cython.int,
    block: cython.int,
) -> cython.void:
    if not picture.mpeg4:
        put(writer, 255 if level == 128 else level, 8)
        return
    size: cython.int = 0
    while magnitude(level) >> size:
        size += 1
    _put_code(writer, picture.codes.dc_sizes[block > 3][size])
    put(writer, level if level >= 0 else level + (1 << size) - 1, size)


@cython.cfunc
@cython.exceptval(check=False)
def _neighbour(
    picture: cython.pointer[cython.const[Picture]],
    mb: cython.int,
    block: cython.int,
    leftward: cython.int,
    upward: cython.int,
) -> Neighbour:
    if block < 4:
        step: cython.int = leftward | upward << 1
        leftward, upward = leftward & ~block, upward & ~(block >> 1)
        block ^= step
    other: cython.int = mb - leftward - upward * picture.mb_width
    if other < picture.first_mb or leftward > mb % picture.mb_width or picture.records[other].kind != INTRA:
        return Neighbour(ABSENT_DC, 0, cython.NULL)
    record = picture.records + other
    levels: cython.pointer[int16_t] = record.levels[block]
    return Neighbour(levels[0] * dc_scaler(picture, record.quant, block), record.quant, levels)


@cython.cfunc
@cython.exceptval(check=False)
def _predict_intra(
    picture: cython.pointer[cython.const[Picture]],
    mb: cython.int,
    predicts_ac: cython.bint,
    form: cython.pointer[IntraForm],
) -> cython.void:
    record = picture.records + mb
    quant: cython.int = record.quant
    memcpy(form.levels, record.levels, cython.sizeof(form.levels))
    form.predicts_ac, form.pattern = predicts_ac, 0
    for block in range(6):
        levels: cython.pointer[int16_t] = form.levels + 64 * block
        form.scans[block] = 0
        if picture.mpeg4:
            left, above = _neighbour(picture, mb, block, 1, 0), _neighbour(picture, mb, block, 0, 1)
            corner_dc: cython.int = _neighbour(picture, mb, block, 1, 1).dc
            from_above: cython.bint = magnitude(left.dc - corner_dc) < magnitude(corner_dc - above.dc)
            source = above if from_above else left
            scaler: cython.int = dc_scaler(picture, quant, block)
            levels[0] -= (source.dc + (scaler >> 1)) // scaler
            form.scans[block] = predicts_ac * (1 + from_above)
            for index in range(1, 8 if predicts_ac and source.levels else 1):
                place: cython.int = 8 * index if from_above else index
                value: cython.int = source.levels[place] * source.quant
                if value:
                    levels[place] -= (value + (quant >> 1 if value > 0 else -(quant >> 1))) // quant
        form.pattern |= (dct_beyond(levels, 0) > 1) << block


@cython.cfunc
@cython.exceptval(check=False)
def _put_opening(
    picture: cython.pointer[cython.const[Picture]],
    record: cython.pointer[Record],
    pattern: cython.int,
    predicts_ac: cython.bint,
    outlets: cython.pointer[cython.const[Outlets]],
) -> cython.void:
    change: cython.int = record.quant - picture.quant
    flags: cython.int = record.kind | (QUANT_CHANGE if change else 0) | pattern & CHROMA_BLOCKS
    _put_code(outlets.motion, picture.codes.types[picture.intra][flags])
    if record.kind == NOT_CODED:
        return
    if record.kind == INTRA and picture.mpeg4:
        put(outlets.patterns, predicts_ac, 1)
    _put_code(
        outlets.patterns, picture.codes.luma_patterns[(pattern if record.kind == INTRA else ~pattern) & 15]
    )
    if change:
        put(outlets.dc, QUANT_CHANGE_CODES[change + 2], 2)


@cython.cfunc
@cython.exceptval(check=False)
def _put_intra(
    picture: cython.pointer[cython.const[Picture]],
    mb: cython.int,
    form: cython.pointer[IntraForm],
    outlets: cython.pointer[cython.const[Outlets]],
) -> cython.void:
    _put_opening(picture, picture.records + mb, form.pattern, form.predicts_ac, outlets)
    for block in range(6):
        _put_dc(picture, outlets.dc, form.levels[64 * block], block)
        _put_levels(picture, outlets.texture, form.levels + 64 * block, True, form.scans[block])


@cython.cfunc
@cython.exceptval(check=False)
def _shortest_intra(
    picture: cython.pointer[cython.const[Picture]], mb: cython.int, best: cython.pointer[IntraForm]
) -> cython.int:
    """Tries it with and without AC prediction, and returns the bits of the better."""
    form = cython.declare(IntraForm)
    fewest: cython.int = 0
    for predicts_ac in range(1 + picture.predicts_ac):
        counter = open_writer(cython.NULL, 0)
        into = cython.address(counter)
        outlets: Outlets = Outlets(into, into, into, into)
        _predict_intra(picture, mb, predicts_ac, cython.address(form))
        _put_intra(picture, mb, cython.address(form), cython.address(outlets))
        if not predicts_ac or counter.position < fewest:
            best[0], fewest = form, counter.position
    return fewest


@cython.cfunc
@cython.exceptval(check=False)
def intra_bits(picture: cython.pointer[cython.const[Picture]], mb: cython.int) -> cython.int:
    form = cython.declare(IntraForm)
    return _shortest_intra(picture, mb, cython.address(form))


@cython.cfunc
@cython.exceptval(check=False)
def write_macroblock(
    picture: cython.pointer[Picture], mb: cython.int, outlets: cython.pointer[cython.const[Outlets]]
) -> cython.void:
    """Leaves its quantiser in force."""
    record = picture.records + mb
    if record.kind == INTRA:
        form = cython.declare(IntraForm)
        if picture.mpeg4:
            _shortest_intra(picture, mb, cython.address(form))
        else:
            _predict_intra(picture, mb, False, cython.address(form))
        _put_intra(picture, mb, cython.address(form), outlets)
    else:
        _put_opening(picture, record, record.pattern, False, outlets)
        vectors: cython.int = 4 if record.kind == FOUR_VECTORS else 0 if record.kind == NOT_CODED else 1
        for block in range(vectors):
            predicted = predicted_vector(picture, mb, block)
            _put_difference(picture, outlets.motion, record.mv[block].x - predicted.x)
            _put_difference(picture, outlets.motion, record.mv[block].y - predicted.y)
        for block in range(6):
            if record.pattern >> block & 1:
                _put_levels(picture, outlets.texture, record.levels[block], False, 0)
    picture.quant = record.quant
