# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Turns a prediction's error into levels, embeds data in them, and reconstructs as the decoder will."""

import cython
from cython.cimports.codec.h264.macroblock import (
    CHROMA_TOKEN_TABLE,
    FIRST_CARRIER,
    I_4X4,
    I_16X16,
    block_in_order,
    chroma_block,
    luma_block,
    quadrant,
    token_table,
)
from cython.cimports.codec.h264.pruning import prune
from cython.cimports.codec.h264.transform import (
    add_chroma,
    add_luma,
    add_luma_block,
    chroma_quant,
    hadamard_2x2,
    hadamard_4x4,
)
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.stdlib import abs as magnitude

from codec.h264 import tables

RECIPROCALS = cython.declare(cython.int[96])
RECIPROCALS = tables.RECIPROCALS
ZIGZAG = cython.declare(cython.uchar[16])
ZIGZAG = tables.ZIGZAG

# Coefficients are measured in 256ths of a quantiser step, and errors in 256ths of its square.
# A level is rounded up only well past the half, since the smaller one is cheaper.
INTRA_ROUNDING = cython.declare(cython.int, 96)
INTER_ROUNDING = cython.declare(cython.int, 72)
# Levels that are to be pruned start from about the nearest.
PRUNING_ROUNDING = cython.declare(cython.int, 116)
# Without pruning: the error that a bit must remove to be worth sending, and the rough size of a level.
BIT_WORTH = cython.declare(cython.int, 24)
LEVEL_BITS = cython.declare(cython.int, 4)
# What a coded quadrant costs besides its levels, and chroma's DC.
CHROMA_BITS = cython.declare(cython.int, 4)
QUADRANT_BITS = cython.declare(cython.int, 4)
# 256 over the square of each quantiser's step.
PER_SQUARED_STEP = cython.declare(cython.float[52])
PER_SQUARED_STEP = [256 / 2 ** ((quant - 4) / 3) for quant in range(52)]
# Baseline's longest level code holds a little more, which leaves room for embedding.
LARGEST_LEVEL = cython.declare(cython.int, 2047)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _forward_pass(target: cython.p_int, source: cython.p_int) -> cython.void:
    for row in range(4):
        a, b, c, d = source[4 * row], source[4 * row + 1], source[4 * row + 2], source[4 * row + 3]
        target[row] = a + b + c + d
        target[row + 4] = 2 * (a - d) + b - c
        target[row + 8] = a - b - c + d
        target[row + 12] = a - d - 2 * (b - c)


@cython.cfunc
@cython.exceptval(check=False)
def _transform(
    coefficients: cython.p_int, source: cython.p_uchar, predicted: cython.p_uchar, stride: cython.int
) -> cython.void:
    columns = cython.declare(cython.int[16])
    for y in range(4):
        for x in range(4):
            coefficients[4 * y + x] = source[y * stride + x] - predicted[y * stride + x]
    _forward_pass(columns, coefficients)
    _forward_pass(coefficients, columns)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rounding(draft: cython.pointer[Draft]) -> cython.int:
    if draft.is_thorough:
        return PRUNING_ROUNDING
    return INTRA_ROUNDING if draft.site.here.kind >= I_4X4 else INTER_ROUNDING


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _bit_worth(draft: cython.pointer[Draft], block: cython.int, quant: cython.int) -> cython.float:
    if not draft.is_thorough:
        return BIT_WORTH
    weight: cython.float = draft.terms.weights[quadrant(block)] if block < 16 else draft.terms.chroma_weight
    return draft.terms.bit_cost * PER_SQUARED_STEP[quant] / weight


@cython.cfunc
@cython.exceptval(check=False)
def _quantise(
    draft: cython.pointer[Draft], block: cython.int, coefficients: cython.p_int, quant: cython.int
) -> cython.float:
    """Sets the block's levels and their count, and returns what they gain net of their bits."""
    reciprocals: cython.p_int = RECIPROCALS + 16 * (quant % 6)
    levels: cython.p_short = draft.residual.levels[block]
    shift: cython.int = 7 + quant // 6
    rounding = _rounding(draft)
    first: cython.int = block >= 16 or draft.site.here.kind == I_16X16
    steps = cython.declare(cython.int[16])
    count: cython.int = 0
    for index in range(16):
        steps[index] = (magnitude(coefficients[index]) * reciprocals[index]) >> shift
        size: cython.int = min((steps[index] + rounding) >> 8, LARGEST_LEVEL)
        levels[index] = -size if coefficients[index] < 0 else size
        count += size != 0
    if first:
        count -= levels[0] != 0
        levels[0] = 0
    gain: cython.float = 0
    if count and draft.is_thorough:
        table = token_table(cython.address(draft.site), block)
        gain = prune(levels, steps, 16 - first, table, _bit_worth(draft, block, quant), cython.address(count))
    elif count:
        gain = _likely_gain(levels, steps, first)
    draft.site.here.counts[block] = count
    return gain


@cython.cfunc
@cython.exceptval(check=False)
def _likely_gain(levels: cython.p_short, steps: cython.p_int, first: cython.int) -> cython.int:
    gain: cython.int = 0
    zeros: cython.int = 0
    for place in range(first, 16):
        size: cython.int = magnitude(levels[ZIGZAG[place]])
        zeros += 1
        if size:
            removed: cython.int = min(size * (2 * steps[ZIGZAG[place]] - 256 * size), 1 << 16)
            gain += removed - BIT_WORTH * (LEVEL_BITS + (zeros >> 1))
            zeros = 0
    return gain


