"""Finding one's way around the macroblocks of a picture."""

from libc.stdint cimport uint8_t

from codec.decoder cimport Decoder, Macroblock
from codec.frame cimport Frame

cdef enum:
    ABOVE = 0
    LEFT = 1
    BELOW = 2
    RIGHT = 3


cdef inline int neighbour(Decoder decoder, int mb, int side) noexcept:
    """The macroblock on that side, or -1 at the picture's edge."""
    if side == ABOVE:
        return mb - decoder.mb_width if mb >= decoder.mb_width else -1
    if side == BELOW:
        return mb + decoder.mb_width if mb + decoder.mb_width < decoder.mb_count else -1
    if side == LEFT:
        return mb - 1 if mb % decoder.mb_width else -1
    return mb + 1 if (mb + 1) % decoder.mb_width else -1


cdef inline uint8_t* block_origin(Decoder decoder, Frame frame, int plane, int mb) noexcept:
    """The macroblock's top-left sample in one plane."""
    cdef int size = 8 if plane else 16
    return frame.planes[plane] + size * (mb // decoder.mb_width * frame.strides[plane] + mb % decoder.mb_width)


cdef inline uint8_t* block_corner(Decoder decoder, Frame frame, int block, int mb) noexcept:
    """The top-left sample of an 8x8 block: four of luma in raster order, then Cb and Cr."""
    if block > 3:
        return block_origin(decoder, frame, block - 3, mb)
    return block_origin(decoder, frame, 0, mb) + 8 * ((block >> 1) * frame.strides[0] + (block & 1))


cdef inline void set_motion(Macroblock* macroblock, int x, int y) noexcept nogil:
    cdef int block
    macroblock.reference = 0
    for block in range(4):
        macroblock.mv[block][0] = x
        macroblock.mv[block][1] = y


cdef inline Macroblock* as_table(bytearray storage) noexcept:
    return <Macroblock*><char*>storage
