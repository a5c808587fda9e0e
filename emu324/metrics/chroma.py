# mypy: ignore-errors
"""The colour planes of two I420 pictures: their squared errors, and macroblocks of a false colour."""

import cython
from cython.cimports.emu324.metrics.luma import Pair


@cython.final
@cython.cclass
class ChromaPair(Pair):
    """The source and then what was shown. A `plane` is 0 for Cb and 1 for Cr."""

    def __cinit__(self, source: object, shown: object) -> None:
        self.width, self.height = self.width // 2, self.height // 2

    def mean_square_error(self, plane: cython.bint) -> float:
        return self.square_error((4 + plane) * self.width * self.height) / (self.width * self.height)

    def strays(self, plane: cython.bint, margin: cython.int) -> bool:
        """Whether some macroblock's mean is more than `margin` outside the source's range around it."""
        start: cython.Py_ssize_t = (4 + plane) * self.width * self.height
        source = cython.cast(cython.p_const_uchar, self.first.buf) + start
        shown = cython.cast(cython.p_const_uchar, self.second.buf) + start
        row: cython.int
        column: cython.int
        for row in range((self.height + 7) >> 3):
            if self._is_near(source, shown, 8 * row, margin):
                continue
            for column in range((self.width + 7) >> 3):
                if self._block_strays(source, shown, 8 * column, 8 * row, margin):
                    return True
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_near(
        self, source: cython.p_const_uchar, shown: cython.p_const_uchar, top: cython.int, margin: cython.int
    ) -> cython.bint:
        """Whether each column of a row of blocks has a mean within the margin, which settles nearly all."""
        width: cython.Py_ssize_t = self.width
        if top + 8 > self.height:
            return False
        is_far: cython.short = 0
        limit: cython.short = 8 * min(margin, 255)
        x: cython.Py_ssize_t
        for x in range(top * width, (top + 1) * width):
            total: cython.short = _down(shown + x, width) - _down(source + x, width)
            is_far |= (total > limit) | (total < -limit)
        return not is_far

    @cython.cfunc
    @cython.exceptval(check=False)
    def _block_strays(
        self,
        source: cython.p_const_uchar,
        shown: cython.p_const_uchar,
        left: cython.int,
        top: cython.int,
        margin: cython.int,
    ) -> cython.bint:
        width: cython.int = self.width
        columns: cython.int = min(8, width - left)
        rows: cython.int = min(8, self.height - top)
        count: cython.int = rows * columns
        source_sum: cython.int = 0
        shown_sum: cython.int = 0
        x: cython.int
        y: cython.int
        for y in range(top, top + rows):
            for x in range(y * width + left, y * width + left + columns):
                source_sum += source[x]
                shown_sum += shown[x]
        # The source's own mean is inside the range, which settles nearly every block.
        if -margin * count <= shown_sum - source_sum <= margin * count:
            return False
        lowest: cython.int = 255
        highest: cython.int = 0
        for y in range(max(0, top - 8), min(self.height, top + 16)):
            for x in range(y * width + max(0, left - 8), y * width + min(width, left + 16)):
                lowest, highest = min(lowest, source[x]), max(highest, source[x])
        return not (lowest - margin) * count <= shown_sum <= (highest + margin) * count


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _down(top: cython.p_const_uchar, stride: cython.Py_ssize_t) -> cython.short:
    """Eight samples, written out so that the caller's loop is vectorised."""
    upper: cython.short = top[0] + top[stride] + top[2 * stride] + top[3 * stride]
    return upper + top[4 * stride] + top[5 * stride] + top[6 * stride] + top[7 * stride]
