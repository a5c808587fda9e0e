from libc.stdint cimport uint8_t

from codec.decoder cimport Decoder


cdef void interpolate(Decoder decoder, int mb, int plane, float neutral, uint8_t* target) noexcept
