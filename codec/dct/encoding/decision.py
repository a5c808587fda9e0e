# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Chooses a macroblock's mode, vectors and quantiser by what each would really cost.

The cost of a bare prediction shortlists the vectors, since at these rates most blocks get no more.
"""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.dct.encoding.coding import code_inter, code_intra, intra_may_beat, reconstruct
from cython.cimports.codec.dct.encoding.pricing import (
    Choice,
    Price,
    Site,
    bare_luma,
    bare_macroblock,
    choose_pattern,
    enter,
    price_block,
    price_chroma,
)
from cython.cimports.codec.dct.encoding.records import (
    FOUR_VECTORS,
    MUST_BE_INTRA,
    NOT_CODED,
    ONE_VECTOR,
    Vector,
    dct_absolute_error,
    dct_squared_error,
    same,
    suited_quant,
    vector_bits,
    within,
)
from cython.cimports.codec.dct.encoding.search import beside, consider, descend, start_hunt
from cython.cimports.codec.dct.encoding.syntax import predicted_vector
from cython.cimports.libc.math import sqrt

NEVER = cython.declare(cython.float, 1e30)
BLACK = cython.declare(cython.uchar[8])
MAX_TRIED = cython.declare(cython.int, 32)
# A vector is priced in full if its bare cost is within this factor of the least so far.
SHORTLIST = cython.declare(cython.float, 1.12)
# Allows for sums that are rounded differently.
ROUNDING_MARGIN = cython.declare(cython.float, 1.001)
# Intra coding is tried if flat blocks are within this factor of the best prediction.
INTRA_MARGIN = cython.declare(cython.float, 2)
# Costs, in bits, that are too low for any vector, for four vectors, and for intra coding to beat.
CERTAIN_SKIP_BITS = cython.declare(cython.int, 10)
FOUR_VECTOR_BITS = cython.declare(cython.int, 35)
FEWEST_INTRA_BITS = cython.declare(cython.int[2], [60, 30])

# The search for one vector, for a whole macroblock or for one block.
Trial = cython.struct(
    predicted=Vector, quant=cython.int, least_bare=cython.float, count=cython.int, tried=Vector[32]
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_new(trial: cython.pointer[Trial], mv: Vector) -> cython.bint:
    for index in range(trial.count):
        if same(trial.tried[index], mv):
            return False
    if trial.count == MAX_TRIED:
        return False
    trial.tried[trial.count] = mv
    trial.count += 1
    return True


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _open_trial(trial: cython.pointer[Trial], predicted: Vector, quant: cython.int) -> cython.void:
    trial.predicted, trial.quant, trial.least_bare, trial.count = predicted, quant, NEVER, 0


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_skip(site: cython.pointer[Site], choice: cython.pointer[Choice]) -> cython.void:
    luma, errors = cython.declare(Price[4]), cython.declare(cython.int[4])
    choice.kind, choice.quant, choice.pattern = NOT_CODED, site.picture.quant, 0
    choice.cost = site.picture.bit_cost
    bare_macroblock(site, Vector(0, 0), NEVER, luma, errors)
    for block in range(4):
        choice.mv[block] = Vector(0, 0)
        choice.cost += luma[block].bare
    price_chroma(site, choice.mv, 0)
    choice.cost += site.chroma[0].bare + site.chroma[1].bare


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_vector(
    site: cython.pointer[Site], trial: cython.pointer[Trial], mv: Vector, best: cython.pointer[Choice]
) -> cython.void:
    mv = within(cython.address(site.reach), mv)
    if not _is_new(trial, mv):
        return
    choice = cython.declare(Choice)
    choice.kind, choice.quant = ONE_VECTOR, trial.quant
    choice.cost = site.picture.bit_cost * vector_bits(site.picture, mv, trial.predicted)
    luma, errors = cython.declare(Price[4]), cython.declare(cython.int[4])
    total: cython.float = choice.cost
    if not bare_macroblock(site, mv, ROUNDING_MARGIN * SHORTLIST * trial.least_bare - total, luma, errors):
        return
    for block in range(4):
        total += luma[block].bare
    if total > SHORTLIST * trial.least_bare:
        return
    trial.least_bare = min(trial.least_bare, total)
    for block in range(4):
        choice.mv[block] = mv
        luma[block] = price_block(site, block, mv, trial.quant, luma[block].bare, errors[block])
    price_chroma(site, choice.mv, trial.quant)
    choose_pattern(site, luma, cython.address(choice))
    if choice.cost < best.cost:
        best[0] = choice


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_one_vector(
    site: cython.pointer[Site], quant: cython.int, best: cython.pointer[Choice]
) -> cython.void:
    picture = site.picture
    state = cython.declare(Trial)
    trial = cython.address(state)
    _open_trial(trial, predicted_vector(picture, site.mb, 0), quant)
    best.cost = NEVER
    _weigh_vector(site, trial, picture.motion[site.mb], best)
    _weigh_vector(site, trial, trial.predicted, best)
    _weigh_vector(site, trial, Vector(0, 0), best)
    while True:
        centre: Vector = best.mv[0]
        for direction in range(8):
            _weigh_vector(site, trial, beside(centre, direction, 1), best)
        if same(centre, best.mv[0]):
            break
    if not best.pattern:
        return
    finest: cython.int = max(picture.quant - 2, picture.finest_quant)
    for other in range(finest, min(picture.quant + 2, picture.coarsest_quant) + 1):
        if other != quant:
            _open_trial(trial, trial.predicted, other)
            _weigh_vector(site, trial, centre, best)


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_block_vector(
    site: cython.pointer[Site],
    trial: cython.pointer[Trial],
    block: cython.int,
    mv: Vector,
    best: cython.pointer[Choice],
    best_price: cython.pointer[Price],
) -> cython.void:
    mv = within(cython.address(site.reach), mv)
    if not _is_new(trial, mv):
        return
    error = cython.declare(cython.int)
    cost: cython.float = site.picture.bit_cost * vector_bits(site.picture, mv, trial.predicted)
    bare: cython.float = bare_luma(site, block, mv, cython.address(error))
    if cost + bare > SHORTLIST * trial.least_bare:
        return
    trial.least_bare = min(trial.least_bare, cost + bare)
    price = price_block(site, block, mv, trial.quant, bare, error)
    cost += min(price.bare, price.coded)
    if cost < best.cost:
        best.mv[block], best.cost, best_price[0] = mv, cost, price


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_four_vectors(
    site: cython.pointer[Site], whole: Vector, best: cython.pointer[Choice]
) -> cython.void:
    """No type has both four vectors and a change of quantiser."""
    picture = site.picture
    choice, luma, state = cython.declare(Choice), cython.declare(Price[4]), cython.declare(Trial)
    trial = cython.address(state)
    bits: cython.int = 0
    so_far: cython.float = 0
    for block in range(4):
        _open_trial(trial, predicted_vector(picture, site.mb, block), picture.quant)
        bit_cost: cython.int = cython.cast(cython.int, sqrt(picture.bit_cost / site.weights[block]) / 2) + 1
        hunt = start_hunt(picture, site.offsets[block], 8, site.reach, trial.predicted, bit_cost)
        consider(cython.address(hunt), whole)
        consider(cython.address(hunt), trial.predicted)
        descend(cython.address(hunt), 2, 8)
        descend(cython.address(hunt), 1, 8)
        choice.cost = NEVER
        _weigh_block_vector(site, trial, block, hunt.best, cython.address(choice), luma + block)
        _weigh_block_vector(site, trial, block, trial.predicted, cython.address(choice), luma + block)
        _weigh_block_vector(site, trial, block, whole, cython.address(choice), luma + block)
        centre: Vector = choice.mv[block]
        for direction in range(4):
            mv = beside(centre, direction, 1)
            _weigh_block_vector(site, trial, block, mv, cython.address(choice), luma + block)
        so_far += choice.cost
        if so_far > best.cost:
            return
        picture.records[site.mb].mv[block] = choice.mv[block]
        bits += vector_bits(picture, choice.mv[block], trial.predicted)
    # Scattered vectors cost their neighbours about two bits, by predicting them less well.
    choice.kind, choice.quant, choice.cost = FOUR_VECTORS, picture.quant, picture.bit_cost * (bits + 2)
    price_chroma(site, choice.mv, picture.quant)
    choose_pattern(site, luma, cython.address(choice))
    if choice.cost < best.cost:
        best[0] = choice


@cython.cfunc
@cython.exceptval(check=False)
def _may_be_intra(site: cython.pointer[Site], best: cython.pointer[Choice]) -> cython.bint:
    """Intra coding has to beat a prediction from each block's mean, which it pays for."""
    picture = site.picture
    if best.cost < picture.bit_cost * FEWEST_INTRA_BITS[picture.mpeg4]:
        return False
    if picture.drift or not site.may_code:
        return True
    stride: cython.int = picture.strides[0]
    error = cython.declare(cython.int)
    flat: cython.float = 0
    predicted: cython.float = 0
    for block in range(4):
        source = picture.source[0] + site.offsets[block]
        total: cython.int = dct_absolute_error(source, stride, BLACK, 0, 8)
        flat += site.weights[block] * (dct_squared_error(source, stride, BLACK, 0) - (total * total >> 6))
        predicted += bare_luma(site, block, best.mv[block], cython.address(error))
    return flat < INTRA_MARGIN * predicted


