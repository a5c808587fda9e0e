"""Reading the reference picture at any quarter-pixel offset, whatever the codec."""

from libc.stdint cimport uint8_t
from libc.stdlib cimport abs
from libc.string cimport memcpy

from codec.frame cimport LUMA_PAD, Frame

cdef extern from "receiver/concealment/bilinear.h" nogil:
    void bilinear(
        uint8_t* target, const uint8_t* origin, int stride, int width, int height, int fraction_x, int fraction_y
    )


cdef struct Window:
    # A rectangle of one plane, with the fractional part of its offset in eighths of a sample.
    const uint8_t* origin
    int stride
    int fraction_x, fraction_y


cdef inline Window displaced(Frame frame, int plane, int x, int y, int mv_x, int mv_y) noexcept:
    """For a rectangle of at most a macroblock's size at (x, y), clamped to stay inside the border."""
    cdef int shift = plane > 0
    cdef int reach = (LUMA_PAD >> shift) - 1
    cdef int size = 16 >> shift
    cdef int eighths_x = mv_x * (2 - shift), eighths_y = mv_y * (2 - shift)
    x = max(-reach, min(x + (eighths_x >> 3), (frame.width >> shift) + reach - size))
    y = max(-reach, min(y + (eighths_y >> 3), (frame.height >> shift) + reach - size))
    cdef int stride = frame.strides[plane]
    return Window(frame.planes[plane] + y * stride + x, stride, eighths_x & 7, eighths_y & 7)


cdef inline void fetch(Window window, int width, int height, uint8_t* target) noexcept nogil:
    """Bilinear samples, packed `width` to a row."""
    bilinear(target, window.origin, window.stride, width, height, window.fraction_x, window.fraction_y)


cdef inline int sum_of_differences(
    const uint8_t* one, int one_stride, const uint8_t* other, int other_stride, int width, int height
) noexcept nogil:
    cdef int x, y, total = 0
    for y in range(height):
        for x in range(width):
            total += abs(one[y * one_stride + x] - other[y * other_stride + x])
    return total


cdef inline void pack_block(const uint8_t* corner, int stride, uint8_t* target) noexcept nogil:
    """Lays an 8x8 block out as one row, as compilers vectorise differences only over 16 samples or more."""
    cdef int y
    for y in range(8):
        memcpy(target + 8 * y, corner + y * stride, 8)
