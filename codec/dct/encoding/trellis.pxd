from libc.stdint cimport int16_t

from codec.dct.encoding.records cimport Picture


cdef float quantise(
    const Picture* picture, const int16_t* block, bint intra, int quant, float bit_cost, int16_t* levels
) noexcept


cdef inline float least_worthwhile(int quant, float bit_cost) noexcept nogil:
    """The magnitude at which the smallest level saves as much squared error as a short code costs."""
    cdef float smallest = 2 * quant + ((quant - 1) | 1)
    return (smallest + 1.5 * bit_cost / smallest) / 2
