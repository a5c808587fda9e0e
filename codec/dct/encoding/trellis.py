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
    lanes_store,
    lanes_subtract,
)
from cython.cimports.codec.dct.encoding.records import (
    MAX_COEFFICIENT,
    SCALE,
    SCALE_BITS,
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
    changes=Lanes,  # in squared error, for the level and the one below
    bits=cython.p_const_float,  # less four times the rank of the node before
    costs=Lanes,  # of the best path to it, if it is not the last and if it is
    onward=Lanes,  # the first of these, until a later node costs less and makes this one useless
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _list_nodes(
    picture: cython.pointer[cython.const[Picture]],
    block: cython.pointer[cython.const[int16_t]],
    ranks: uint64_t,
    intra: cython.bint,
    quant: cython.int,
    node: cython.pointer[Node],
) -> cython.pointer[Node]:
    """Returns the end of the list. A level below is only tried where the nearest overshoots."""
    scan: cython.p_const_uchar = picture.codes.scans[0]
    bits: cython.p_const_float = cython.address(picture.codes.event_bits[intra][0][0][0])
    offset: cython.int = (quant - 1) | 1
    highest: cython.int = min(
        (MAX_COEFFICIENT - offset) // (2 * quant), MAX_COEFFICIENT if picture.mpeg4 else H263_MAX_LEVEL
    )
    # Multiplying by this is exact for so small a dividend, and much quicker than dividing.
    reciprocal: cython.int = (1 << 17) // quant + 1
    unit: cython.float = 1.0 / cython.cast(cython.int, SCALE)
    steps, offsets = lanes_pairs(2 * quant, 2 * quant), lanes_pairs(offset, offset - 2 * quant)
    never, overshoots = lanes_pairs(NEVER, NEVER), lanes_pairs(NEVER, 2 * quant - unit / 2)
    while ranks:
        node.rank = dct_lowest_bit(ranks)
        ranks &= ranks - 1
        scaled: cython.int = magnitude(block[scan[node.rank]])
        nearest: cython.int = ((scaled >> SCALE_BITS) + quant - offset) * reciprocal >> 18
        node.level = max(min(nearest, highest), 1)
        node.bits = bits + 4 * (64 * min(node.level, TABLED_LEVELS) + node.rank - 1)
        sizes: Lanes = lanes_multiply(lanes_pairs(scaled, scaled), lanes_pairs(unit, unit))
        values: Lanes = lanes_add(lanes_multiply(lanes_pairs(node.level, node.level), steps), offsets)
        changes: Lanes = lanes_multiply(values, lanes_subtract(values, lanes_add(sizes, sizes)))
        node.changes = lanes_add(changes, lanes_above(sizes, lanes_add(values, overshoots), never))
        node += 1
    return node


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
    terms: cython.pointer[cython.const[Terms]],
    levels: cython.pointer[int16_t],
) -> cython.float:
    """The change in cost with at least one level, which is huge if none is worth trying.

    The levels go into the cleared block `levels`, unless that is null.
    """
    threshold: cython.float = min(terms.least, MAX_COEFFICIENT)
    places: uint64_t = dct_beyond(block, cython.cast(int16_t, SCALE * threshold)) >> intra << intra
    if not places:
        return NEVER
    codes, quant, bit_cost = picture.codes, terms.quant, terms.bit_cost
    never, price, newest = lanes_pairs(NEVER, NEVER), lanes_pairs(bit_cost, bit_cost), lanes_pairs(0, 0)
    final: Lanes = never
    nodes = cython.declare(Node[65])
    nodes[0].rank, nodes[0].costs, nodes[0].onward = intra - 1, newest, newest
    end: cython.pointer[Node] = _list_nodes(
        picture, block, ranks_of(codes, 0, places), intra, quant, nodes + 1
    )
    first: cython.pointer[Node] = nodes
    node: cython.pointer[Node] = nodes + 1
    while node != end:
        changes, bits = node.changes, node.bits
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
        changes = cython.declare(cython.float[4])
        lanes_store(changes, node.changes)
        may_lower: cython.int = node.level > 1 and changes[2] < NEVER
        for below in range(may_lower, -1, -1):
            cheapest: cython.float = NEVER
            for before in range(index - 1, -1, -1):
                so_far: cython.float = lanes_second(lanes_first(nodes[before].costs))
                if so_far <= cheapest:
                    cheapest = so_far
                    bits: cython.float = node.bits[2 * below + is_last - 4 * nodes[before].rank]
                    cost: cython.float = so_far + changes[2 * below] + bit_cost * bits
                    if cost <= least:
                        least, chosen, level = cost, before, node.level - below
        levels[scan[node.rank]] = level if block[scan[node.rank]] > 0 else -level
        index, is_last = chosen, 0
