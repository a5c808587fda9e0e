# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""The pixel loops of error tracking. Errors are squared, and summed over cells of 4x4 luma pixels.

Vectors are in quarter pixels, as int16 pairs of (x, y).
"""

import cython
import numpy as np
from cython.cimports.libc.string import memcpy


def carried(cells: object, vectors: object, whole_gain: cython.float, blurred_gain: cython.float) -> object:
    """What a picture with four vectors for each macroblock inherits from its reference's errors.

    They are multiplied by one gain where a vector is of whole pixels, and by the other where it is not.
    """
    rows: cython.int = cells.shape[0]
    columns: cython.int = cells.shape[1]
    before: bytes = cells.astype(np.float32).tobytes()
    moves: bytes = vectors.astype(np.int16).tobytes()
    if (rows | columns) & 3 or len(moves) != rows * columns:
        raise ValueError("expected four vectors for each macroblock")
    drift = open_drift(before, CELL_PIXELS * columns, CELL_PIXELS * rows)
    octets = bytearray(len(before))
    after = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
    pairs = cython.cast(cython.p_short, cython.cast(cython.p_char, moves))
    for row in range(rows):
        for column in range(columns):
            block: cython.int = (
                4 * ((row >> 2) * (columns >> 2) + (column >> 2)) + (row & 2) + (column >> 1 & 1)
            )
            x: cython.int = CELL_QUARTERS * column + pairs[2 * block]
            y: cython.int = CELL_QUARTERS * row + pairs[2 * block + 1]
            gain: cython.float = blurred_gain if (x | y) & 3 else whole_gain
            after[row * columns + column] = gain * inherited(cython.address(drift), x, y, 1)
    return np.frombuffer(octets, np.float32).reshape(rows, columns)


def mismatch(luma: object, reference: object, vectors: object) -> object:
    """The errors of a prediction with one vector for each macroblock and bilinear interpolation."""
    height: cython.int = luma.shape[0]
    width: cython.int = luma.shape[1]
    wanted: bytes = luma.tobytes()
    known: bytes = reference.tobytes()
    moves: bytes = vectors.astype(np.int16).tobytes()
    if (width | height) & 15 or not len(wanted) == len(known) == 64 * len(moves) == width * height:
        raise ValueError("expected two planes of whole macroblocks, and a vector for each")
    octets = bytearray(width * height // 16 * cython.sizeof(cython.float))
    cells = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
    pair = cython.cast(cython.p_short, cython.cast(cython.p_char, moves))
    patch = cython.declare(cython.uchar[289])
    top: cython.int
    left: cython.int
    for top in range(0, height, 16):
        for left in range(0, width, 16):
            _fetch(patch, known, width, height, left + (pair[0] >> 2), top + (pair[1] >> 2))
            pixels: cython.p_uchar = cython.cast(cython.p_uchar, wanted) + top * width + left
            _compare(cells + (top * width >> 4) + (left >> 2), pixels, width, patch, pair[0] & 3, pair[1] & 3)
            pair += 2
    return np.frombuffer(octets, np.float32).reshape(height >> 2, width >> 2)


@cython.cfunc
@cython.exceptval(check=False)
def _fetch(
    patch: cython.p_uchar,
    plane: cython.p_uchar,
    width: cython.int,
    height: cython.int,
    left: cython.int,
    top: cython.int,
) -> cython.void:
    """Seventeen pixels square, with the plane's edges extended."""
    for y in range(17):
        line: cython.p_uchar = plane + width * max(0, min(top + y, height - 1))
        if 0 <= left <= width - 17:
            memcpy(patch + 17 * y, line + left, 17)
        else:
            for x in range(17):
                patch[17 * y + x] = line[max(0, min(left + x, width - 1))]


@cython.cfunc
@cython.exceptval(check=False)
def _compare(
    cells: cython.p_float,
    pixels: cython.p_uchar,
    width: cython.int,
    patch: cython.p_uchar,
    right: cython.short,
    down: cython.short,
) -> cython.void:
    errors = cython.declare(cython.int[16])
    for y in range(16):
        for x in range(16):
            above: cython.short = (4 - right) * patch[x] + right * patch[x + 1]
            below: cython.short = (4 - right) * patch[x + 17] + right * patch[x + 18]
            sixteenths: cython.short = (4 - down) * above + down * below + 8
            difference: cython.short = pixels[x] - (sixteenths >> 4)
            errors[x] = (errors[x] if y & 3 else 0) + difference * difference
        if y & 3 == 3:
            for x in range(4):
                cells[x] = errors[4 * x] + errors[4 * x + 1] + errors[4 * x + 2] + errors[4 * x + 3]
            cells += width >> 2
        patch += 17
        pixels += width
