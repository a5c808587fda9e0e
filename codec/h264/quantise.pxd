from libc.stdint cimport uint8_t

from codec.encoding.terms cimport Terms
from codec.h264.macroblock cimport Residual, Site, Vector


cdef struct Cargo:  # the bits still to embed, one an octet
    const uint8_t* bits
    int count


cdef struct Draft:  # a macroblock being encoded; its prediction, then its reconstruction, is in the frame
    Site site
    Residual residual
    Vector differences[4]  # of each partition's vector from the predicted one
    uint8_t* source[3]  # with the site's strides
    bint in_intra_slice
    bint has_older  # the picture has two references
    bint is_thorough  # levels are pruned, and more quantisers and vectors are tried
    int running_quant  # in force before this macroblock
    const Terms* terms
    Cargo cargo


cdef void quantise_intra_block(Draft* draft, int block) noexcept
cdef void quantise_luma(Draft* draft) noexcept
cdef void quantise_chroma(Draft* draft) noexcept
