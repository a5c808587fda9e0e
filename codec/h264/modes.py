# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Chooses how to code a macroblock.

Cheap measures shortlist the candidates; each is then really coded, and the least error plus weighted
bits wins. Data are embedded only when the winner is coded again, so that they do not sway the choice.
"""

import cython
from cython.cimports.codec.encoding.drift import inherited
from cython.cimports.codec.encoding.motion import Match, Search, sad, satd, search_motion, ssd
from cython.cimports.codec.encoding.writer import open_writer, unsigned_length
from cython.cimports.codec.h264.inter import compensate, interpolate
from cython.cimports.codec.h264.intra import (
    allows_4x4,
    allows_whole,
    as_luma_mode,
    block_neighbours,
    fill_pool,
    predict_4x4,
    predict_16x16,
    predict_chroma,
)
from cython.cimports.codec.h264.macroblock import (
    I_4X4,
    I_16X16,
    I_PCM,
    MAX_QUANT,
    P_8X8,
    P_16X16,
    P_SKIP,
    Partition,
    Vector,
    block_in_order,
    corner_block,
    luma_block,
    partition,
    partition_count,
    place_vector,
    predicted_mode,
    predicted_vector,
    set_reference,
    skip_vector,
    start_macroblock,
)
from cython.cimports.codec.h264.macroblock_writer import write_macroblock
from cython.cimports.codec.h264.quantise import quantise_chroma, quantise_intra_block, quantise_luma
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.libc.stdlib import abs as magnitude
from cython.cimports.libc.string import memcpy

NEVER = cython.declare(cython.int, 0x7FFFFFFF)
# The standard's bound on a macroblock; raw samples always fit.
MAX_MACROBLOCK_BITS = cython.declare(cython.int, 3200)
# No coded macroblock is shorter, so a skip that costs less cannot be beaten.
FEWEST_CODED_BITS = cython.declare(cython.int, 12)
# Under this cost, in bits, a whole macroblock's match is too good for a division to pay.
DIVISION_BITS = cython.declare(cython.int, 60)
# Where quarters cost this many bits more than the whole, halves can gain little and are not tried.
FUTILE_QUARTERS_BITS = cython.declare(cython.int, 12)
# A quantiser this near to the one in force is seldom worth the bits of the change.
NEAR_QUANTS = cython.declare(cython.int, 2)

Choice = cython.struct(
    kind=cython.int,
    reference=cython.int,
    quant=cython.int,
    has_levels=cython.bint,
    mv=Vector[4],
    luma_mode=cython.int,
    chroma_mode=cython.int,
    cost=cython.double,
    inherited=cython.double,
)


@cython.cfunc
@cython.exceptval(check=False)
def _absolute_bit_cost(draft: cython.pointer[Draft]) -> cython.int:
    return max(1, cython.cast(cython.int, 0.9 * sqrt(draft.terms.bit_cost / 0.7) + 0.5))


@cython.cfunc
@cython.exceptval(check=False)
def _best_block_mode(
    draft: cython.pointer[Draft], block: cython.int, pool: cython.p_uchar, usable: cython.int
) -> cython.int:
    site = cython.address(draft.site)
    source: cython.p_uchar = draft.source[0] + (luma_block(site, block) - site.planes[0])
    likeliest = predicted_mode(site, block)
    predicted = cython.declare(cython.uchar[16])
    bit_cost = _absolute_bit_cost(draft)
    best: cython.int = 0
    least: cython.int = NEVER
    for mode in range(9):
        if allows_4x4(usable, mode):
            predict_4x4(predicted, 4, pool, mode)
            cost: cython.int = (
                satd(source, site.stride, predicted, 4, 4, 4) + 3 * (mode != likeliest) * bit_cost
            )
            if cost < least:
                best, least = mode, cost
    return best


@cython.cfunc
@cython.exceptval(check=False)
def _code_blocks(draft: cython.pointer[Draft]) -> cython.void:
    site = cython.address(draft.site)
    pool = cython.declare(cython.uchar[48])
    for index in range(16):
        block = block_in_order(index)
        usable = block_neighbours(site.usable, block)
        fill_pool(pool, luma_block(site, block), site.stride, usable)
        site.here.modes[block] = _best_block_mode(draft, block, pool, usable)
        predict_4x4(luma_block(site, block), site.stride, pool, site.here.modes[block])
        quantise_intra_block(draft, block)


@cython.cfunc
@cython.exceptval(check=False)
def _code_motion(
    draft: cython.pointer[Draft], pictures: cython.pointer[Pictures], choice: cython.pointer[Choice]
) -> cython.void:
    site = cython.address(draft.site)
    set_reference(site.here, Partition(0, 0, 4, 4), choice.reference, choice.reference)
    for index in range(partition_count(choice.kind)):
        part = partition(choice.kind, index, 4)
        mv, predicted = choice.mv[index], predicted_vector(site, part, choice.reference)
        draft.differences[index] = Vector(mv.x - predicted.x, mv.y - predicted.y)
        place_vector(site, part, mv)
        compensate(site, pictures.references[choice.reference], part, mv)


@cython.cfunc
@cython.exceptval(check=False)
def _code(
    draft: cython.pointer[Draft], pictures: cython.pointer[Pictures], choice: cython.pointer[Choice]
) -> cython.int:
    """Leaves the reconstruction in the frame, and returns its bits."""
    site, residual = cython.address(draft.site), cython.address(draft.residual)
    start_macroblock(site, choice.kind)
    site.here.quant = choice.quant
    residual.pattern, residual.luma_mode, residual.chroma_mode = 0, choice.luma_mode, choice.chroma_mode
    if choice.kind < I_4X4:
        _code_motion(draft, pictures, choice)
    else:
        predict_chroma(site, choice.chroma_mode)
    if choice.kind == P_SKIP:
        return 0
    if choice.kind == I_4X4:
        _code_blocks(draft)
    else:
        if choice.kind == I_16X16:
            predict_16x16(site, choice.luma_mode)
        quantise_luma(draft)
    quantise_chroma(draft)
    counter = open_writer(cython.NULL, 0)
    write_macroblock(cython.address(counter), draft)
    return counter.position + (not draft.in_intra_slice)


@cython.cfunc
@cython.exceptval(check=False)
def _weigh(
    draft: cython.pointer[Draft],
    pictures: cython.pointer[Pictures],
    choice: cython.pointer[Choice],
    best: cython.pointer[Choice],
) -> cython.void:
    site = cython.address(draft.site)
    choice.cost = draft.terms.bit_cost * _code(draft, pictures, choice)
    choice.has_levels, choice.inherited = draft.residual.pattern or choice.kind == I_16X16, 0
    stride: cython.int = site.stride
    for plane in range(1, 3):
        error: cython.double = ssd(draft.source[plane], stride >> 1, site.planes[plane], stride >> 1)
        choice.cost += draft.terms.chroma_weight * error
    drift = pictures.drifts + choice.reference
    for index in range(4):
        corner: cython.int = 8 * (index & 1) + 4 * (index & 2) * stride
        error = ssd(draft.source[0] + corner, stride, site.planes[0] + corner, stride)
        choice.cost += draft.terms.weights[index] * error
        if drift.cells and choice.kind < I_4X4:
            mv = site.here.mv[corner_block(index)]
            x: cython.int = 4 * (site.x + 8 * (index & 1)) + mv.x
            y: cython.int = 4 * (site.y + 8 * (index >> 1)) + mv.y
            choice.inherited += draft.terms.weights[index] * inherited(drift, x, y, 2)
    choice.cost += choice.inherited
    if choice.cost < best.cost:
        best[0] = choice[0]


@cython.cfunc
@cython.exceptval(check=False)
def _search(
    draft: cython.pointer[Draft],
    pictures: cython.pointer[Pictures],
    choice: cython.pointer[Choice],
    starts: cython.pointer[Match],
    start_count: cython.int,
) -> cython.int:
    """Finds the vectors of the choice's partitions, and returns their cost."""
    site = cython.address(draft.site)
    search = cython.declare(Search)
    search.source, search.reference, search.stride = (
        pictures.source[0],
        pictures.references[choice.reference][0],
        site.stride,
    )
    search.frame_width, search.frame_height = 16 * site.canvas.mb_width, 16 * site.canvas.mb_height
    search.bit_cost, search.interpolate = _absolute_bit_cost(draft), interpolate
    start_macroblock(site, choice.kind)
    set_reference(site.here, Partition(0, 0, 4, 4), choice.reference, choice.reference)
    cost: cython.int = search.bit_cost * (unsigned_length(choice.kind) + 4 * (choice.kind == P_8X8))
    for index in range(partition_count(choice.kind)):
        part = partition(choice.kind, index, 4)
        predicted = predicted_vector(site, part, choice.reference)
        search.left, search.top = site.x + 4 * part.x, site.y + 4 * part.y
        search.width, search.height = 4 * part.width, 4 * part.height
        search.predicted_x, search.predicted_y = predicted.x, predicted.y
        found = search_motion(cython.address(search), starts, start_count)
        choice.mv[index] = Vector(found.x, found.y)
        place_vector(site, part, choice.mv[index])
        cost += found.cost
    return cost


