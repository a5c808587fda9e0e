# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""What one way of predicting a macroblock costs.

A cost is weighted squared error, plus the drift inherited from the reference, plus weighted bits. Errors
are measured on the coefficients, so that only the winner need be reconstructed.
"""

import cython
from cython.cimports.codec.dct.encoding.records import (
    CHROMA_BLOCKS,
    FREE,
    QUANT_CHANGE,
    block_offset,
    code_length,
    dct_compensate,
    dct_squared_error,
    dct_squared_errors,
    dct_transform,
    moved_luma,
    reach_of,
    same,
)
from cython.cimports.codec.dct.encoding.trellis import quantise
from cython.cimports.codec.dct.rules import chroma_component

NEVER = cython.declare(cython.float, 1e30)
# Multiplying by these spares a branch that cannot be foreseen.
SET = cython.declare(cython.float[2], [0, 1])
NO_VECTOR = cython.declare(cython.int, 0x7FFF)
# A block's error is seldom so concentrated that one coefficient has more than one part in this many.
CONCENTRATION = cython.declare(cython.float, 3)


@cython.cfunc
@cython.exceptval(check=False)
def enter(site: cython.pointer[Site], picture: cython.pointer[Picture], mb: cython.int) -> cython.void:
    site.picture, site.mb = picture, mb
    site.x, site.y = mb % picture.mb_width * 16, mb // picture.mb_width * 16
    total: cython.float = 0
    for block in range(4):
        site.offsets[block] = block_offset(picture, mb, block)
        site.weights[block] = picture.weights[4 * mb + block]
        total += site.weights[block]
    site.offsets[4] = site.offsets[5] = block_offset(picture, mb, 4)
    site.weights[4] = site.weights[5] = picture.chroma_weight * total / 4
    site.may_code = picture.rules[mb] == FREE
    site.reach = reach_of(picture, mb)
    site.chroma_mv.x = NO_VECTOR
    for block in range(6):
        site.residual_mv[block] = Vector(NO_VECTOR, 0)
        site.terms[block].quant, site.terms[block].bit_cost = 0, picture.bit_cost / site.weights[block]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _across(cells: cython.p_const_float, share: cython.float) -> cython.float:
    """Two cells' worth of three, starting that share of the way into the first."""
    return cells[0] * (cython.cast(cython.float, 1) - share) + cells[1] + cells[2] * share


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _inherited(site: cython.pointer[cython.const[Site]], block: cython.int, mv: Vector) -> cython.float:
    stride: cython.int = site.picture.drift_stride
    row: cython.int = (site.y >> 2) + (block & 2) + (mv.y >> 3)
    cells = site.picture.drift + row * stride + (site.x >> 2) + 2 * (block & 1) + (mv.x >> 3)
    eighth: cython.float = 0.125
    right: cython.float = (mv.x & 7) * eighth
    lines = cython.declare(cython.float[3])
    lines[0], lines[1] = _across(cells, right), _across(cells + stride, right)
    lines[2] = _across(cells + 2 * stride, right)
    return _across(lines, (mv.y & 7) * eighth)


@cython.cfunc
@cython.exceptval(check=False)
def bare_luma(
    site: cython.pointer[cython.const[Site]], block: cython.int, mv: Vector, error: cython.p_int
) -> cython.float:
    """The cost of the prediction alone. Also gives its squared error."""
    picture, offset = site.picture, site.offsets[block]
    stride: cython.int = picture.strides[0]
    error[0] = dct_squared_error(picture.source[0] + offset, stride, moved_luma(picture, offset, mv), stride)
    cost: cython.float = site.weights[block] * error[0]
    if picture.drift:
        cost += _inherited(site, block, mv)
    return cost


@cython.cfunc
@cython.exceptval(check=False)
def bare_macroblock(
    site: cython.pointer[cython.const[Site]],
    mv: Vector,
    most: cython.float,
    luma: cython.pointer[Price],
    errors: cython.p_int,
) -> cython.bint:
    """`bare_luma` for all four blocks. It may give up, and return false, if they cost more than `most`."""
    picture, offset = site.picture, site.offsets[0]
    dct_squared_errors(
        errors, picture.source[0] + offset, moved_luma(picture, offset, mv), picture.strides[0]
    )
    for block in range(4):
        luma[block].bare = site.weights[block] * errors[block]
    if luma[0].bare + luma[1].bare + luma[2].bare + luma[3].bare > most:
        return False
    if picture.drift:
        for block in range(4):
            luma[block].bare += _inherited(site, block, mv)
    return True


