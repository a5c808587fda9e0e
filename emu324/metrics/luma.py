# mypy: ignore-errors
"""Luma PSNR and SSIM of two I420 pictures.

SSIM is the form that FFmpeg and x264 report: the mean over 8x8 windows, 4 pixels apart, unweighted.
"""

import cython
import numpy as np
from cython.cimports.cpython.buffer import PyBUF_ND, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.libc.math import log10
from cython.cimports.libc.string import memcmp

IDENTICAL_DB = 100.0
"""Stands for an infinite PSNR, so that a mean over frames exists."""

_MAX_SIDE = cython.declare(cython.int, 2048)
"""The arrays below have room for this width."""

Sums = cython.struct(
    first=cython.int[512], second=cython.int[512], squares=cython.int[512], products=cython.int[512]
)
"""For each 4x4 block of a band four rows high."""


@cython.cclass
class Pair:
    """Borrows two pictures of one size. `width` and `height` are those of the plane that is scored."""

    def __cinit__(self, first: object, second: object) -> None:
        PyObject_GetBuffer(np.ascontiguousarray(first), cython.address(self.first), PyBUF_ND)
        PyObject_GetBuffer(np.ascontiguousarray(second), cython.address(self.second), PyBUF_ND)
        if self.first.ndim != 2 or self.second.ndim != 2 or self.first.itemsize * self.second.itemsize != 1:
            raise ValueError("expected 8-bit I420 pictures")
        if self.first.len != self.second.len or self.first.shape[1] != self.second.shape[1]:
            raise ValueError("the pictures differ in size")
        if not (8 <= self.first.shape[1] <= _MAX_SIDE and 12 <= self.first.shape[0] <= 3 * _MAX_SIDE // 2):
            raise ValueError(f"only pictures of 8 to {_MAX_SIDE} pixels a side can be scored")
        self.width, self.height = self.first.shape[1], self.first.shape[0] * 2 // 3

    def __dealloc__(self) -> None:
        PyBuffer_Release(cython.address(self.first))
        PyBuffer_Release(cython.address(self.second))

    @cython.cfunc
    @cython.exceptval(check=False)
    def square_error(self, start: cython.Py_ssize_t) -> cython.double:
        first = cython.cast(cython.p_const_uchar, self.first.buf) + start
        second = cython.cast(cython.p_const_uchar, self.second.buf) + start
        width: cython.Py_ssize_t = self.width
        total: cython.longlong = 0
        row: cython.Py_ssize_t
        x: cython.Py_ssize_t
        for row in range(self.height):
            in_row: cython.int = 0
            for x in range(row * width, (row + 1) * width):
                difference: cython.short = first[x] - second[x]
                in_row += difference * difference
            total += in_row
        return total


def same_pixels(first: object, second: object) -> bool:
    """In all three planes."""
    pair: Pair = Pair(first, second)
    return memcmp(pair.first.buf, pair.second.buf, pair.first.len) == 0


def psnr_y(first: object, second: object) -> float:
    return _psnr(Pair(first, second))


def psnr_and_ssim_y(first: object, second: object) -> tuple[float, float]:
    pair: Pair = Pair(first, second)
    return _psnr(pair), _ssim(pair)


@cython.cfunc
def _psnr(pair: Pair) -> cython.double:
    total: cython.double = pair.square_error(0)
    if total == 0:
        return IDENTICAL_DB
    return min(10 * log10(255.0 * 255.0 * pair.width * pair.height / total), IDENTICAL_DB)


@cython.cfunc
@cython.exceptval(check=False)
def _ssim(pair: Pair) -> cython.double:
    first = cython.cast(cython.p_const_uchar, pair.first.buf)
    second = cython.cast(cython.p_const_uchar, pair.second.buf)
    width: cython.int = pair.width
    height: cython.int = pair.height
    bands = cython.declare(Sums[2])
    total: cython.double = 0
    band: cython.Py_ssize_t
    for band in range(height >> 2):
        start: cython.Py_ssize_t = 4 * band * width
        _sum_band(first + start, second + start, width, cython.address(bands[band & 1]))
        if band:
            total += _sum_windows(cython.address(bands[0]), cython.address(bands[1]), (width >> 2) - 1)
    return total / (((height >> 2) - 1) * ((width >> 2) - 1))


@cython.cfunc
@cython.exceptval(check=False)
def _sum_band(
    first: cython.p_const_uchar,
    second: cython.p_const_uchar,
    width: cython.Py_ssize_t,
    sums: cython.pointer[Sums],
) -> cython.void:
    """Down the columns first, then across: both loops are ones that a compiler vectorises."""
    firsts = cython.declare(cython.ushort[2048])
    seconds = cython.declare(cython.ushort[2048])
    squares = cython.declare(cython.int[2048])
    products = cython.declare(cython.int[2048])
    x: cython.Py_ssize_t
    for x in range(width):
        firsts[x] = _down(first + x, width)
        seconds[x] = _down(second + x, width)
        squares[x] = _dot(first + x, first + x, width) + _dot(second + x, second + x, width)
        products[x] = _dot(first + x, second + x, width)
    block: cython.Py_ssize_t
    for block in range(width >> 2):
        x = 4 * block
        sums.first[block] = firsts[x] + firsts[x + 1] + firsts[x + 2] + firsts[x + 3]
        sums.second[block] = seconds[x] + seconds[x + 1] + seconds[x + 2] + seconds[x + 3]
        sums.squares[block] = squares[x] + squares[x + 1] + squares[x + 2] + squares[x + 3]
        sums.products[block] = products[x] + products[x + 1] + products[x + 2] + products[x + 3]


@cython.cfunc
@cython.exceptval(check=False)
def _sum_windows(
    upper: cython.pointer[Sums], lower: cython.pointer[Sums], count: cython.Py_ssize_t
) -> cython.double:
    # The paper's two constants, (0.01 * 255)^2 and (0.03 * 255)^2, scaled as FFmpeg scales them.
    mean_floor: cython.int = 416
    variance_floor: cython.int = 235963
    scores = cython.declare(cython.float[512])
    x: cython.Py_ssize_t
    for x in range(count):
        a: cython.int = _window(upper.first, lower.first, x)
        b: cython.int = _window(upper.second, lower.second, x)
        variances: cython.int = 64 * _window(upper.squares, lower.squares, x) - a * a - b * b
        covariance: cython.int = 64 * _window(upper.products, lower.products, x) - a * b
        alike: cython.float = 2 * a * b + mean_floor
        apart: cython.float = a * a + b * b + mean_floor
        scores[x] = alike * (2 * covariance + variance_floor) / (apart * (variances + variance_floor))
    total: cython.double = 0
    for x in range(count):
        total += scores[x]
    return total


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _window(upper: cython.p_int, lower: cython.p_int, x: cython.Py_ssize_t) -> cython.int:
    return upper[x] + upper[x + 1] + lower[x] + lower[x + 1]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _down(top: cython.p_const_uchar, stride: cython.Py_ssize_t) -> cython.ushort:
    return top[0] + top[stride] + top[2 * stride] + top[3 * stride]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(a: cython.p_const_uchar, b: cython.p_const_uchar, stride: cython.Py_ssize_t) -> cython.int:
    """Each product fits 16 bits, and saying so lets eight be made at once."""
    return (
        cython.cast(cython.int, cython.cast(cython.ushort, a[0] * b[0]))
        + cython.cast(cython.ushort, a[stride] * b[stride])
        + cython.cast(cython.ushort, a[2 * stride] * b[2 * stride])
        + cython.cast(cython.ushort, a[3 * stride] * b[3 * stride])
    )
