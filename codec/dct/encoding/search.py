# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""A predictive motion search to half a pixel, by absolute differences. Mode decision refines its vectors."""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.dct.encoding.records import (
    block_offset,
    dct_absolute_error,
    moved_luma,
    reach_of,
    same,
    vector_bits,
    within,
)

MAX_STEPS = cython.declare(cython.int, 16)
# A macroblock that matches worse than this, in bits, may have moved further than its neighbours suggest.
POOR_MATCH_BITS = cython.declare(cython.int, 250)
# One whose source has changed by less than this in absolute differences, which is noise, has not moved.
STILL = cython.declare(cython.int, 256)


@cython.cfunc
@cython.exceptval(check=False)
def consider(hunt: cython.pointer[Hunt], mv: Vector) -> cython.void:
    picture = hunt.picture
    mv = within(cython.address(hunt.reach), mv)
    column: cython.uint = mv.x - hunt.predicted.x + NEAR // 2
    row: cython.uint = mv.y - hunt.predicted.y + NEAR // 2
    if (column | row) < NEAR:
        if hunt.tried[row] >> column & 1:
            return
        hunt.tried[row] |= cython.cast(cython.uint, 1) << column
    cost: cython.int = hunt.bit_cost * vector_bits(picture, mv, hunt.predicted)
    if cost >= hunt.cost:
        return
    stride: cython.int = picture.strides[0]
    source, moved = picture.source[0] + hunt.offset, moved_luma(picture, hunt.offset, mv)
    if hunt.size == 16:
        cost += dct_absolute_error(source, stride, moved, stride, 16)
    else:
        cost += dct_absolute_error(source, stride, moved, stride, 8)
    if cost < hunt.cost:
        hunt.best, hunt.cost = mv, cost


@cython.cfunc
@cython.exceptval(check=False)
def descend(hunt: cython.pointer[Hunt], step: cython.int, directions: cython.int) -> cython.void:
    for _ in range(MAX_STEPS):
        centre: Vector = hunt.best
        for direction in range(directions):
            consider(hunt, beside(centre, direction, step))
        if same(centre, hunt.best):
            return


@cython.cfunc
@cython.exceptval(check=False)
def search_picture(picture: cython.pointer[Picture], bit_cost: cython.int) -> cython.void:
    """Replaces the last picture's `motion`, which serves for the neighbours still to come."""
    motion = picture.motion
    width: cython.int = picture.mb_width
    stride: cython.int = picture.strides[0]
    mb: cython.int
    for mb in range(picture.mb_count):
        offset: cython.int = block_offset(picture, mb, 0)
        if (
            dct_absolute_error(picture.source[0] + offset, stride, picture.last_luma + offset, stride, 16)
            < STILL
        ):
            motion[mb] = Vector(0, 0)
            continue
        left: Vector = motion[mb - 1] if mb % width else Vector(0, 0)
        above: Vector = motion[mb - width] if mb >= width else left
        diagonal: Vector = motion[mb - width + 1] if mb >= width else left
        median: Vector = Vector(
            clamp(diagonal.x, min(left.x, above.x), max(left.x, above.x)),
            clamp(diagonal.y, min(left.y, above.y), max(left.y, above.y)),
        )
        state = start_hunt(picture, offset, 16, reach_of(picture, mb), median, bit_cost)
        hunt = cython.address(state)
        consider(hunt, median)
        consider(hunt, Vector(0, 0))
        consider(hunt, left)
        consider(hunt, above)
        consider(hunt, diagonal)
        consider(hunt, motion[mb])
        consider(hunt, motion[min(mb + 1, picture.mb_count - 1)])
        consider(hunt, motion[min(mb + width, picture.mb_count - 1)])
        descend(hunt, 2, 4)
        if hunt.cost > POOR_MATCH_BITS * bit_cost:
            centre: Vector = hunt.best
            for ring in range(3):
                for direction in range(8):
                    consider(hunt, beside(centre, direction, 4 << ring))
            descend(hunt, 2, 8)
        descend(hunt, 1, 8)
        motion[mb] = hunt.best