@cython.cfunc
@cython.exceptval(check=False)
def _nearby_vectors(draft: cython.pointer[Draft], starts: cython.pointer[Match]) -> cython.void:
    """Of the macroblock and those above and below it, in this picture or still the last, in any slice."""
    site = cython.address(draft.site)
    width = site.canvas.mb_width
    for index in range(3):
        row: cython.int = max(0, min((site.y >> 4) + index - 1, site.canvas.mb_height - 1))
        mv = site.canvas.infos[row * width + (site.x >> 4)].mv[5]
        starts[index] = Match(mv.x, mv.y, 0)


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_moved(
    draft: cython.pointer[Draft],
    pictures: cython.pointer[Pictures],
    best: cython.pointer[Choice],
    reference: cython.int,
    starts: cython.pointer[Match],
) -> cython.int:
    """Returns the best match's cost. There are three `starts`, of which the first is overwritten."""
    bit_cost = _absolute_bit_cost(draft)
    choice: Choice = best[0]
    choice.kind, choice.reference = P_16X16, reference
    least = _search(draft, pictures, cython.address(choice), starts, 3)
    _weigh(draft, pictures, cython.address(choice), best)
    starts[0] = Match(choice.mv[0].x, choice.mv[0].y, 0)
    whole_cost = least
    for kind in range(P_8X8, P_16X16 if least > DIVISION_BITS * bit_cost else P_8X8, -1):
        choice.kind = kind
        cost = _search(draft, pictures, cython.address(choice), starts, 3)
        if cost < least + (least >> 3):
            _weigh(draft, pictures, cython.address(choice), best)
        least = min(least, cost)
        if kind == P_8X8 and cost > whole_cost + FUTILE_QUARTERS_BITS * bit_cost:
            break
    return least


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_inter(
    draft: cython.pointer[Draft], pictures: cython.pointer[Pictures], best: cython.pointer[Choice]
) -> cython.int:
    """Returns the best match's cost, or 0 if a skip is certain."""
    fewest: cython.double = draft.terms.bit_cost * FEWEST_CODED_BITS
    starts = cython.declare(Match[3])
    _nearby_vectors(draft, starts)
    choice: Choice = best[0]
    choice.kind, choice.mv[0] = P_SKIP, skip_vector(cython.address(draft.site))
    _weigh(draft, pictures, cython.address(choice), best)
    if best.cost < fewest:
        return 0
    least = _weigh_moved(draft, pictures, best, 0, starts)
    if draft.is_thorough and (starts[0].x != choice.mv[0].x or starts[0].y != choice.mv[0].y):
        choice.kind = P_16X16
        _weigh(draft, pictures, cython.address(choice), best)
    if draft.has_older and choice.inherited + best.inherited > fewest:
        # Steady motion has gone further since the older picture.
        starts[0] = Match(starts[0].x * pictures.older_age, starts[0].y * pictures.older_age, 0)
        _weigh_moved(draft, pictures, best, 1, starts)
    return least


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_quants(
    draft: cython.pointer[Draft], pictures: cython.pointer[Pictures], best: cython.pointer[Choice]
) -> cython.void:
    choice: Choice = best[0]
    tried: cython.int = choice.quant
    quants = cython.declare(
        cython.int[3], [draft.running_quant, draft.terms.quant - 1, draft.terms.quant + 2]
    )
    for quant in quants:
        if quant != tried and 0 <= quant <= MAX_QUANT:
            choice.quant = quant
            _weigh(draft, pictures, cython.address(choice), best)


