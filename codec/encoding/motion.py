# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""Block distortion, and a predictive motion search to a quarter pixel.

The search walks downhill from the best of the given starts, so its cost hardly depends on its range.
The codec supplies the interpolation filter.
"""

import cython
from cython.cimports.codec.encoding.writer import signed_code, unsigned_length
from cython.cimports.libc.stdlib import abs as magnitude
from cython.cimports.libc.string import memcpy

# The lowest H.264 level allows vertical vectors under 64 pixels.
RANGE_PIXELS = cython.declare(cython.int, 62)
# How far a block may leave the picture: with its filter taps it stays inside the frame's border.
OVERHANG_PIXELS = cython.declare(cython.int, 16)
MAX_STEPS = cython.declare(cython.int, 16)
# The four nearest neighbours come first.
AROUND_X = cython.declare(cython.int[8], [-1, 1, 0, 0, -1, 1, -1, 1])
AROUND_Y = cython.declare(cython.int[8], [0, 0, -1, 1, -1, -1, 1, 1])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sad_rows(
    one: cython.p_uchar,
    one_stride: cython.int,
    other: cython.p_uchar,
    other_stride: cython.int,
    width: cython.int,
    height: cython.int,
) -> cython.int:
    total: cython.int = 0
    for _ in range(height):
        for x in range(width):
            total += magnitude(one[x] - other[x])
        one += one_stride
        other += other_stride
    return total


@cython.cfunc
@cython.exceptval(check=False)
def sad(
    one: cython.p_uchar,
    one_stride: cython.int,
    other: cython.p_uchar,
    other_stride: cython.int,
    width: cython.int,
    height: cython.int,
) -> cython.int:
    """The sum of absolute differences. Constant widths let the compiler use vector instructions."""
    if width == 16:
        return _sad_rows(one, one_stride, other, other_stride, 16, height)
    if width == 8:
        return _sad_rows(one, one_stride, other, other_stride, 8, height)
    return _sad_rows(one, one_stride, other, other_stride, width, height)


@cython.cfunc
@cython.exceptval(check=False)
def ssd(
    one: cython.p_uchar,
    one_stride: cython.int,
    other: cython.p_uchar,
    other_stride: cython.int,
) -> cython.int:
    """The sum of squared differences of an 8x8 block."""
    ones, others = cython.declare(cython.uchar[64]), cython.declare(cython.uchar[64])
    for y in range(8):
        memcpy(ones + 8 * y, one + y * one_stride, 8)
        memcpy(others + 8 * y, other + y * other_stride, 8)
    total: cython.int = 0
    for index in range(64):
        difference: cython.short = ones[index] - others[index]
        total += difference * difference
    return total


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _larger(p: cython.short, q: cython.short) -> cython.short:
    """Of two magnitudes, in 16 bits throughout."""
    return max(max(p, cython.cast(cython.short, -p)), max(q, cython.cast(cython.short, -q)))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _satd_strip(
    one: cython.p_uchar,
    one_stride: cython.Py_ssize_t,
    other: cython.p_uchar,
    other_stride: cython.Py_ssize_t,
    width: cython.Py_ssize_t,
) -> cython.int:
    columns = cython.declare(cython.short[64])
    x: cython.Py_ssize_t
    for x in range(width):
        a: cython.short = one[x] - other[x]
        b: cython.short = one[x + one_stride] - other[x + other_stride]
        c: cython.short = one[x + 2 * one_stride] - other[x + 2 * other_stride]
        d: cython.short = one[x + 3 * one_stride] - other[x + 3 * other_stride]
        columns[x] = a + b + c + d
        columns[x + width] = a + b - c - d
        columns[x + 2 * width] = a - b + c - d
        columns[x + 3 * width] = a - b - c + d
    total: cython.int = 0
    group: cython.p_short = columns
    for _ in range(width):
        a, b, c, d = group[0], group[1], group[2], group[3]
        # Half of |p + q| + |p - q| is the larger magnitude, which saves the last butterfly.
        total += cython.cast(cython.short, _larger(a + b, c + d) + _larger(a - b, c - d))
        group += 4
    return total


@cython.cfunc
@cython.exceptval(check=False)
def satd(
    one: cython.p_uchar,
    one_stride: cython.int,
    other: cython.p_uchar,
    other_stride: cython.int,
    width: cython.int,
    height: cython.int,
) -> cython.int:
    """Half the sum of the absolute 4x4 Hadamard coefficients of the difference. `width` is 4, 8 or 16."""
    total: cython.int = 0
    for _ in range(height >> 2):
        if width == 16:
            total += _satd_strip(one, one_stride, other, other_stride, 16)
        elif width == 8:
            total += _satd_strip(one, one_stride, other, other_stride, 8)
        else:
            total += _satd_strip(one, one_stride, other, other_stride, 4)
        one += 4 * one_stride
        other += 4 * other_stride
    return total


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _clamp(quarters: cython.int, start: cython.int, size: cython.int, frame_size: cython.int) -> cython.int:
    lowest: cython.int = max(-RANGE_PIXELS, -OVERHANG_PIXELS - start)
    highest: cython.int = min(RANGE_PIXELS, frame_size + OVERHANG_PIXELS - start - size)
    return max(4 * lowest, min(quarters, 4 * highest))


@cython.cfunc
@cython.exceptval(check=False)
def _consider(
    search: cython.pointer[Search],
    best: cython.pointer[Match],
    x: cython.int,
    y: cython.int,
    fine: cython.bint,
) -> cython.void:
    x = _clamp(x, search.left, search.width, search.frame_width)
    y = _clamp(y, search.top, search.height, search.frame_height)
    bits: cython.int = unsigned_length(signed_code(x - search.predicted_x))
    bits += unsigned_length(signed_code(y - search.predicted_y))
    cost: cython.int = search.bit_cost * bits
    if cost >= best.cost:
        return
    stride = search.stride
    source = search.source + search.top * stride + search.left
    reference = search.reference + (search.top + (y >> 2)) * stride + search.left + (x >> 2)
    block = cython.declare(cython.uchar[256])
    if fine:
        search.interpolate(block, 16, reference, stride, x & 3, y & 3, search.width, search.height)
        cost += satd(source, stride, block, 16, search.width, search.height)
    else:
        cost += sad(source, stride, reference, stride, search.width, search.height)
    if cost < best.cost:
        best[0] = Match(x, y, cost)


@cython.cfunc
@cython.exceptval(check=False)
def _descend(
    search: cython.pointer[Search],
    best: cython.pointer[Match],
    step: cython.int,
    directions: cython.int,
    rounds: cython.int,
) -> cython.void:
    for _ in range(rounds):
        centre: Match = best[0]
        for index in range(directions):
            x: cython.int = centre.x + step * AROUND_X[index]
            _consider(search, best, x, centre.y + step * AROUND_Y[index], step < 4)
        if best.cost == centre.cost:
            return


@cython.cfunc
@cython.exceptval(check=False)
def search_motion(
    search: cython.pointer[Search], starts: cython.pointer[Match], start_count: cython.int
) -> Match:
    """The best vector found near zero, the predicted vector and `starts`, whose costs are ignored."""
    best: Match = Match(0, 0, 0x7FFFFFFF)
    _consider(search, cython.address(best), 0, 0, False)
    _consider(
        search, cython.address(best), (search.predicted_x + 2) & ~3, (search.predicted_y + 2) & ~3, False
    )
    for index in range(start_count):
        _consider(search, cython.address(best), (starts[index].x + 2) & ~3, (starts[index].y + 2) & ~3, False)
    _descend(search, cython.address(best), 8, 8, MAX_STEPS)
    _descend(search, cython.address(best), 4, 8, 2)
    best.cost = 0x7FFFFFFF
    _consider(search, cython.address(best), best.x, best.y, True)
    _consider(search, cython.address(best), search.predicted_x, search.predicted_y, True)
    _descend(search, cython.address(best), 2, 4, 1)
    _descend(search, cython.address(best), 1, 4, 3)
    return best
