# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Codes a macroblock's residual, and chooses its intra modes. Each leaves the result in the picture."""

import cython
from cython.cimports.codec.avs.coefficients import family_of, write_levels
from cython.cimports.codec.avs.intra import (
    Border,
    block_neighbours,
    chroma_direction,
    gather_border,
    likeliest_mode,
    mode_is_possible,
    predict_intra,
)
from cython.cimports.codec.avs.records import DOWN_RIGHT, QUARTERS, block_offset, block_pixels, plane_of
from cython.cimports.codec.avs.transform import add_residual, block_quant, quantise, residual_overflows
from cython.cimports.codec.avs.vectors import start_prediction
from cython.cimports.codec.encoding.motion import satd, ssd
from cython.cimports.codec.encoding.writer import Writer, open_writer, unsigned_length
from cython.cimports.libc.limits import INT_MAX
from cython.cimports.libc.string import memcpy

# Roughly what one more coded block adds to the code of the pattern.
PATTERN_BITS = cython.declare(cython.int, 2)
# With no sample off by more than 100, even the coarsest quantiser cannot overshoot to 255.
SAFE_DISTORTION = cython.declare(cython.int, 100 * 100)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _source(coder: cython.pointer[Coder], unit: cython.pointer[Unit], block: cython.int) -> cython.p_uchar:
    return coder.source[plane_of(block)] + block_offset(coder.picture, unit, block)


@cython.cfunc
@cython.exceptval(check=False)
def distortion(coder: cython.pointer[Coder], unit: cython.pointer[Unit], block: cython.int) -> cython.int:
    stride: cython.int = coder.picture.strides[plane_of(block)]
    return ssd(_source(coder, unit, block), stride, block_pixels(coder.picture, unit, block), stride)


@cython.cfunc
@cython.exceptval(check=False)
def weighted(coder: cython.pointer[Coder], block: cython.int, error: cython.int) -> cython.int:
    weight: cython.double = coder.terms.weights[block] if block < 4 else coder.terms.chroma_weight
    return cython.cast(cython.int, weight * error)


@cython.cfunc
@cython.exceptval(check=False)
def _shrink(levels: cython.p_short, count: cython.int) -> cython.int:
    """Takes a step off the largest level, and returns the new count."""
    largest: cython.int = 0
    for index in range(count):
        if abs(levels[index]) > abs(levels[largest]):
            largest = index
    levels[largest] += 1 if levels[largest] < 0 else -1
    while count and not levels[count - 1]:
        count -= 1
    return count


@cython.cfunc
@cython.exceptval(check=False)
def _code_block(coder: cython.pointer[Coder], unit: cython.pointer[Unit], block: cython.int) -> cython.int:
    """Adds a residual to the prediction if it is worth its bits, and returns the weighted distortion."""
    pixels: cython.p_uchar = block_pixels(coder.picture, unit, block)
    stride: cython.int = coder.picture.strides[plane_of(block)]
    quant: cython.int = block_quant(coder.quant, block)
    intra: cython.bint = unit.prediction.intra
    levels: cython.p_short = unit.levels[block]
    error: cython.int = distortion(coder, unit, block)
    uncoded: cython.int = weighted(coder, block, error)
    if uncoded <= 2 * PATTERN_BITS * coder.squared_per_bit:
        return uncoded
    count: cython.int = quantise(_source(coder, unit, block), pixels, stride, quant, intra, levels)
    while error > SAFE_DISTORTION and residual_overflows(levels, count, quant):
        count = _shrink(levels, count)
    if not count:
        return uncoded
    counter: Writer = open_writer(cython.NULL, 0)
    write_levels(cython.address(counter), family_of(block, intra), levels, count)
    coded = cython.declare(cython.uchar[64])
    for y in range(8):
        memcpy(coded + 8 * y, pixels + y * stride, 8)
    add_residual(coded, 8, levels, count, quant)
    remaining: cython.int = weighted(coder, block, ssd(_source(coder, unit, block), stride, coded, 8))
    if remaining + coder.squared_per_bit * (counter.position + (0 if intra else PATTERN_BITS)) >= uncoded:
        return uncoded
    for y in range(8):
        memcpy(pixels + y * stride, coded + 8 * y, 8)
    unit.counts[block] = count
    unit.pattern |= 1 << block
    return remaining


