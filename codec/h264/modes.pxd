from libc.stdint cimport uint8_t

from codec.encoding.drift cimport Drift
from codec.h264.quantise cimport Draft


cdef struct Pictures:  # the top-left samples of whole frames
    uint8_t* source[3]
    uint8_t* reference[3]
    Drift drift  # the cost of predicting from each part of the reference


cdef void encode_macroblock(Draft* draft, Pictures* pictures, bint intra) noexcept
