# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Chooses a block's levels for the least squared error plus weighted bits.

A code joins a level to the run of zeros before it, so this is a shortest path through the coefficients
that are large enough to be worth a level. Each may take its nearest level or the one below, and may be the
last or not. Errors are counted from that of a block with no levels, and intra DC is left out.

Most blocks are only priced, so the costs are found first, without branches, and the path afterwards.
"""

import cython
from cython.cimports.codec.dct.encoding.lanes import (
    Lanes,
    lanes_above,
    lanes_add,
    lanes_first,
    lanes_fold,
    lanes_least,
    lanes_load,
    lanes_multiply,
    lanes_pairs,
    lanes_second,
)
from cython.cimports.codec.dct.encoding.records import (
    MAX_COEFFICIENT,
    SCALE,
    TABLED_LEVELS,
    dct_beyond,
    dct_lowest_bit,
    ranks_of,
)
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.stdlib import abs as magnitude

H263_MAX_LEVEL = cython.declare(cython.int, 127)
NEVER = cython.declare(cython.float, 1e30)
# Looking for nodes to pass over costs more than it saves, until there are this many.
MANY_NODES = cython.declare(cython.int, 12)

Node = cython.struct(
    rank=cython.int,
    level=cython.int,
    changes=cython.float[2],  # in squared error, for the level and the one below
    bits=cython.p_const_float,  # by run
    costs=Lanes,  # of the best path to it, if it is not the last and if it is
    onward=Lanes,  # the first of these, until a later node costs less and makes this one useless
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _weigh_levels(
    node: cython.pointer[Node], scaled: cython.int, quant: cython.int, highest: cython.int
) -> cython.void:
    offset: cython.int = (quant - 1) | 1
    # Exact for so small a dividend, and the division leaves the caller's loop.
    nearest: cython.int = (min(scaled // SCALE + quant, MAX_COEFFICIENT) - offset) * ((1 << 17) // quant + 1) >> 18
    node.level = max(min(nearest, highest), 1)
    value: cython.int = 2 * quant * node.level + offset
    lower: cython.int = value - 2 * quant
    node.changes[0] = value * (4 * value - scaled) * cython.cast(cython.float, 0.25)
    node.changes[1] = lower * (4 * lower - scaled) * cython.cast(cython.float, 0.25)
    node.changes[1] += NEVER * ((node.level == 1) | (SCALE * value <= scaled))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _after(so_far: Lanes, changes: Lanes, price: Lanes, bits: cython.p_const_float) -> Lanes:
    return lanes_add(lanes_add(so_far, changes), lanes_multiply(price, lanes_load(bits)))


@cython.cfunc
@cython.exceptval(check=False)
def quantise(
    picture: cython.pointer[cython.const[Picture]],
    block: cython.pointer[cython.const[int16_t]],
    intra: cython.bint,
    quant: cython.int,
    bit_cost: cython.float,
    levels: cython.pointer[int16_t],
) -> cython.float:
    """The change in cost with at least one level, which is huge if none is worth trying.

    The levels go into the cleared block `levels`, unless that is null.
    """
    threshold: cython.float = min(least_worthwhile(quant, bit_cost), MAX_COEFFICIENT)
    places: uint64_t = dct_beyond(block, cython.cast(int16_t, SCALE * threshold)) >> intra << intra
    if not places:
        return NEVER
    codes = picture.codes
    ranks: uint64_t = ranks_of(codes, 0, places)
    highest: cython.int = MAX_COEFFICIENT if picture.mpeg4 else H263_MAX_LEVEL
    never, price, newest = lanes_pairs(NEVER, NEVER), lanes_pairs(bit_cost, bit_cost), lanes_pairs(0, 0)
    final: Lanes = never
    nodes = cython.declare(Node[65])
    nodes[0].rank, nodes[0].costs, nodes[0].onward = intra - 1, newest, newest
    end: cython.pointer[Node] = nodes + 1
    while ranks:
        end.rank = dct_lowest_bit(ranks)
        ranks &= ranks - 1
        _weigh_levels(end, magnitude(block[codes.scans[0][end.rank]]), quant, highest)
        end.bits = codes.event_bits[intra][min(end.level, TABLED_LEVELS)][0]
        end += 1
    first: cython.pointer[Node] = nodes
    node: cython.pointer[Node] = nodes + 1
    while node != end:
        changes: Lanes = lanes_pairs(node.changes[0], node.changes[1])
        bits: cython.p_const_float = node.bits + 4 * (node.rank - 1)
        least: Lanes = never
        before: cython.pointer[Node] = first
        while before != node - 1:
            before.onward = lanes_add(before.onward, lanes_above(before.onward, newest, never))
            least = lanes_least(least, _after(before.onward, changes, price, bits - 4 * before.rank))
            before += 1
        node.costs = lanes_fold(lanes_least(least, _after(newest, changes, price, bits - 4 * before.rank)))
        final = lanes_least(final, node.costs)
        node.onward = newest = lanes_first(node.costs)
        while node - first > MANY_NODES and lanes_second(first.onward) >= NEVER:
            first += 1
        node += 1
    if levels:
        node = nodes + 1
        while node != end - 1 and lanes_second(node.costs) != lanes_second(final):
            node += 1
        _retrace(nodes, node - nodes, bit_cost, codes.scans[0], block, levels)
    return lanes_second(final)


@cython.cfunc
@cython.exceptval(check=False)
def _retrace(
    nodes: cython.pointer[cython.const[Node]],
    index: cython.int,
    bit_cost: cython.float,
    scan: cython.p_const_uchar,
    block: cython.pointer[cython.const[int16_t]],
    levels: cython.pointer[int16_t],
) -> cython.void:
    """From the last node back. A tie goes to the nearest level, and then to the longest run."""
    is_last: cython.int = 1
    while index:
        node = nodes + index
        least: cython.float = NEVER
        chosen: cython.int = 0
        level: cython.int = node.level
        below: cython.int
        before: cython.int
        may_lower: cython.int = node.changes[1] < NEVER
        for below in range(may_lower, -1, -1):
            cheapest: cython.float = NEVER
            for before in range(index - 1, -1, -1):
                so_far: cython.float = lanes_second(lanes_first(nodes[before].costs))
                if so_far <= cheapest:
                    cheapest = so_far
                    bits: cython.float = node.bits[4 * (node.rank - nodes[before].rank - 1) + 2 * below + is_last]
                    cost: cython.float = so_far + node.changes[below] + bit_cost * bits
                    if cost <= least:
                        least, chosen, level = cost, before, node.level - below
        levels[scan[node.rank]] = level if block[scan[node.rank]] > 0 else -level
        index, is_last = chosen, 0
