from libc.stdint cimport int16_t

from codec.dct.encoding.records cimport Picture, Reach, Vector
from codec.dct.encoding.trellis cimport Terms, terms_of


cdef struct Price:  # of a predicted block: its weighted error and bits
    float bare  # with no coefficients
    float coded  # with some


cdef struct Choice:
    int kind, quant, pattern
    Vector mv[4]
    float cost


cdef struct Site:  # the macroblock being decided
    Picture* picture
    int mb
    int x, y
    int offsets[6]
    float weights[6]
    Terms terms[6]  # for the last quantiser tried
    bint may_code  # whether it may have inter coefficients
    Reach reach
    # The chroma prediction that is in the current frame, and its prices.
    Vector chroma_mv
    int chroma_quant
    Price chroma[2]
    # The residual of each block that was last transformed, and the vector that left it.
    Vector residual_mv[6]
    int16_t residuals[6][64]


cdef void enter(Site* site, Picture* picture, int mb) noexcept
cdef float bare_luma(const Site* site, int block, Vector mv, int* error) noexcept
cdef bint bare_macroblock(const Site* site, Vector mv, float most, Price* luma, int* errors) noexcept
cdef Price price_block(Site* site, int block, Vector mv, int quant, float bare, int error) noexcept
cdef void price_chroma(Site* site, const Vector* mv, int quant) noexcept
cdef void choose_pattern(const Site* site, const Price* luma, Choice* choice) noexcept
cdef float residual_change(Site* site, int block, Vector mv, int16_t* levels) noexcept


cdef inline void use_quant(Site* site, int quant) noexcept:
    cdef int block
    if quant != site.terms[0].quant:
        for block in range(6):
            site.terms[block] = terms_of(quant, site.terms[block].bit_cost)