@cython.cfunc
@cython.exceptval(check=False)
def _quantise_means(
    draft: cython.pointer[Draft],
    levels: cython.p_short,
    means: cython.p_int,
    size: cython.int,
    quant: cython.int,
) -> cython.float:
    """The Hadamard coefficients of 4 or 16 DC values. Returns their gain, which is infinite unless pruned."""
    shift: cython.int = (8 if size == 4 else 9) + quant // 6
    steps = cython.declare(cython.int[16])
    count: cython.int = 0
    for index in range(size):
        steps[index] = (magnitude(means[index]) * RECIPROCALS[16 * (quant % 6)]) >> shift
        level: cython.int = min((steps[index] + _rounding(draft)) >> 8, LARGEST_LEVEL)
        levels[index] = -level if means[index] < 0 else level
        count += level != 0
    if not (count and draft.is_thorough):
        return INFINITY if count else 0
    if size == 4:
        return prune(
            levels, steps, 4, CHROMA_TOKEN_TABLE, _bit_worth(draft, 16, quant), cython.address(count)
        )
    table = token_table(cython.address(draft.site), 0)
    return prune(
        levels, steps, 16, table, draft.terms.bit_cost * PER_SQUARED_STEP[quant], cython.address(count)
    )


@cython.cfunc
@cython.exceptval(check=False)
def _embed(cargo: cython.pointer[Cargo], levels: cython.p_short) -> cython.void:
    """A level of the wrong parity moves one step away from zero, so carriers stay carriers."""
    for place in range(FIRST_CARRIER, 16):
        level: cython.p_short = levels + ZIGZAG[place]
        if cargo.count and level[0]:
            if level[0] & 1 != cargo.bits[0]:
                level[0] += 1 if level[0] > 0 else -1
            cargo.bits += 1
            cargo.count -= 1


@cython.cfunc
@cython.exceptval(check=False)
def _quantise_luma_block(
    draft: cython.pointer[Draft], block: cython.int, worth: cython.p_float
) -> cython.int:
    """Returns its DC coefficient."""
    site = cython.address(draft.site)
    coefficients = cython.declare(cython.int[16])
    predicted: cython.p_uchar = luma_block(site, block)
    _transform(coefficients, draft.source[0] + (predicted - site.planes[0]), predicted, site.stride)
    worth[0] = _quantise(draft, block, coefficients, site.here.quant)
    return coefficients[0]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _commit(draft: cython.pointer[Draft], block: cython.int) -> cython.void:
    if draft.site.here.counts[block]:
        draft.site.here.coded |= 1 << block
        draft.residual.pattern |= 15 if draft.site.here.kind == I_16X16 else 1 << quadrant(block)
        _embed(cython.address(draft.cargo), draft.residual.levels[block])


@cython.cfunc
@cython.exceptval(check=False)
def quantise_intra_block(draft: cython.pointer[Draft], block: cython.int) -> cython.void:
    worth: cython.float = 0
    _quantise_luma_block(draft, block, cython.address(worth))
    _commit(draft, block)
    if draft.site.here.counts[block]:
        add_luma_block(cython.address(draft.site), cython.address(draft.residual), block)


@cython.cfunc
@cython.exceptval(check=False)
def quantise_luma(draft: cython.pointer[Draft]) -> cython.void:
    """For every kind but I_4X4. Blocks and quadrants that are not worth their bits are dropped."""
    here = draft.site.here
    means = cython.declare(cython.int[16])
    for first in range(0, 16, 4):
        total: cython.float = 0
        for index in range(first, first + 4):
            block = block_in_order(index)
            worth: cython.float = 0
            means[block] = _quantise_luma_block(draft, block, cython.address(worth))
            if worth <= 0:
                here.counts[block] = 0
            total += max(worth, 0)
        for index in range(first, first + 4):
            if total < _bit_worth(draft, block_in_order(first), here.quant) * QUADRANT_BITS:
                here.counts[block_in_order(index)] = 0
            _commit(draft, block_in_order(index))
    if here.kind == I_16X16:
        hadamard_4x4(means)
        _quantise_means(draft, draft.residual.luma_dc, means, 16, here.quant)
    add_luma(cython.address(draft.site), cython.address(draft.residual))


@cython.cfunc
@cython.exceptval(check=False)
def quantise_chroma(draft: cython.pointer[Draft]) -> cython.void:
    site, residual = cython.address(draft.site), cython.address(draft.residual)
    quant = chroma_quant(site.here.quant, site.here.filtering.chroma_offset)
    bit_worth = _bit_worth(draft, 16, quant)
    coefficients = cython.declare(cython.int[16])
    means = cython.declare(cython.int[4])
    worth: cython.float = 0
    means_worth: cython.float = 0
    for plane in range(2):
        for index in range(4):
            block: cython.int = 16 + 4 * plane + index
            predicted: cython.p_uchar = chroma_block(site, block)
            source: cython.p_uchar = draft.source[1 + plane] + (predicted - site.planes[1 + plane])
            _transform(coefficients, source, predicted, site.stride >> 1)
            means[index] = coefficients[0]
            worth += _quantise(draft, block, coefficients, quant)
        hadamard_2x2(means)
        means_worth += _quantise_means(draft, residual.chroma_dc[plane], means, 4, quant)
    if worth > 2 * bit_worth * QUADRANT_BITS:
        residual.pattern |= 32
    else:
        residual.pattern |= 16 * (means_worth > bit_worth * CHROMA_BITS)
        for block in range(16, 24):
            site.here.counts[block] = 0
    add_chroma(site, residual)
