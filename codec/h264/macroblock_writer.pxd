from codec.encoding.writer cimport Writer
from codec.h264.quantise cimport Draft


cdef int block_bits(int table, short* levels, int size) noexcept
cdef void write_macroblock(Writer* writer, Draft* draft) noexcept
