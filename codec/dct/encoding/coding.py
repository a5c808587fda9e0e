# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Fills a macroblock's record with its levels, and reconstructs it. Costs are as in pricing.py."""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.dct.encoding.pricing import price_chroma, residual_change, use_quant
from cython.cimports.codec.dct.encoding.records import (
    INTRA,
    MAX_COEFFICIENT,
    Vector,
    dc_scaler,
    dct_absolute_error,
    dct_compensate,
    dct_reconstruct,
    dct_squared_error,
    dct_transform,
    moved_luma,
)
from cython.cimports.codec.dct.encoding.syntax import intra_bits
from cython.cimports.codec.dct.encoding.trellis import quantise
from cython.cimports.libc.stdint import int16_t
from cython.cimports.libc.string import memcpy, memset

BLACK = cython.declare(cython.uchar[8])
# The header and the DC levels of H.263's intra macroblocks take at least this many bits.
LEAST_INTRA_BITS = cython.declare(cython.int, 56)


@cython.cfunc
@cython.exceptval(check=False)
def intra_may_beat(site: cython.pointer[Site], quant: cython.int, cost: cython.float) -> cython.bint:
    """False if it cannot, which a block or two usually shows without any levels being chosen."""
    picture = site.picture
    if picture.mpeg4:
        # It predicts levels from one block to the next, so their own bits are no bound.
        return True
    use_quant(site, quant)
    least: cython.float = picture.bit_cost * LEAST_INTRA_BITS
    transformed = cython.declare(int16_t[64])
    for block in range(6):
        plane: cython.int = max(block - 3, 0)
        source, stride = picture.source[plane] + site.offsets[block], picture.strides[plane]
        weight: cython.float = site.weights[block]
        dct_transform(transformed, source, stride, BLACK, 0)
        change: cython.float = quantise(picture, transformed, True, site.terms + block, cython.NULL)
        total: cython.int = dct_absolute_error(source, stride, BLACK, 0, 8)
        flat_error: cython.int = dct_squared_error(source, stride, BLACK, 0) - (total * total + 63 >> 6)
        least += weight * (flat_error + min(change, 0))
        if least > cost:
            return False
    return True


@cython.cfunc
@cython.exceptval(check=False)
def code_intra(site: cython.pointer[Site], quant: cython.int) -> cython.float:
    """Fills the macroblock's record, and returns its cost."""
    picture = site.picture
    record = picture.records + site.mb
    memset(record, 0, cython.sizeof(record[0]))
    record.kind, record.quant = INTRA, quant
    use_quant(site, quant)
    transformed = cython.declare(int16_t[64])
    cost: cython.float = 0
    for block in range(6):
        plane: cython.int = max(block - 3, 0)
        source, stride = picture.source[plane] + site.offsets[block], picture.strides[plane]
        levels: cython.pointer[int16_t] = record.levels[block]
        weight: cython.float = site.weights[block]
        dct_transform(transformed, source, stride, BLACK, 0)
        if quantise(picture, transformed, True, site.terms + block, levels) < 0:
            record.pattern |= 1 << block
        else:
            memset(levels, 0, cython.sizeof(transformed))
        total: cython.int = dct_absolute_error(source, stride, BLACK, 0, 8)
        scaler: cython.int = dc_scaler(picture, quant, block)
        level: cython.int = (total + 4 * scaler) // (8 * scaler)
        levels[0] = min(level, MAX_COEFFICIENT // scaler) if picture.mpeg4 else clamp(level, 1, 254)
        values = cython.declare(int16_t[64])
        _dequantise(values, levels, quant)
        values[0] = 0
        dc: cython.int = levels[0] * scaler
        # In quarters, which is the unit of twice a scaled coefficient.
        error: cython.int = 4 * dct_squared_error(source, stride, BLACK, 0) + dc * (4 * dc - total)
        for place in range(64):
            error += values[place] * cython.cast(int16_t, 4 * values[place] - transformed[place])
        cost += weight * error / 4
    return cost + picture.bit_cost * intra_bits(picture, site.mb)


@cython.cfunc
@cython.exceptval(check=False)
def code_inter(site: cython.pointer[Site], choice: cython.pointer[cython.const[Choice]]) -> cython.void:
    """Fills the macroblock's record, and leaves its prediction in the current frame."""
    picture = site.picture
    record = picture.records + site.mb
    record.kind, record.quant, record.pattern = choice.kind, choice.quant, choice.pattern
    memcpy(record.mv, choice.mv, cython.sizeof(record.mv))
    price_chroma(site, choice.mv, 0)
    for block in range(6):
        target = picture.current[max(block - 3, 0)] + site.offsets[block]
        if block < 4:
            moved = moved_luma(picture, site.offsets[block], choice.mv[block])
            dct_compensate(target, moved, picture.strides[0], 8, 0, 0, 0)
        if choice.pattern >> block & 1:
            memset(record.levels[block], 0, cython.sizeof(record.levels[block]))
            mv: Vector = choice.mv[block] if block < 4 else site.chroma_mv
            use_quant(site, choice.quant)
            residual_change(site, block, mv, record.levels[block])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dequantise(
    values: cython.pointer[int16_t], levels: cython.pointer[cython.const[int16_t]], quant: cython.int
) -> cython.void:
    step: int16_t = 2 * quant
    offset: int16_t = (quant - 1) | 1
    for place in range(64):
        level: int16_t = levels[place]
        values[place] = level * step + (-(level > 0) & offset) - (-(level < 0) & offset)


@cython.cfunc
@cython.exceptval(check=False)
def reconstruct(site: cython.pointer[cython.const[Site]]) -> cython.void:
    picture = site.picture
    record = picture.records + site.mb
    intra: cython.bint = record.kind == INTRA
    values = cython.declare(int16_t[64])
    for block in range(6):
        if intra or record.pattern >> block & 1:
            _dequantise(values, record.levels[block], record.quant)
            if intra:
                values[0] = record.levels[block][0] * dc_scaler(picture, record.quant, block)
            plane: cython.int = max(block - 3, 0)
            dct_reconstruct(
                picture.current[plane] + site.offsets[block], picture.strides[plane], values, not intra
            )
