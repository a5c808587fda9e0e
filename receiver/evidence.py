# mypy: ignore-errors
# ruff: noqa: F821
"""The spatial and temporal pixel tests of `best`: how unnatural a decoded macroblock looks.

Logarithms make the measures add up like log-likelihoods, so that one true edge in the scene cannot
outweigh many small false ones.
"""

import cython
from cython.cimports.codec.decoder import INTRA, MISSING
from cython.cimports.libc.math import log2f
from cython.cimports.libc.stdlib import abs
from cython.cimports.libc.string import memcpy
from cython.cimports.receiver.concealment.sampling import displaced, fetch, pack_block, sum_of_differences
from cython.cimports.receiver.grid import ABOVE, BELOW, LEFT, RIGHT, block_corner, block_origin, neighbour


@cython.cfunc
@cython.exceptval(check=False)
def measure(
    decoder: Decoder,
    frame: Frame,
    scene: cython.pointer[cython.const[Scene]],
    mb: cython.int,
    sides: cython.int,
    totals: cython.p_float,
) -> cython.void:
    """Adds to `totals`. Bit n of `sides` says that the neighbour on side n may be compared with."""
    plane: cython.int
    block: cython.int
    for plane in range(3):
        stride: cython.int = frame.strides[plane]
        origin: cython.p_uchar = block_origin(decoder, frame, plane, mb)
        size: cython.int = 8 if plane else 16
        noise: cython.float = scene.noise / 2 if plane else scene.noise
        outer: cython.float = 1
        half: cython.int
        for half in range(0, size, 8):
            if sides >> ABOVE & 1:
                outer *= _edge(origin + half, 1, stride, noise)
            if sides >> BELOW & 1:
                outer *= _edge(origin + size * stride + half, 1, stride, noise)
            if sides >> LEFT & 1:
                outer *= _edge(origin + half * stride, stride, 1, noise)
            if sides >> RIGHT & 1:
                outer *= _edge(origin + half * stride + size, stride, 1, noise)
        totals[CHROMA_EDGES if plane else OUTER_EDGES] += log2f(outer)
    if scene.previous != cython.NULL:
        changes = cython.declare(cython.float[2], [1, 1])
        for block in range(6):
            change: cython.int = block_change(decoder, frame, scene.previous, mb, block)
            changes[block > 3] *= 1 + change / ((32 if block > 3 else 64) * scene.noise)
        totals[LUMA_CHANGE] += log2f(changes[0])
        totals[CHROMA_CHANGE] += log2f(changes[1])

    stride = frame.strides[0]
    origin = block_origin(decoder, frame, 0, mb)
    inner: cython.float = 1
    texture: cython.float = 1
    for half in range(0, 16, 8):
        inner *= _edge(origin + 8 * stride + half, 1, stride, scene.noise)
        inner *= _edge(origin + half * stride + 8, stride, 1, scene.noise)
    for block in range(4):
        corner: cython.p_uchar = origin + (block >> 1) * 8 * stride + (block & 1) * 8
        texture *= 1 + variation(corner, stride) / (112 * scene.noise)
    totals[INNER_EDGES] += log2f(inner)
    totals[TEXTURE] += log2f(texture)
    totals[MOTION] += motion_oddness(decoder, scene.table, scene.previous, mb)


@cython.cfunc
@cython.exceptval(check=False)
def _edge(first: cython.p_uchar, along: cython.int, across: cython.int, noise: cython.float) -> cython.float:
    return 1 + step_across(first, along, across) / (16 * noise)


@cython.cfunc
@cython.exceptval(check=False)
def step_across(first: cython.p_uchar, along: cython.int, across: cython.int) -> cython.int:
    """The step into eight samples, beyond what the slopes on either side of it lead one to expect."""
    total: cython.int = 0
    index: cython.int
    for index in range(8):
        at: cython.p_uchar = first + index * along
        total += abs(3 * (at[0] - at[-across]) - (at[across] - at[-2 * across]))
    return total


@cython.cfunc
@cython.exceptval(check=False)
def variation(corner: cython.p_uchar, stride: cython.int) -> cython.int:
    """The sum of the 112 steps between neighbouring samples of a block."""
    block = cython.declare(cython.uchar[72])
    pack_block(corner, stride, block)
    # Repeating the last row makes both sums 64 long. The second then also steps from each row's end.
    memcpy(block + 64, block + 56, 8)
    total: cython.int = sum_of_differences(block, 0, block + 8, 0, 64, 1)
    total += sum_of_differences(block, 0, block + 1, 0, 64, 1)
    return total - sum_of_differences(block + 7, 8, block + 8, 8, 1, 8)


@cython.cfunc
@cython.exceptval(check=False)
def block_change(
    decoder: Decoder,
    frame: Frame,
    previous: cython.pointer[cython.const[Macroblock]],
    mb: cython.int,
    block: cython.int,
) -> cython.int:
    """A block's difference from the previous picture, still or moving on as it did."""
    actual = cython.declare(cython.uchar[64])
    earlier = cython.declare(cython.uchar[64])
    plane: cython.int = max(block - 3, 0)
    pack_block(block_corner(decoder, frame, block, mb), frame.strides[plane], actual)
    pack_block(block_corner(decoder, decoder.reference, block, mb), frame.strides[plane], earlier)
    difference: cython.int = sum_of_differences(actual, 0, earlier, 0, 64, 1)
    size: cython.int = 8 if plane else 16
    quarter: cython.int = 0 if plane else block
    mv_x: cython.int = previous[mb].mv[quarter][0]
    mv_y: cython.int = previous[mb].mv[quarter][1]
    if mv_x or mv_y:
        x: cython.int = size * (mb % decoder.mb_width) + 8 * (quarter & 1)
        y: cython.int = size * (mb // decoder.mb_width) + 8 * (quarter >> 1)
        fetch(displaced(decoder.reference, plane, x, y, mv_x, mv_y), 8, 8, earlier)
        difference = min(difference, sum_of_differences(actual, 0, earlier, 0, 64, 1))
    return difference


@cython.cfunc
@cython.exceptval(check=False)
def motion_oddness(
    decoder: Decoder,
    table: cython.pointer[cython.const[Macroblock]],
    previous: cython.pointer[cython.const[Macroblock]],
    mb: cython.int,
) -> cython.float:
    """How far its vector is from those above, below and a picture ago, which the syntax never uses."""
    own: cython.pointer[cython.const[Macroblock]] = table + mb
    if own.mode == INTRA:
        return 0
    product: cython.float = 1
    side: cython.int
    for side in range(3):
        other: cython.pointer[cython.const[Macroblock]] = cython.NULL
        if side == LEFT:
            other = previous + mb if previous != cython.NULL else cython.NULL
        elif neighbour(decoder, mb, side) >= 0:
            other = table + neighbour(decoder, mb, side)
        if other != cython.NULL and other.status != MISSING and other.mode != INTRA:
            product *= 1 + (abs(own.mv[0][0] - other.mv[3][0]) + abs(own.mv[0][1] - other.mv[3][1])) / 4.0
    return log2f(product)
