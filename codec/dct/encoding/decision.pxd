from codec.dct.encoding.records cimport Picture


cdef void encode_macroblock(Picture* picture, int mb) noexcept
