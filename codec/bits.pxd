from libc.stdint cimport uint8_t, uint32_t, uint64_t

cdef enum:
    # Zero octets after the data, so that a reader stuck past the end still loads from our memory.
    PADDING_OCTETS = 32
    OVERRUN_BITS = 64


cdef class Bits:
    cdef bytearray storage
    cdef uint8_t* data
    cdef readonly int size_bits

    cdef int fill(self, const char* data, Py_ssize_t octets) except -1


cdef inline Bits bits_of(bytes data):
    """Quicker than calling the class."""
    cdef Bits bits = Bits.__new__(Bits)
    bits.fill(data, len(data))
    return bits


cdef struct Reader:
    const uint8_t* data
    int position
    int end


cdef inline void open_reader(Reader* reader, Bits bits, int start_bit, int end_bit) noexcept:
    reader.data = bits.data
    reader.end = max(0, min(end_bit, bits.size_bits))
    reader.position = max(0, min(start_bit, reader.end + OVERRUN_BITS))


cdef inline uint32_t peek32(const Reader* reader) noexcept nogil:
    cdef const uint8_t* at = reader.data + (reader.position >> 3)
    # Compilers turn this into one load and a byte swap.
    cdef uint64_t window = (
        (<uint64_t>at[0] << 56) | (<uint64_t>at[1] << 48) | (<uint64_t>at[2] << 40) | (<uint64_t>at[3] << 32)
        | (<uint64_t>at[4] << 24) | (<uint64_t>at[5] << 16) | (<uint64_t>at[6] << 8) | <uint64_t>at[7]
    )
    return <uint32_t>((window << (reader.position & 7)) >> 32)


cdef inline uint32_t peek(const Reader* reader, int count) noexcept nogil:
    """The next 0 to 32 bits. Past `end` they mean nothing: ask `overrun` after taking them."""
    return <uint32_t>((<uint64_t>peek32(reader) << count) >> 32)


cdef inline void skip(Reader* reader, int count) noexcept nogil:
    reader.position = min(reader.position + count, reader.end + OVERRUN_BITS)


cdef inline uint32_t read(Reader* reader, int count) noexcept nogil:
    cdef uint32_t value = peek(reader, count)
    skip(reader, count)
    return value


cdef inline bint overrun(const Reader* reader) noexcept nogil:
    """Sticky: once true it stays true, so one check after a macroblock is enough."""
    return reader.position > reader.end


cdef inline void flip_bit(Bits bits, int position) noexcept:
    if 0 <= position < bits.size_bits:
        bits.data[position >> 3] ^= 0x80 >> (position & 7)
