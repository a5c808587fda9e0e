# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""The pixel loops of error tracking. Errors are squared, and summed over cells of 4x4 luma pixels.

Vectors are in quarter pixels, as int16 pairs of (x, y).
"""

import cython
import numpy as np
from cython.cimports.libc.string import memcmp, memcpy

Plane = cython.struct(pixels=cython.p_const_uchar, width=cython.int, height=cython.int)


def carried(
    cells: object, vectors: object, mended: object, whole_gain: cython.float, blurred_gain: cython.float
) -> object:
    """What a picture with four vectors for each macroblock inherits from its reference's errors.

    They are multiplied by one gain where a vector is of whole pixels, and by the other where it is not.
    A macroblock that is flagged as `mended` inherits nothing.
    """
    rows: cython.int = cells.shape[0]
    columns: cython.int = cells.shape[1]
    before: bytes = cells.astype(np.float32, copy=False).tobytes()
    moves: bytes = vectors.astype(np.int16, copy=False).tobytes()
    flags: bytes = mended.tobytes()
    if (rows | columns) & 3 or not len(moves) == 16 * len(flags) == rows * columns:
        raise ValueError("expected four vectors and a flag for each macroblock")
    drift = open_drift(before, CELL_PIXELS * columns, CELL_PIXELS * rows)
    octets = bytearray(len(before))
    after = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
    pairs = cython.cast(cython.p_short, cython.cast(cython.p_char, moves))
    block: cython.int
    for block in range(4 * len(flags)):
        if cython.cast(cython.p_char, flags)[block >> 2]:
            continue
        top: cython.int = (block >> 2) // (columns >> 2) * 4 + (block & 2)
        left: cython.int = (block >> 2) % (columns >> 2) * 4 + 2 * (block & 1)
        x, y = pairs[2 * block], pairs[2 * block + 1]
        gain: cython.float = blurred_gain if (x | y) & 3 else whole_gain
        for row in range(top, top + 2):
            for column in range(left, left + 2):
                cell: cython.float = drift.cells[row * columns + column]
                if x | y:
                    cell = inherited(
                        cython.address(drift), CELL_QUARTERS * column + x, CELL_QUARTERS * row + y, 1
                    )
                after[row * columns + column] = gain * cell
    return np.ndarray((rows, columns), np.float32, octets)


def mismatch(luma: object, reference: object, vectors: object, others: object = None) -> object:
    """The errors of a prediction with one vector for each macroblock and bilinear interpolation.

    A macroblock takes its vector from the `others`, if there are any, unless that does worse.
    """
    height: cython.int = luma.shape[0]
    width: cython.int = luma.shape[1]
    wanted: bytes = luma.tobytes()
    known: bytes = reference.tobytes()
    moves: bytes = vectors.astype(np.int16, copy=False).tobytes()
    other_moves: bytes = moves if others is None else others.astype(np.int16, copy=False).tobytes()
    if (
        (width | height) & 15
        or len(moves) != len(other_moves)
        or not len(wanted) == len(known) == 64 * len(moves) == width * height
    ):
        raise ValueError("expected two planes of whole macroblocks, and a vector for each")
    octets = bytearray(width * height // 16 * cython.sizeof(cython.float))
    cells = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
    pair = cython.cast(cython.p_short, cython.cast(cython.p_char, moves))
    other = cython.cast(cython.p_short, cython.cast(cython.p_char, other_moves))
    plane: Plane = Plane(cython.cast(cython.p_uchar, known), width, height)
    errors = cython.declare(cython.int[32])
    top: cython.int
    left: cython.int
    for top in range(0, height, 16):
        for left in range(0, width, 16):
            pixels: cython.p_uchar = cython.cast(cython.p_uchar, wanted) + top * width + left
            total = _compare(errors, pixels, plane, left, top, other)
            chosen: cython.p_int = errors
            if memcmp(pair, other, 4) and _compare(errors + 16, pixels, plane, left, top, pair) < total:
                chosen += 16
            for row in range(4):
                for column in range(4):
                    cells[((top >> 2) + row) * (width >> 2) + (left >> 2) + column] = chosen[4 * row + column]
            pair += 2
            other += 2
    return np.ndarray((height >> 2, width >> 2), np.float32, octets)


@cython.cfunc
@cython.exceptval(check=False)
def _fetch(patch: cython.p_uchar, plane: Plane, left: cython.int, top: cython.int) -> cython.void:
    """Seventeen pixels square, with the plane's edges extended."""
    for y in range(17):
        line = plane.pixels + plane.width * max(0, min(top + y, plane.height - 1))
        if 0 <= left <= plane.width - 16:
            memcpy(patch + 17 * y, line + left, 16)
            patch[17 * y + 16] = line[min(left + 16, plane.width - 1)]
        else:
            for x in range(17):
                patch[17 * y + x] = line[max(0, min(left + x, plane.width - 1))]


@cython.cfunc
@cython.exceptval(check=False)
def _compare(
    cells: cython.p_int,
    pixels: cython.p_uchar,
    plane: Plane,
    left: cython.int,
    top: cython.int,
    mv: cython.p_short,
) -> cython.int:
    """Fills a macroblock's sixteen cells, and returns their sum. A compiler vectorises each loop."""
    left, top = left + (mv[0] >> 2), top + (mv[1] >> 2)
    right: cython.short = mv[0] & 3
    down: cython.short = mv[1] & 3
    patch = cython.declare(cython.uchar[289])
    origin: cython.p_const_uchar = patch
    stride: cython.Py_ssize_t = 17
    if 0 <= left <= plane.width - 17 and 0 <= top <= plane.height - 17:
        origin, stride = plane.pixels + top * plane.width + left, plane.width
    else:
        _fetch(patch, plane, left, top)
    across, squares = cython.declare(cython.short[272]), cython.declare(cython.ushort[256])
    x: cython.Py_ssize_t
    y: cython.Py_ssize_t
    for y in range(17):
        for x in range(16):
            across[16 * y + x] = (4 - right) * origin[x] + right * origin[x + 1]
        origin += stride
    for y in range(16):
        for x in range(16):
            sixteenths: cython.short = (4 - down) * across[16 * y + x] + down * across[16 * y + 16 + x] + 8
            difference: cython.short = pixels[x] - (sixteenths >> 4)
            squares[16 * y + x] = difference * difference
        pixels += plane.width
    columns = cython.declare(cython.int[64])
    for y in range(4):
        for x in range(16):
            top_square: cython.p_ushort = squares + 64 * y + x
            columns[16 * y + x] = top_square[0] + top_square[16] + top_square[32] + top_square[48]
    total: cython.int = 0
    for x in range(16):
        cells[x] = columns[4 * x] + columns[4 * x + 1] + columns[4 * x + 2] + columns[4 * x + 3]
        total += cells[x]
    return total
