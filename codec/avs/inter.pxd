from libc.stdint cimport uint8_t

from codec.arithmetic cimport clamp
from codec.avs.records cimport Picture, Unit

cdef enum:
    # A block this far outside the picture sees only repeated edge samples, and stays in the frame's border.
    MAX_OVERHANG = 24


cdef inline int displace(int start, int quarters, int side_macroblocks) noexcept nogil:
    """The whole luma sample, along one axis, from which a block is predicted."""
    return clamp(start + (quarters >> 2), -MAX_OVERHANG, 16 * side_macroblocks + MAX_OVERHANG - 16)


cdef void interpolate_luma(
    uint8_t* target, int target_stride, uint8_t* source, int source_stride,
    int fraction_x, int fraction_y, int width, int height,
) noexcept
cdef void predict_inter(Picture* picture, Unit* unit) noexcept