@cython.cfunc
@cython.exceptval(check=False)
def code_inter(coder: cython.pointer[Coder], unit: cython.pointer[Unit]) -> cython.int:
    """The picture must hold the prediction. Returns the distortion."""
    unit.pattern = 0
    total: cython.int = 0
    for block in range(6):
        total += _code_block(coder, unit, block)
    return total


@cython.cfunc
@cython.exceptval(check=False)
def _try_mode(
    coder: cython.pointer[Coder],
    unit: cython.pointer[Unit],
    block: cython.int,
    border: cython.pointer[Border],
    mode: cython.int,
) -> cython.int:
    pixels: cython.p_uchar = block_pixels(coder.picture, unit, block)
    stride: cython.int = coder.picture.strides[plane_of(block)]
    predict_intra(pixels, stride, border, mode)
    return satd(_source(coder, unit, block), stride, pixels, stride, 8, 8)


@cython.cfunc
@cython.exceptval(check=False)
def _predict_luma(coder: cython.pointer[Coder], unit: cython.pointer[Unit], block: cython.int) -> cython.void:
    border = cython.declare(Border)
    pixels: cython.p_uchar = block_pixels(coder.picture, unit, block)
    gather_border(cython.address(border), pixels, coder.picture.strides[0], unit.neighbours, block)
    likeliest: cython.int = likeliest_mode(coder.picture, unit, block)
    lowest: cython.int = INT_MAX
    mode: cython.int
    for mode in range(DOWN_RIGHT + 1):
        if mode_is_possible(mode, block_neighbours(unit.neighbours, block)):
            cost: cython.int = _try_mode(coder, unit, block, cython.address(border), mode)
            cost += coder.absolute_per_bit * (1 if mode == likeliest else 3)
            if cost < lowest:
                lowest, unit.prediction.modes[block] = cost, mode
    predict_intra(pixels, coder.picture.strides[0], cython.address(border), unit.prediction.modes[block])


@cython.cfunc
@cython.exceptval(check=False)
def _predict_chroma(coder: cython.pointer[Coder], unit: cython.pointer[Unit]) -> cython.void:
    borders = cython.declare(Border[2])
    stride: cython.int = coder.picture.strides[1]
    for block in range(4, 6):
        gather_border(
            borders + block - 4, block_pixels(coder.picture, unit, block), stride, unit.neighbours, block
        )
    lowest: cython.int = INT_MAX
    for chroma_mode in range(4):
        mode: cython.int = chroma_direction(chroma_mode)
        if mode_is_possible(mode, unit.neighbours):
            cost: cython.int = _try_mode(coder, unit, 4, borders, mode) + _try_mode(
                coder, unit, 5, borders + 1, mode
            )
            cost += coder.absolute_per_bit * unsigned_length(chroma_mode)
            if cost < lowest:
                lowest, unit.chroma_mode = cost, chroma_mode
    for block in range(4, 6):
        predict_intra(
            block_pixels(coder.picture, unit, block),
            stride,
            borders + block - 4,
            chroma_direction(unit.chroma_mode),
        )


@cython.cfunc
@cython.exceptval(check=False)
def code_intra(coder: cython.pointer[Coder], unit: cython.pointer[Unit]) -> cython.int:
    """Returns the distortion."""
    start_prediction(unit.prediction, QUARTERS, True)
    unit.pattern = 0
    total: cython.int = 0
    for block in range(4):
        _predict_luma(coder, unit, block)
        total += _code_block(coder, unit, block)
    _predict_chroma(coder, unit)
    return total + _code_block(coder, unit, 4) + _code_block(coder, unit, 5)