@cython.cfunc
@cython.exceptval(check=False)
def _best_whole_mode(draft: cython.pointer[Draft], choice: cython.pointer[Choice]) -> cython.int:
    site = cython.address(draft.site)
    least: cython.int = NEVER
    for mode in range(4):
        if allows_whole(site.usable, mode):
            predict_16x16(site, mode)
            cost = satd(draft.source[0], site.stride, site.planes[0], site.stride, 16, 16)
            if cost < least:
                choice.luma_mode, least = mode, cost
    return least


@cython.cfunc
@cython.exceptval(check=False)
def _best_chroma_mode(draft: cython.pointer[Draft], choice: cython.pointer[Choice]) -> cython.void:
    site = cython.address(draft.site)
    least: cython.int = NEVER
    for mode in range(4):
        if allows_whole(site.usable, as_luma_mode(mode)):
            predict_chroma(site, mode)
            cost: cython.int = _absolute_bit_cost(draft) * unsigned_length(mode)
            for plane in range(1, 3):
                cost += sad(draft.source[plane], site.stride >> 1, site.planes[plane], site.stride >> 1, 8, 8)
            if cost < least:
                choice.chroma_mode, least = mode, cost


@cython.cfunc
@cython.exceptval(check=False)
def _weigh_intra(
    draft: cython.pointer[Draft],
    pictures: cython.pointer[Pictures],
    best: cython.pointer[Choice],
    inter_cost: cython.int,
) -> cython.void:
    choice: Choice = best[0]
    # Small blocks seldom more than halve the error of a whole one.
    if _best_whole_mode(draft, cython.address(choice)) >> 1 > inter_cost:
        return
    _best_chroma_mode(draft, cython.address(choice))
    for kind in range(I_4X4, I_16X16 + 1):
        choice.kind = kind
        _weigh(draft, pictures, cython.address(choice), best)


