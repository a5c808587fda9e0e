from codec.dct.encoding.records cimport Picture, Vector
from codec.encoding.writer cimport Writer


# Where each part of a macroblock goes. Without data partitioning they are all one writer.
cdef struct Outlets:
    Writer* motion  # the type and vectors
    Writer* patterns  # the AC prediction flag and CBPY
    Writer* dc  # DQUANT and intra DC
    Writer* texture


cdef void tabulate_vector_bits(Picture* picture) noexcept
cdef Vector predicted_vector(const Picture* picture, int mb, int block) noexcept
cdef int intra_bits(const Picture* picture, int mb) noexcept
cdef void write_macroblock(Picture* picture, int mb, const Outlets* outlets) noexcept
