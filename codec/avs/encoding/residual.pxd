from libc.stdint cimport uint8_t

from codec.avs.records cimport Picture, Unit
from codec.encoding.terms cimport Terms


cdef struct Coder:
    Picture* picture
    uint8_t* source[3]  # with the picture's strides
    const Terms* terms  # of the macroblock
    int quant
    int running_quant  # in force before it; -1 if the slice's is fixed
    int squared_per_bit  # what one bit is worth in squared differences
    int absolute_per_bit  # and in absolute ones


cdef int weighted(Coder* coder, int block, int error) noexcept
cdef int distortion(Coder* coder, Unit* unit, int block) noexcept
cdef int code_inter(Coder* coder, Unit* unit) noexcept
cdef int code_intra(Coder* coder, Unit* unit) noexcept
