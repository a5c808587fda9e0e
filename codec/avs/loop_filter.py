# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""The loop filter, over the 8x8 block edges of a finished picture. It does not cross slices."""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.avs.records import COLUMNS, MAX_QUANT, ROWS, Prediction, Vector

from codec.avs import tables

ALPHAS = cython.declare(cython.int[64], tables.ALPHAS)
BETAS = cython.declare(cython.int[64], tables.BETAS)
CLIPS = cython.declare(cython.int[64], tables.CLIPS)
CHROMA_QUANTS = cython.declare(cython.int[64], tables.CHROMA_QUANTS)

Limits = cython.struct(alpha=cython.int, beta=cython.int, clip=cython.int)
# Steps through a plane, across and along an edge.
Course = cython.struct(across=cython.int, along=cython.int)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _smooth_side(
    near: cython.p_uchar, outwards: cython.int, facing: cython.int, gentle: cython.bint, luma: cython.bint
) -> cython.void:
    first: cython.int = near[0]
    second: cython.int = near[outwards]
    if gentle:
        near[0] = (second + 2 * first + facing + 2) >> 2
        if luma:
            near[outwards] = (2 * second + first + facing + 2) >> 2
    else:
        near[0] = (2 * second + first + facing + 2) >> 2


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _nudge(step: cython.int, slope: cython.int, clip: cython.int) -> cython.int:
    return clamp((3 * step + slope + 4) >> 3, -clip, clip)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _filter_run(
    at: cython.p_uchar, course: Course, limits: Limits, strong: cython.bint, luma: cython.bint
) -> cython.void:
    """One block's edge; `at` is the first sample behind it."""
    across: cython.int = course.across
    for _ in range(8 if luma else 4):
        p0: cython.int = at[-across]
        p1: cython.int = at[-2 * across]
        q0: cython.int = at[0]
        q1: cython.int = at[across]
        if abs(p0 - q0) < limits.alpha and abs(p1 - p0) < limits.beta and abs(q1 - q0) < limits.beta:
            p2: cython.int = at[-3 * across]
            q2: cython.int = at[2 * across]
            flat_before: cython.bint = abs(p2 - p0) < limits.beta
            flat_behind: cython.bint = abs(q2 - q0) < limits.beta
            if strong:
                small: cython.bint = abs(p0 - q0) < (limits.alpha >> 2) + 2
                _smooth_side(at - across, -across, q0, flat_before and small, luma)
                _smooth_side(at, across, p0, flat_behind and small, luma)
            else:
                change: cython.int = _nudge(q0 - p0, p1 - q1, limits.clip)
                p0, q0 = clamp(p0 + change, 0, 255), clamp(q0 - change, 0, 255)
                at[-across], at[0] = p0, q0
                if luma and flat_before:
                    at[-2 * across] = clamp(p1 + _nudge(p0 - p1, p2 - q0, limits.clip), 0, 255)
                if luma and flat_behind:
                    at[across] = clamp(q1 - _nudge(q1 - q0, p0 - q2, limits.clip), 0, 255)
        at += course.along


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _differ(one: cython.pointer[Vector], other: cython.pointer[Vector]) -> cython.bint:
    return (one.reference != other.reference) | (abs(one.x - other.x) >= 4) | (abs(one.y - other.y) >= 4)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _limits(one_quant: cython.int, other_quant: cython.int, offsets: Limits) -> Limits:
    quant: cython.int = (one_quant + other_quant + 1) >> 1
    index: cython.int = clamp(quant + offsets.alpha, 0, MAX_QUANT)
    return Limits(ALPHAS[index], BETAS[clamp(quant + offsets.beta, 0, MAX_QUANT)], CLIPS[index])


@cython.cfunc
@cython.exceptval(check=False)
def _filter_edge(
    picture: cython.pointer[Picture],
    column: cython.int,
    row: cython.int,
    split: cython.int,
    before: cython.pointer[Prediction],
    offsets: Limits,
) -> cython.void:
    """The edge between COLUMNS or ROWS: the macroblock's own if `before` is itself, else its outer one."""
    behind: cython.pointer[Prediction] = picture.predictions + row * picture.mb_width + column
    inner: cython.bint = before == behind
    strong: cython.bint = before.intra or behind.intra
    for half in range(2):
        block: cython.int = half * (3 - split) + (split if inner else 0)
        if not (
            strong
            or _differ(before.vectors[0] + (block ^ split), behind.vectors[0] + block)
            or _differ(before.vectors[1] + (block ^ split), behind.vectors[1] + block)
        ):
            continue
        x: cython.int = 16 * column + 8 * (block & 1)
        y: cython.int = 16 * row + 4 * (block & 2)
        stride: cython.int = picture.strides[0]
        course: Course = Course(1, stride) if split == COLUMNS else Course(stride, 1)
        limits: Limits = _limits(before.quant, behind.quant, offsets)
        _filter_run(picture.planes[0] + y * stride + x, course, limits, strong, True)
        if not inner:
            stride = picture.strides[1]
            course = Course(1, stride) if split == COLUMNS else Course(stride, 1)
            limits = _limits(CHROMA_QUANTS[before.quant], CHROMA_QUANTS[behind.quant], offsets)
            for plane in range(1, 3):
                _filter_run(
                    picture.planes[plane] + (y >> 1) * stride + (x >> 1), course, limits, strong, False
                )


@cython.cfunc
@cython.exceptval(check=False)
def filter_picture(
    picture: cython.pointer[Picture], alpha_offset: cython.int, beta_offset: cython.int
) -> cython.void:
    offsets: Limits = Limits(alpha_offset, beta_offset, 0)
    here: cython.pointer[Prediction] = picture.predictions
    for row in range(picture.mb_height):
        for column in range(picture.mb_width):
            if column:
                _filter_edge(picture, column, row, COLUMNS, here - 1, offsets)
            if here.shape & COLUMNS:
                _filter_edge(picture, column, row, COLUMNS, here, offsets)
            if row and here[-picture.mb_width].slice_row == here.slice_row:
                _filter_edge(picture, column, row, ROWS, here - picture.mb_width, offsets)
            if here.shape & ROWS:
                _filter_edge(picture, column, row, ROWS, here, offsets)
            here += 1
