# mypy: ignore-errors
# cython: infer_types=True
"""Lowers a block's levels wherever the bits saved outweigh the error added.

CAVLC's codes depend on each other too much for a trellis, so each step is priced by coding the block.
"""

import cython
from cython.cimports.codec.h264.macroblock_writer import block_bits
from cython.cimports.libc.stdlib import abs as magnitude
from cython.cimports.libc.string import memset

from codec.h264 import tables

ZIGZAG = cython.declare(cython.uchar[16])
ZIGZAG = tables.ZIGZAG
# One level seldom frees more bits than this, so a dearer step is not priced.
MOST_SAVED_BITS = cython.declare(cython.int, 14)


@cython.cfunc
@cython.exceptval(check=False)
def prune(
    levels: cython.p_short,
    steps: cython.p_const_int,
    size: cython.int,
    table: cython.int,
    bit_worth: cython.float,
    count: cython.p_int,
) -> cython.float:
    """Takes 4, 15 or 16 levels rounded to the nearest, and returns what they then gain over none.

    `steps` are the coefficients' magnitudes in 256ths of a step. Errors are in 256ths of its square.
    """
    bits: cython.int = block_bits(table, levels, size)
    removed: cython.float = 0
    count[0] = 0
    for place in range(size - 1, -1, -1):
        index: cython.int = ZIGZAG[place + 16 - size] if size > 4 else place
        level: cython.int = levels[index]
        if not level:
            continue
        added: cython.int = 2 * steps[index] - 256 * (2 * magnitude(level) - 1)
        if added < bit_worth * MOST_SAVED_BITS:
            levels[index] -= 1 if level > 0 else -1
            fewer: cython.int = block_bits(table, levels, size)
            if added < bit_worth * (bits - fewer):
                bits = fewer
            else:
                levels[index] = level
        kept: cython.float = magnitude(levels[index])
        removed += kept * (2 * steps[index] - 256 * kept)
        count[0] += levels[index] != 0
    gain: cython.float = removed - bit_worth * (bits - block_bits(table, cython.NULL, size))
    if gain > 0:
        return gain
    memset(levels, 0, (4 if size == 4 else 16) * cython.sizeof(cython.short))
    count[0] = 0
    return 0
