# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Chooses how to code a macroblock: each candidate is coded in full, and weighed by its bits and error."""

import cython
from cython.cimports.codec.avs.encoding.overflow import prediction_overflows, vector_overflows
from cython.cimports.codec.avs.encoding.residual import code_inter, code_intra, distortion, weighted
from cython.cimports.codec.avs.inter import interpolate_luma, predict_inter
from cython.cimports.codec.avs.macroblock import write_macroblock
from cython.cimports.codec.avs.records import (
    BACKWARD,
    COLUMNS,
    DIRECT,
    FORWARD,
    I_PICTURE,
    P_PICTURE,
    QUARTERS,
    ROWS,
    SYMMETRIC,
    WHOLE,
    Picture,
    Prediction,
    Vector,
)
from cython.cimports.codec.avs.slices import reconstruct
from cython.cimports.codec.avs.vectors import assign, derive_skipped, mirror, predict_vector, start_prediction
from cython.cimports.codec.encoding.motion import Match, Search, search_motion
from cython.cimports.codec.encoding.writer import Writer, open_writer
from cython.cimports.libc.limits import INT_MAX

# What no macroblock of these kinds can be coded in: a cheaper one so far rules them out.
LEAST_INTER_BITS = cython.declare(cython.int, 6)
LEAST_SPLIT_BITS = cython.declare(cython.int, 24)
LEAST_INTRA_BITS = cython.declare(cython.int, 48)

Choice = cython.struct(cost=cython.int, unit=Unit, prediction=Prediction)


@cython.cfunc
@cython.exceptval(check=False)
def _offer(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], error: cython.int, best: cython.pointer[Choice]
) -> cython.void:
    counter: Writer = open_writer(cython.NULL, 0)
    if not unit.skipped:
        write_macroblock(cython.address(counter), coder.picture, unit, coder.quant, coder.running_quant)
    # A coded macroblock also ends a skip run, which takes a bit or so.
    cost: cython.int = error + coder.squared_per_bit * (counter.position + (not unit.skipped))
    if cost < best.cost and not prediction_overflows(coder.picture, unit):
        best.cost, best.unit, best.prediction = cost, unit[0], unit.prediction[0]


@cython.cfunc
@cython.exceptval(check=False)
def _offer_inter(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], best: cython.pointer[Choice]
) -> cython.void:
    predict_inter(coder.picture, unit)
    _offer(coder, unit, code_inter(coder, unit), best)


@cython.cfunc
@cython.exceptval(check=False)
def _offer_skipped(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], best: cython.pointer[Choice]
) -> cython.void:
    derive_skipped(coder.picture, unit)
    predict_inter(coder.picture, unit)
    error: cython.int = 0
    for block in range(6):
        error += weighted(coder, block, distortion(coder, unit, block))
    unit.skipped = True
    _offer(coder, unit, error, best)
    unit.skipped = False


@cython.cfunc
@cython.exceptval(check=False)
def _search(
    coder: cython.pointer[Coder],
    unit: cython.pointer[Unit],
    side: cython.int,
    block: cython.int,
    hint: Vector,
) -> cython.int:
    """Finds and assigns one partition's vector into `hint.reference`; returns its cost."""
    picture: cython.pointer[Picture] = coder.picture
    shape: cython.int = unit.prediction.shape
    predicted: Vector = predict_vector(picture, unit, side, block, shape, hint.reference)
    search = cython.declare(Search)
    search.source, search.reference = coder.source[0], picture.references[hint.reference][0]
    search.stride = picture.strides[0]
    search.frame_width, search.frame_height = 16 * picture.mb_width, 16 * picture.mb_height
    search.left, search.top = 16 * unit.column + 8 * (block & 1), 16 * unit.row + 4 * (block & 2)
    search.width, search.height = 8 if shape & COLUMNS else 16, 8 if shape & ROWS else 16
    search.predicted_x, search.predicted_y = predicted.x, predicted.y
    search.bit_cost = coder.absolute_per_bit
    search.interpolate = interpolate_luma
    starts = cython.declare(Match[2])
    # The row above is a good start even where a slice boundary hides it from the predictor.
    above: Vector = unit.prediction[-picture.mb_width].vectors[side][2] if unit.row else hint
    starts[0], starts[1] = Match(hint.x, hint.y, 0), Match(above.x, above.y, 0)
    found: Match = search_motion(cython.address(search), starts, 2)
    vector: Vector = Vector(found.x, found.y, hint.reference)
    if vector_overflows(picture, unit, block, vector):
        vector = Vector(found.x & ~1, found.y & ~1, hint.reference)
    assign(unit.prediction, side, block, vector)
    return found.cost