@cython.cfunc
@cython.exceptval(check=False)
def _copy_samples(draft: cython.pointer[Draft]) -> cython.void:
    site = cython.address(draft.site)
    start_macroblock(site, I_PCM)
    site.here.quant = 0
    for plane in range(3):
        shift: cython.int = plane > 0
        for row in range(16 >> shift):
            start: cython.int = row * (site.stride >> shift)
            memcpy(site.planes[plane] + start, draft.source[plane] + start, 16 >> shift)


@cython.cfunc
@cython.exceptval(check=False)
def encode_macroblock(
    draft: cython.pointer[Draft], pictures: cython.pointer[Pictures], intra: cython.bint
) -> cython.void:
    """Leaves the draft ready to be written. With `intra` it has no other choice."""
    site = cython.address(draft.site)
    for plane in range(3):
        draft.source[plane] = pictures.source[plane] + (site.planes[plane] - site.canvas.planes[plane])
    cargo = draft.cargo
    draft.cargo.count = 0
    best = cython.declare(Choice)
    best.luma_mode, best.chroma_mode, best.reference, best.cost = 0, 0, 0, INFINITY
    is_near: cython.bint = magnitude(draft.terms.quant - draft.running_quant) <= NEAR_QUANTS
    best.quant = draft.running_quant if is_near else draft.terms.quant
    inter_cost: cython.int = NEVER if intra else _weigh_inter(draft, pictures, cython.address(best))
    if not intra and best.inherited > draft.terms.bit_cost * FEWEST_CODED_BITS:
        # However good the match, it is with a damaged picture.
        inter_cost = NEVER
    if inter_cost:
        _weigh_intra(draft, pictures, cython.address(best), inter_cost)
    if draft.is_thorough and best.has_levels:
        _weigh_quants(draft, pictures, cython.address(best))
    draft.cargo = cargo
    if _code(draft, pictures, cython.address(best)) > MAX_MACROBLOCK_BITS:
        draft.cargo = cargo
        _copy_samples(draft)
    elif not (draft.residual.pattern or best.kind == I_16X16):
        site.here.quant = draft.running_quant
