from libc.stdint cimport uint8_t

from codec.decoder cimport Decoder, Macroblock
from codec.frame cimport Frame

cdef enum:
    # What `measure` says of a macroblock. Each grows with the logarithm of its roughness.
    OUTER_EDGES = 0
    INNER_EDGES = 1
    CHROMA_EDGES = 2
    TEXTURE = 3
    LUMA_CHANGE = 4
    CHROMA_CHANGE = 5
    MOTION = 6
    MEASURES = 7


cdef struct Scene:
    const Macroblock* table
    const Macroblock* previous  # NULL in the first picture
    float noise  # differences below this are the quantiser's


cdef void measure(Decoder decoder, Frame frame, const Scene* scene, int mb, int sides, float* totals) noexcept
cdef int step_across(uint8_t* first, int along, int across) noexcept
cdef int variation(uint8_t* corner, int stride) noexcept
cdef int block_change(Decoder decoder, Frame frame, const Macroblock* previous, int mb, int block) noexcept
cdef float motion_oddness(Decoder decoder, const Macroblock* table, const Macroblock* previous, int mb) noexcept