@cython.cfunc
@cython.exceptval(check=False)
def residual_change(
    site: cython.pointer[Site], block: cython.int, mv: Vector, levels: cython.pointer[int16_t]
) -> cython.float:
    """A chroma block's prediction must be in the current frame."""
    picture, offset = site.picture, site.offsets[block]
    residual: cython.pointer[int16_t] = site.residuals[block]
    if not same(mv, site.residual_mv[block]):
        site.residual_mv[block] = mv
        plane: cython.int = max(block - 3, 0)
        stride: cython.int = picture.strides[plane]
        prediction: cython.p_const_uchar = picture.current[plane] + offset
        if not plane:
            prediction = moved_luma(picture, offset, mv)
        dct_transform(residual, picture.source[plane] + offset, stride, prediction, stride)
    return site.weights[block] * quantise(picture, residual, False, site.terms + block, levels)


@cython.cfunc
@cython.exceptval(check=False)
def price_block(
    site: cython.pointer[Site],
    block: cython.int,
    mv: Vector,
    quant: cython.int,
    bare: cython.float,
    error: cython.int,
) -> Price:
    """Takes the cost of its prediction alone, and the squared error in that."""
    use_quant(site, quant)
    least: cython.float = site.terms[block].least
    if not site.may_code or error < CONCENTRATION * least * least:
        return Price(bare, NEVER)
    return Price(bare, bare + residual_change(site, block, mv, cython.NULL))


@cython.cfunc
@cython.exceptval(check=False)
def price_chroma(
    site: cython.pointer[Site], mv: cython.pointer[cython.const[Vector]], quant: cython.int
) -> cython.void:
    """Predicts into the current frame and sets `site.chroma`. A quantiser of 0 asks for bare prices only."""
    picture = site.picture
    moved: Vector = Vector(
        chroma_component(mv[0].x + mv[1].x + mv[2].x + mv[3].x),
        chroma_component(mv[0].y + mv[1].y + mv[2].y + mv[3].y),
    )
    is_predicted: cython.bint = same(moved, site.chroma_mv)
    if is_predicted and quant in (0, site.chroma_quant):
        return
    site.chroma_mv, site.chroma_quant = moved, quant
    stride, offset = picture.strides[1], site.offsets[4]
    for plane in range(1, 3):
        target = picture.current[plane] + offset
        if not is_predicted:
            origin = picture.reference[plane] + offset + (moved.y >> 1) * stride + (moved.x >> 1)
            dct_compensate(target, origin, stride, 8, moved.x & 1, moved.y & 1, picture.round_down)
        error: cython.int = dct_squared_error(picture.source[plane] + offset, stride, target, stride)
        bare: cython.float = site.weights[4] * error
        site.chroma[plane - 1] = (
            price_block(site, 3 + plane, moved, quant, bare, error) if quant else Price(bare, NEVER)
        )


@cython.cfunc
@cython.exceptval(check=False)
def choose_pattern(
    site: cython.pointer[cython.const[Site]],
    luma: cython.pointer[cython.const[Price]],
    choice: cython.pointer[Choice],
) -> cython.void:
    """Adds the blocks and the macroblock's header to the cost. With no coefficients the quantiser stays."""
    picture = site.picture
    codes, bit_cost = picture.codes, picture.bit_cost
    changes = cython.declare(cython.float[6])
    useful: cython.int = 0
    for block in range(6):
        price: Price = luma[block] if block < 4 else site.chroma[block - 4]
        choice.cost += price.bare
        changes[block] = price.coded - price.bare
        # A block can pay for itself by shortening CBPY.
        useful |= (changes[block] < 2 * bit_cost) << block
    flags: cython.int = choice.kind | (QUANT_CHANGE if choice.quant != picture.quant else 0)
    least: cython.float = bit_cost * (
        code_length(codes.types[0][choice.kind]) + code_length(codes.luma_patterns[15])
    )
    choice.pattern = 0
    luma_pattern: cython.int = 0
    luma_cost: cython.float = bit_cost * code_length(codes.luma_patterns[15])
    pattern: cython.int = useful & 15
    cost: cython.float
    while pattern:
        cost = bit_cost * code_length(codes.luma_patterns[15 - pattern])
        for block in range(4):
            cost += SET[pattern >> block & 1] * changes[block]
        luma_pattern = pattern if cost < luma_cost else luma_pattern
        luma_cost = min(cost, luma_cost)
        pattern = (pattern - 1) & useful
    for chroma in range(4 if useful & CHROMA_BLOCKS else 1):
        pattern = chroma << 4
        if not pattern & ~useful and pattern | luma_pattern:
            cost = luma_cost + bit_cost * (
                code_length(codes.types[0][flags | pattern]) + (flags & QUANT_CHANGE)
            )
            cost += (changes[4] if chroma & 1 else 0) + (changes[5] if chroma & 2 else 0)
            if cost < least:
                choice.pattern, least = pattern | luma_pattern, cost
    choice.cost += least
    if not choice.pattern:
        choice.quant = picture.quant