@cython.cfunc
@cython.exceptval(check=False)
def _search_shape(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], shape: cython.int, hint: Vector
) -> cython.int:
    start_prediction(unit.prediction, shape, False)
    cost: cython.int = 0
    for block in range(4):
        if block & shape == block:
            cost += _search(coder, unit, 0, block, hint) + 2 * coder.absolute_per_bit
    return cost


@cython.cfunc
@cython.exceptval(check=False)
def _offer_predicted(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], best: cython.pointer[Choice]
) -> cython.void:
    """Partitions are searched in the reference that suits the whole macroblock."""
    picture: cython.pointer[Picture] = coder.picture
    hint: Vector = picture.colocated[unit.prediction - picture.predictions].vectors[0][0]
    whole: Vector = hint
    whole_cost: cython.int = INT_MAX
    for reference in range(1 if picture.single_reference else 2):
        cost: cython.int = _search_shape(
            coder, unit, WHOLE, Vector(hint.x * (1 + reference), hint.y * (1 + reference), reference)
        )
        hint = unit.prediction.vectors[0][0]
        if cost < whole_cost:
            whole, whole_cost = hint, cost
            _offer_inter(coder, unit, best)
    if best.cost <= LEAST_SPLIT_BITS * coder.squared_per_bit:
        return
    for shape in range(COLUMNS, QUARTERS + 1):
        if _search_shape(coder, unit, shape, whole) < whole_cost:
            _offer_inter(coder, unit, best)


@cython.cfunc
@cython.exceptval(check=False)
def _offer_bidirectional(
    coder: cython.pointer[Coder], unit: cython.pointer[Unit], best: cython.pointer[Choice]
) -> cython.void:
    """The unit must hold the direct vectors."""
    prediction: cython.pointer[Prediction] = unit.prediction
    forward: Vector = prediction.vectors[0][0]
    backward: Vector = prediction.vectors[1][0]
    unit.directions[0] = DIRECT
    _offer_inter(coder, unit, best)

    unit.directions[0] = BACKWARD
    start_prediction(prediction, WHOLE, False)
    _search(coder, unit, 1, 0, backward)
    _offer_inter(coder, unit, best)

    unit.directions[0] = FORWARD
    _search_shape(coder, unit, WHOLE, forward)
    _offer_inter(coder, unit, best)

    unit.directions[0] = SYMMETRIC
    assign(prediction, 1, 0, mirror(coder.picture, prediction.vectors[0][0]))
    _offer_inter(coder, unit, best)


@cython.cfunc
@cython.exceptval(check=False)
def decide(coder: cython.pointer[Coder], unit: cython.pointer[Unit]) -> cython.void:
    """Fills a unit that has been placed, and reconstructs it."""
    unit.prediction.quant = coder.quant
    if coder.picture.kind == I_PICTURE:
        code_intra(coder, unit)
        return
    best = cython.declare(Choice)
    best.cost = INT_MAX
    _offer_skipped(coder, unit, cython.address(best))
    if best.cost <= LEAST_INTER_BITS * coder.squared_per_bit:
        unit.skipped = True
        return
    if coder.picture.kind == P_PICTURE:
        _offer_predicted(coder, unit, cython.address(best))
    else:
        _offer_bidirectional(coder, unit, cython.address(best))
    if best.cost > LEAST_INTRA_BITS * coder.squared_per_bit:
        _offer(coder, unit, code_intra(coder, unit), cython.address(best))
    unit[0] = best.unit
    unit.prediction[0] = best.prediction
    reconstruct(coder.picture, unit)
