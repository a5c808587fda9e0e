from libc.stdint cimport uint8_t

from codec.encoding.drift cimport Drift
from codec.h264.quantise cimport Draft


cdef struct Pictures:  # the top-left samples of whole frames
    uint8_t* source[3]
    uint8_t* references[2][3]  # the picture before, and an older one
    int older_age  # in pictures
    Drift drifts[2]  # the cost of predicting from each part of them


cdef void encode_macroblock(Draft* draft, Pictures* pictures, bint intra) noexcept
