# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Chooses a block's levels for the least squared error plus weighted bits.

A code joins a level to the run of zeros before it, so this is a shortest path through the coefficients
that are large enough to be worth a level. Errors are counted from that of a block with no levels.
"""

import cython
from cython.cimports.codec.dct.encoding.records import (
    MAX_COEFFICIENT,
    SCALE,
    TABLED_LEVELS,
    code_length,
    dct_beyond,
    dct_lowest_bit,
)
from cython.cimports.libc.stdint import uint32_t, uint64_t
from cython.cimports.libc.stdlib import abs as magnitude

H263_MAX_LEVEL = cython.declare(cython.int, 127)
NEVER = cython.declare(cython.float, 1e30)

Node = cython.struct(rank=cython.int, level=cython.int, before=cython.int, cost=cython.float)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _offer(
    node: cython.pointer[Node],
    rank: cython.int,
    level: cython.int,
    before: cython.int,
    cost: cython.float,
    traces: cython.bint,
) -> cython.void:
    """Most calls only price a block, and are spared the branch that keeping the path takes."""
    if traces and cost < node.cost:
        node.rank, node.level, node.before = rank, level, before
    node.cost = min(cost, node.cost)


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

    Intra DC is left out. The levels go into the cleared block `levels`, unless that is null.
    """
    threshold: cython.float = min(least_worthwhile(quant, bit_cost), MAX_COEFFICIENT)
    places: uint64_t = dct_beyond(block, cython.cast(int16_t, SCALE * threshold)) >> intra << intra
    if not places:
        return NEVER
    codes = picture.codes
    ranks: uint64_t = 0
    while places:
        ranks |= cython.cast(uint64_t, 1) << codes.zigzag_ranks[dct_lowest_bit(places)]
        places &= places - 1

    offset: cython.int = (quant - 1) | 1
    highest: cython.int = MAX_COEFFICIENT if picture.mpeg4 else H263_MAX_LEVEL
    traces: cython.bint = levels != cython.NULL
    nodes = cython.declare(Node[65])
    nodes[0] = Node(intra - 1, 0, 0, 0)
    count: cython.int = 1
    # The nodes that a later level may follow: one is dropped once a later node costs less.
    open_nodes = cython.declare(cython.int[65])
    open_nodes[0] = 0
    open_count: cython.int = 1
    final: Node = Node(0, 0, 0, NEVER)
    while ranks:
        rank: cython.int = dct_lowest_bit(ranks)
        ranks &= ranks - 1
        scaled: cython.int = magnitude(block[codes.scans[0][rank]])
        size: cython.float = cython.cast(cython.float, scaled) / cython.cast(cython.int, SCALE)
        level: cython.int = 1
        if scaled >= SCALE * (3 * quant + offset):
            level = min(scaled // SCALE + quant, MAX_COEFFICIENT) - offset
            level = min(level // (2 * quant), highest)
        best: Node = Node(rank, 0, 0, NEVER)
        while True:
            value: cython.float = 2 * quant * level + offset
            change: cython.float = value * (value - 2 * size)
            row: cython.int = min(level, TABLED_LEVELS - 1)
            continuing: cython.pointer[cython.const[uint32_t]] = codes.events[intra][0][row]
            closing: cython.pointer[cython.const[uint32_t]] = codes.events[intra][1][row]
            for index in range(open_count):
                before: cython.int = open_nodes[index]
                run: cython.int = rank - nodes[before].rank - 1
                so_far: cython.float = nodes[before].cost + change
                _offer(
                    cython.address(best),
                    rank,
                    level,
                    before,
                    so_far + bit_cost * code_length(continuing[run]),
                    traces,
                )
                _offer(
                    cython.address(final),
                    rank,
                    level,
                    before,
                    so_far + bit_cost * code_length(closing[run]),
                    traces,
                )
            if level == 1 or value <= size:
                break
            level -= 1
        while open_count and nodes[open_nodes[open_count - 1]].cost > best.cost:
            open_count -= 1
        nodes[count], open_nodes[open_count] = best, count
        count += 1
        open_count += 1

    node: Node = final
    while node.level:
        place: cython.int = codes.scans[0][node.rank]
        levels[place] = node.level if block[place] > 0 else -node.level
        node = nodes[node.before]
    return final.cost
