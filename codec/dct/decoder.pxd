from libc.stdint cimport int16_t, uint8_t

from codec.bits cimport Bits, Reader, peek, read, skip
from codec.decoder cimport (
    NO_FAULT, Attempt, Decoder, Macroblock, Outcome, PictureHeader, note_symbol,
)
from codec.frame cimport Frame

cdef extern from "codec/dct/kernels.h" nogil:
    void dct_reconstruct(uint8_t* target, int stride, const int16_t* block, bint add)
    void dct_compensate(
        uint8_t* target, const uint8_t* source, int stride, int size, int half_x, int half_y, int round_down
    )

cdef enum:
    GOES_ON = -1  # from `close_segment`, in place of a fault
    MAX_QUANT = 31
    STUFFING_BITS = 9  # MCBPC stuffing is eight zeros and a one, after COD in an inter picture

# Where each kind of symbol's contexts start.
cdef enum:
    HEADER_CONTEXTS = 0
    TYPE_CONTEXTS = 32
    PATTERN_CONTEXTS = 128
    QUANT_CONTEXTS = 192
    VECTOR_CONTEXTS = 200
    DC_CONTEXTS = 256
    COEFFICIENT_CONTEXTS = 320  # 64 for each table

cdef enum HeaderField:
    PICTURE_TYPE = 0
    PICTURE_QUANT = 2  # this and those below come twice: for inter and intra pictures
    SEGMENT_QUANT = 4
    TICKS_STEP = 6
    PICTURE_FLAGS = 8
    SEGMENT_FLAGS = 10


cdef class DctHeader(PictureHeader):
    cdef readonly int width, height
    cdef readonly bint guessed
    cdef readonly int length_bits
    cdef readonly int round_down
    cdef readonly int fcode


cdef class DctDecoder(Decoder):
    cdef DctHeader picture  # `header`, with its type
    cdef DctHeader last  # of the last finished picture
    cdef Frame last_frame
    cdef bytearray previous_storage
    cdef Macroblock* previous  # the last finished picture's table, for the contexts of symbols

    # The attempt in progress.
    cdef Reader reader
    cdef int first_mb  # nothing before it may serve as a predictor
    cdef int column
    cdef int quant
    cdef int fcode
    cdef bint intra_picture
    cdef bint pixels
    cdef bint lenient
    cdef bint doubted
    cdef int16_t blocks[6][64]

    cdef void set_size(self, int width, int height)
    cdef void attempt_segment(self, Bits bits, const Attempt* attempt, Outcome* outcome) noexcept
    cdef int open_segment(self) noexcept
    cdef int step_over_picture_header(self) noexcept
    cdef void decode_body(self, int mb, const Attempt* attempt, Outcome* outcome) noexcept
    cdef int close_segment(self, int mb) noexcept
    cdef int read_macroblock(self, int mb) noexcept
    cdef void reconstruct(self, int mb) noexcept
    cdef void forget(self, int first_mb, int end_mb) noexcept


cdef inline int bit_length(unsigned int value) noexcept nogil:
    cdef int length = 0
    while value:
        value >>= 1
        length += 1
    return length


cdef inline int doubt(DctDecoder decoder, int fault) noexcept:
    """For what breaks a rule but can be decoded all the same: `fault`, unless the attempt is lenient."""
    decoder.doubted = True
    return NO_FAULT if decoder.lenient else fault


cdef inline void skip_stuffing(DctDecoder decoder) noexcept:
    cdef int length = STUFFING_BITS + (not decoder.intra_picture)
    while peek(&decoder.reader, length) == 1 and decoder.reader.position + length <= decoder.reader.end:
        skip(&decoder.reader, length)


cdef inline void note_field(DctDecoder decoder, int field, int value, int length) noexcept:
    note_symbol(decoder, HEADER_CONTEXTS + field + decoder.intra_picture, value & ((1 << length) - 1), length)


cdef inline void note_magnitude(DctDecoder decoder, int context, int value, int length) noexcept:
    """Notes only how many binary digits a signed field has, which takes few samples to learn."""
    cdef int digits
    if decoder.symbols != NULL:
        digits = min(bit_length(abs(value)), length - 1)
        note_symbol(decoder, context, digits, length - digits)


cdef inline int read_segment_quant(DctDecoder decoder) noexcept:
    decoder.quant = read(&decoder.reader, 5)
    note_field(decoder, SEGMENT_QUANT, decoder.quant - decoder.picture.quant, 5)
    return decoder.quant
