from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t

from codec.bits cimport Bits
from codec.frame cimport Frame

cpdef enum Status:
    MISSING = 0
    DECODED = 1
    MOTION_ONLY = 2  # its first partition was read and its texture was not
    CONCEALED = 3  # set by the receiver, which also sets the mode and vectors it used

cpdef enum Mode:
    INTRA = 0
    INTER = 1
    SKIPPED = 2
    BIDIRECTIONAL = 3

cpdef enum Fault:
    NO_FAULT = 0  # the segment ended properly: stuffing, then a marker or the end of the data
    PAUSED = 1  # `stop_bit` was reached
    TRUNCATED = 2  # the data ended inside a header or macroblock
    BAD_HEADER = 3  # also a header that contradicts the picture's
    BAD_MACROBLOCK_CODE = 4  # type, coded block pattern or DC value
    BAD_VLC = 5  # vector or coefficient code
    BAD_MACROBLOCK_COUNT = 6  # ran off the picture or into a locked macroblock; partitions disagree
    BAD_QUANTISER = 7
    BAD_COEFFICIENT_RANGE = 8
    BAD_COEFFICIENT_COUNT = 9
    BAD_VECTOR = 10
    BAD_STUFFING = 11  # also a marker bit
    BAD_PREDICTION = 12  # needs a neighbour or reference picture that does not exist

cpdef enum MarkerKind:
    CONFIG = 0  # sequence header or parameter set
    PICTURE = 1  # picture header (H.264: a slice that starts at macroblock 0)
    SEGMENT = 2  # GOB, video packet or slice
    OTHER = 3  # user data, GOV header, SEI, end of sequence

cdef enum:
    SYMBOL_CONTEXTS = 1024
    SYMBOL_VALUES = 256
    MAX_SYMBOLS = 16384


cdef struct Macroblock:
    uint8_t status
    uint8_t mode
    uint8_t locked  # set by the receiver: no later attempt may write here
    uint8_t backward  # read from the segment's end (reversible VLC, PBDBS)
    uint8_t quant  # in force after this macroblock, in the codec's own scale
    uint8_t coded_blocks  # bits 0-3: 8x8 luma blocks in raster order; 4: Cb; 5: Cr
    uint8_t intra_mode  # nearest of 0 vertical, 1 horizontal, 2 DC, 3 down-left, 4 down-right
    uint8_t reference  # of the first block; 0 is the decoder's `reference`
    int16_t mv[4][2]  # forward (x, y) per 8x8 block, in quarter pixels; zero when intra
    int32_t segment  # the first macroblock of its segment
    int32_t first_bit
    int32_t texture_bit  # where its coefficients start in a partitioned packet; else `first_bit`
    int32_t end_bit  # one past its last bit, in whichever partition


cdef struct Attempt:
    int start_bit  # a PICTURE or SEGMENT marker; when resuming, a macroblock's first bit
    int end_bit  # the unbroken data end here; the segment may end sooner, at a marker
    int stop_bit  # pause before the first macroblock that starts at or after this bit
    int resume_mb  # -1, or the macroblock at `start_bit` (only if the decoder is `resumable`)
    int resume_segment  # the first macroblock of the segment being resumed
    int resume_quant
    bint pixels  # false: fill the table only
    bint salvage  # after a fault, use what the format offers: partitions, backward decoding


cdef struct Outcome:
    int fault
    int bit  # where the fault was noticed or the pause came; else the next marker, or `end_bit`
    int first_mb  # -1 if the header gave none
    int next_mb  # the first not decoded going forward; `mb_count` after the last of a slice group
    int motion_end_bit  # the end of a first partition that closed with its marker; else -1


cdef struct Symbol:
    uint16_t context
    uint8_t value
    uint8_t length


cdef class Marker:
    cdef readonly int bit
    cdef readonly int kind
    cdef readonly int first_mb


cdef inline Marker new_marker(int bit, int kind, int first_mb):
    """Several times quicker than calling the class."""
    cdef Marker marker = Marker.__new__(Marker)
    marker.bit, marker.kind, marker.first_mb = bit, kind, first_mb
    return marker


cdef class PictureHeader:
    cdef public bint intra
    cdef public bint bidirectional
    cdef public bint coded
    cdef public bint restarts_clock
    cdef public int ticks
    cdef public int wrap
    cdef public double tick_s
    cdef public int quant
    cdef public int end_bit
    cdef public object identity


cdef class Decoder:
    cdef readonly int width, height
    cdef readonly int mb_width, mb_height, mb_count
    cdef readonly bint resumable
    cdef readonly bint headers_in_every_segment
    cdef readonly bint reorders
    cdef readonly Frame current
    cdef readonly Frame reference
    cdef readonly PictureHeader header
    cdef bytearray table_storage
    cdef object table_view
    cdef Macroblock* table
    cdef Symbol* symbols  # NULL unless someone listens
    cdef int symbol_count

    cdef void resize_table(self, int width, int height)
    cdef void clear_table(self) noexcept
    cpdef list find_markers(self, Bits bits, int start_bit, int end_bit)
    cpdef bint configure(self, Bits bits, int start_bit, int end_bit) except -1
    cpdef PictureHeader read_header(self, Bits bits, int start_bit, int end_bit)
    cpdef PictureHeader guess_header(self, bint intra, int ticks)
    cpdef void begin_picture(self, PictureHeader header)
    cdef void decode_segment(self, Bits bits, const Attempt* attempt, Outcome* outcome) noexcept
    cdef void predict(self, int mb) noexcept
    cdef void predict_skipped(self, int mb) noexcept
    cpdef object finish_picture(self)
    cpdef double quant_step(self, int quant) noexcept


cdef inline Attempt whole_segment(int start_bit, int end_bit) noexcept:
    return Attempt(start_bit, end_bit, 0x7FFFFFFF, -1, 0, 0, True, False)


cdef inline void note_symbol(Decoder decoder, int context, int value, int length) noexcept:
    """Reports that `length` bits just read meant `value`, so that repair can learn what is likely.

    Within one context a value always has the same length. Bits that are never noted (signs, escapes)
    count as coin flips.
    """
    cdef int count = decoder.symbol_count
    if decoder.symbols != NULL and count < MAX_SYMBOLS:
        decoder.symbols[count] = Symbol(context & (SYMBOL_CONTEXTS - 1), <uint8_t>value, <uint8_t>length)
        decoder.symbol_count = count + 1