@cython.cfunc
@cython.exceptval(check=False)
def _choose_inter(site: cython.pointer[Site], quant: cython.int, best: cython.pointer[Choice]) -> cython.void:
    picture = site.picture
    _weigh_skip(site, best)
    if best.cost < CERTAIN_SKIP_BITS * picture.bit_cost:
        return
    moved = cython.declare(Choice)
    _weigh_one_vector(site, quant, cython.address(moved))
    # A near tie goes to the skip, which a receiver conceals without error.
    if moved.cost + picture.bit_cost < best.cost:
        best[0] = moved
    if picture.mpeg4 and best.cost > FOUR_VECTOR_BITS * picture.bit_cost and best.kind != NOT_CODED:
        _weigh_four_vectors(site, moved.mv[0], best)


@cython.cfunc
@cython.exceptval(check=False)
def encode_macroblock(picture: cython.pointer[Picture], mb: cython.int) -> cython.void:
    """Fills its record, and reconstructs it in the current frame."""
    state, best = cython.declare(Site), cython.declare(Choice)
    site = cython.address(state)
    enter(site, picture, mb)
    quant: cython.int = clamp(suited_quant(picture, mb), picture.quant - 2, picture.quant + 2)
    if picture.intra or picture.rules[mb] == MUST_BE_INTRA:
        code_intra(site, quant)
    else:
        _choose_inter(site, quant, cython.address(best))
        may_win: cython.bint = _may_be_intra(site, cython.address(best)) and intra_may_beat(
            site, quant, ROUNDING_MARGIN * best.cost
        )
        if not (may_win and code_intra(site, quant) < best.cost):
            code_inter(site, cython.address(best))
    reconstruct(site)
