# mypy: ignore-errors
# cython: infer_types=True
"""A quick look at a frame before it is coded, for rate control and importance.

H.263 and MPEG-4 get the same figures from their own motion search. Pictures are in whole macroblocks.
"""

import cython
import numpy as np
from cython.cimports.codec.encoding.motion import Match, Search, sad, search_motion, ssd
from cython.cimports.codec.frame import Frame
from cython.cimports.libc.string import memcpy

# A macroblock whose source has changed by less than this in absolute differences has not moved.
STILL = cython.declare(cython.int, 256)


@cython.final
@cython.cclass
class Analysis:
    source: Frame
    last_source: Frame
    reference: Frame
    motion: bytearray

    def __init__(self, width: int, height: int) -> None:
        self.source, self.last_source, self.reference = [Frame(width, height) for _ in range(3)]
        self.motion = bytearray((self.source.width >> 4) * (self.source.height >> 4) * cython.sizeof(Match))

    def measure(self, pixels: object, bit_cost: cython.int) -> tuple:
        """Each luma block's squared error when predicted from the last source, and from the reference."""
        self.source.load(pixels)
        columns: cython.int = self.source.width >> 4
        count: cython.int = columns * (self.source.height >> 4)
        motion = cython.cast(cython.pointer[Match], cython.cast(cython.p_char, self.motion))
        octets = bytearray(8 * count * cython.sizeof(cython.float))
        errors = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
        search, starts = cython.declare(Search), cython.declare(Match[3])
        search.source, search.reference = self.source.planes[0], self.last_source.planes[0]
        search.stride, search.bit_cost, search.interpolate = self.source.strides[0], bit_cost, _bilinear
        search.frame_width, search.frame_height = self.source.width, self.source.height
        search.width = search.height = 16
        mb: cython.int
        for mb in range(count):
            search.left, search.top = 16 * (mb % columns), 16 * (mb // columns)
            offset: cython.int = search.top * search.stride + search.left
            starts[0], starts[1] = motion[mb], motion[max(mb - columns, 0)]
            starts[2] = motion[min(mb + columns, count - 1)]
            search.predicted_x, search.predicted_y = motion[max(mb - 1, 0)].x, motion[max(mb - 1, 0)].y
            motion[mb] = Match(0, 0, 0)
            if (
                sad(search.source + offset, search.stride, search.reference + offset, search.stride, 16, 16)
                >= STILL
            ):
                motion[mb] = search_motion(cython.address(search), starts, 3)
            for block in range(4):
                corner: cython.int = offset + 8 * (block & 1) + 4 * (block & 2) * search.stride
                errors[4 * mb + block] = self._error(self.last_source, corner, motion[mb])
                errors[4 * (count + mb) + block] = self._error(self.reference, corner, motion[mb])
        both = np.ndarray((2, count, 4), np.float32, octets)
        return both[0], both[1]

    def accept(self, reconstruction: object) -> None:
        """The frame last measured has become the reference."""
        self.reference.load(reconstruction)
        self.reference.extend_edges()
        self.source.extend_edges()
        self.source, self.last_source = self.last_source, self.source

    @cython.cfunc
    @cython.exceptval(check=False)
    def _error(self, earlier: Frame, corner: cython.int, mv: Match) -> cython.int:
        """With the vector or without, whichever is less."""
        stride: cython.int = self.source.strides[0]
        source, origin = self.source.planes[0] + corner, earlier.planes[0] + corner
        moved = cython.declare(cython.uchar[64])
        _bilinear(moved, 8, origin + (mv.y >> 2) * stride + (mv.x >> 2), stride, mv.x & 3, mv.y & 3, 8, 8)
        return min(ssd(source, stride, origin, stride), ssd(source, stride, moved, 8))


@cython.cfunc
@cython.exceptval(check=False)
def _bilinear(
    target: cython.p_uchar,
    target_stride: cython.int,
    source: cython.p_uchar,
    stride: cython.int,
    right: cython.int,
    down: cython.int,
    width: cython.int,
    height: cython.int,
) -> cython.void:
    row = cython.declare(cython.uchar[16])
    left: cython.short = 4 - right
    up: cython.short = 4 - down
    for _ in range(height):
        below: cython.p_uchar = source + stride
        # Always 16, which compilers turn into vector code.
        for x in range(16):
            upper: cython.short = left * source[x] + (4 - left) * source[x + 1]
            lower: cython.short = left * below[x] + (4 - left) * below[x + 1]
            row[x] = cython.cast(cython.short, up * upper + (4 - up) * lower + 8) >> 4
        memcpy(target, row, 16 if width == 16 else 8)
        target += target_stride
        source = below
