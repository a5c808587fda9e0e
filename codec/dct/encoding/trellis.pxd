from libc.stdint cimport int16_t

from codec.dct.encoding.records cimport Picture


cdef struct Terms:  # on which a block is quantised
    int quant
    float bit_cost  # in the block's own squared error
    float least  # the magnitude at which the smallest level saves as much as a short code costs


cdef float quantise(
    const Picture* picture, const int16_t* block, bint intra, const Terms* terms, int16_t* levels
) noexcept


cdef inline Terms terms_of(int quant, float bit_cost) noexcept nogil:
    cdef float smallest = 2 * quant + ((quant - 1) | 1)
    return Terms(quant, bit_cost, (smallest + 1.5 * bit_cost / smallest) / 2)
