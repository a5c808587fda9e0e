# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Vector prediction, and the vectors that are never sent: skipped, direct and symmetric ones.

`side` is 0 for forward vectors and 1 for backward ones.
"""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.avs.records import (
    ABOVE,
    ABOVE_LEFT,
    ABOVE_RIGHT,
    ABSENT,
    B_PICTURE,
    COLUMNS,
    LEFT,
    ROWS,
    UNUSED,
    WHOLE,
)

# Far beyond any picture, and small enough that scaling by a ratio of distances cannot overflow.
MAX_DERIVED = cython.declare(cython.int, 8191)


@cython.cfunc
@cython.exceptval(check=False)
def start_prediction(
    prediction: cython.pointer[Prediction], shape: cython.int, intra: cython.bint
) -> cython.void:
    prediction.shape, prediction.intra = shape, intra
    for block in range(4):
        prediction.vectors[0][block] = prediction.vectors[1][block] = Vector(0, 0, UNUSED)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _vector_at(
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    side: cython.int,
    x: cython.int,
    y: cython.int,
) -> Vector:
    """Of the block that lies x, y blocks from the macroblock's first."""
    needed: cython.int = LEFT if x < 0 else 0
    if y < 0:
        needed = ABOVE_LEFT if x < 0 else ABOVE_RIGHT if x > 1 else ABOVE
    if unit.neighbours & needed != needed or (x > 1 and y >= 0):
        return Vector(0, 0, ABSENT)
    owner: cython.pointer[Prediction] = unit.prediction + (y >> 1) * picture.mb_width + (x >> 1)
    return owner.vectors[side][2 * (y & 1) + (x & 1)]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _rescale(value: cython.int, factor: cython.int) -> cython.int:
    magnitude: cython.int = min((abs(value) * factor + 256) >> 9, MAX_DERIVED)
    return -magnitude if value < 0 else magnitude


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _at_distance(picture: cython.pointer[Picture], vector: Vector, reference: cython.int) -> Vector:
    factor: cython.int = picture.distances[reference] * (512 // picture.distances[vector.reference > 0])
    return Vector(_rescale(vector.x, factor), _rescale(vector.y, factor), reference)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _apart(one: Vector, other: Vector) -> cython.int:
    return abs(one.x - other.x) + abs(one.y - other.y)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _median(left: Vector, above: Vector, diagonal: Vector) -> Vector:
    """The corner of the triangle that faces its side of middling length."""
    facing_diagonal: cython.int = _apart(left, above)
    facing_left: cython.int = _apart(above, diagonal)
    middling: cython.int = clamp(
        _apart(diagonal, left), min(facing_diagonal, facing_left), max(facing_diagonal, facing_left)
    )
    return diagonal if middling == facing_diagonal else left if middling == facing_left else above


@cython.cfunc
@cython.exceptval(check=False)
def predict_vector(
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    side: cython.int,
    block: cython.int,
    shape: cython.int,
    reference: cython.int,
) -> Vector:
    """For the partition of that shape that starts at `block`."""
    x: cython.int = block & 1
    y: cython.int = block >> 1
    left: Vector = _vector_at(picture, unit, side, x - 1, y)
    above: Vector = _vector_at(picture, unit, side, x, y - 1)
    diagonal: Vector = _vector_at(picture, unit, side, x + (1 if shape & COLUMNS else 2), y - 1)
    if diagonal.reference == ABSENT:
        diagonal = _vector_at(picture, unit, side, x - 1, y - 1)
    if (left.reference >= 0) + (above.reference >= 0) + (diagonal.reference >= 0) <= 1:
        return Vector(left.x + above.x + diagonal.x, left.y + above.y + diagonal.y, reference)
    if shape in (ROWS, COLUMNS):
        favourite: Vector = (left if y else above) if shape == ROWS else (diagonal if x else left)
        if favourite.reference == reference:
            return favourite
    return _median(
        _at_distance(picture, left, reference),
        _at_distance(picture, above, reference),
        _at_distance(picture, diagonal, reference),
    )


@cython.cfunc
@cython.exceptval(check=False)
def mirror(picture: cython.pointer[Picture], vector: Vector) -> Vector:
    """The same steady motion, seen from a B picture's other reference."""
    other: cython.int = 1 - vector.reference
    factor: cython.int = picture.distances[other] * (512 // picture.distances[vector.reference])
    return Vector(
        clamp(-((vector.x * factor + 256) >> 9), -MAX_DERIVED, MAX_DERIVED),
        clamp(-((vector.y * factor + 256) >> 9), -MAX_DERIVED, MAX_DERIVED),
        other,
    )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _share(value: cython.int, distance: cython.int, inverse_span: cython.longlong) -> cython.int:
    magnitude: cython.int = min((inverse_span * (1 + abs(value) * distance) - 1) >> 14, MAX_DERIVED)
    return -magnitude if value < 0 else magnitude


@cython.cfunc
@cython.exceptval(check=False)
def _derive_direct(picture: cython.pointer[Picture], unit: cython.pointer[Unit]) -> cython.void:
    prediction: cython.pointer[Prediction] = unit.prediction
    colocated: cython.pointer[Prediction] = picture.colocated + (prediction - picture.predictions)
    if colocated.intra:
        for side in range(2):
            assign(prediction, side, 0, predict_vector(picture, unit, side, 0, WHOLE, side))
        return
    prediction.shape = colocated.shape
    earlier: cython.int = picture.distances[0]
    later: cython.int = picture.distances[1]
    for block in range(4):
        if block & colocated.shape == block:
            whole: Vector = colocated.vectors[0][block]
            inverse: cython.int = 16384 // picture.colocated_distances[whole.reference > 0]
            assign(
                prediction,
                0,
                block,
                Vector(_share(whole.x, earlier, inverse), _share(whole.y, earlier, inverse), 0),
            )
            assign(
                prediction,
                1,
                block,
                Vector(-_share(whole.x, later, inverse), -_share(whole.y, later, inverse), 1),
            )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _holds_still(vector: Vector) -> cython.bint:
    return vector.reference == ABSENT or (vector.reference == 0 and vector.x == 0 and vector.y == 0)


@cython.cfunc
@cython.exceptval(check=False)
def derive_skipped(picture: cython.pointer[Picture], unit: cython.pointer[Unit]) -> cython.void:
    """Sets the vectors of P_Skip or, in a B picture, those of B_Skip and direct mode."""
    start_prediction(unit.prediction, WHOLE, False)
    if picture.kind == B_PICTURE:
        _derive_direct(picture, unit)
    elif _holds_still(_vector_at(picture, unit, 0, -1, 0)) or _holds_still(
        _vector_at(picture, unit, 0, 0, -1)
    ):
        assign(unit.prediction, 0, 0, Vector(0, 0, 0))
    else:
        assign(unit.prediction, 0, 0, predict_vector(picture, unit, 0, 0, WHOLE, 0))
