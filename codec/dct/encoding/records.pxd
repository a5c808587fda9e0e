from libc.math cimport sqrtf
from libc.stdint cimport int16_t, uint8_t, uint32_t, uint64_t

from codec.arithmetic cimport clamp
from codec.dct.rules cimport mpeg4_dc_scaler

cdef extern from "codec/dct/encoding/kernels.h" nogil:
    void dct_reconstruct(uint8_t* target, int stride, const int16_t* block, bint add)
    void dct_compensate(
        uint8_t* target, const uint8_t* source, int stride, int size, int half_x, int half_y, int round_down
    )
    void dct_transform(
        int16_t* block, const uint8_t* source, int stride, const uint8_t* prediction, int prediction_stride
    )
    uint64_t dct_beyond(const int16_t* block, int16_t threshold)
    int dct_absolute_error(const uint8_t* one, int stride, const uint8_t* other, int other_stride, int size)
    int dct_squared_error(const uint8_t* one, int stride, const uint8_t* other, int other_stride)
    void dct_squared_errors(int* errors, const uint8_t* one, const uint8_t* other, int stride)
    int dct_lowest_bit(uint64_t bits)

# A macroblock's kind is the flags of its type in tables.py.
cdef enum:
    ONE_VECTOR = 0x00
    INTRA = 0x01
    QUANT_CHANGE = 0x02
    FOUR_VECTORS = 0x04
    NOT_CODED = 0x08
    CHROMA_BLOCKS = 0x30

# These mirror `Rule` in plan.py.
cdef enum:
    FREE = 0
    NO_INTER_COEFFICIENTS = 1
    MUST_BE_INTRA = 2

cdef enum:
    MAX_COEFFICIENT = 2047
    SCALE_BITS = 3
    SCALE = 8  # of the transform's output
    MAX_FCODE = 3
    LONGEST_DIFFERENCE = 256  # between two vectors at that fcode
    TABLED_LEVELS = 64  # from the last of these on, every level takes the fixed-length escape
    DRIFT_MARGIN = 6  # cells around the picture, which no vector passes


# As codes.py packs them: a code's bits, then its length in the lowest octet.
cdef struct Codes:
    uint32_t types[2][64]  # for inter and intra pictures, by flags and chroma pattern
    uint32_t luma_patterns[16]
    uint32_t vector_magnitudes[33]
    uint32_t dc_sizes[2][10]  # for luma and chroma
    uint32_t events[2][2][TABLED_LEVELS][64]  # by intra, last, level and run; no bits means the escape
    # By intra, level and run: the lengths of that level's two codes, then of those of the level below.
    float event_bits[2][TABLED_LEVELS + 1][64][4]
    uint8_t scans[3][64]  # zigzag, vertical, horizontal
    uint8_t ranks[3][64]  # of each place in each scan


cdef struct Vector:  # in half pixels
    int x, y


cdef struct Record:  # a macroblock as decided; it can be written into any segment
    int kind
    int quant
    int pattern  # the blocks with coefficients, apart from intra DC
    Vector mv[4]
    int16_t levels[6][64]  # by columns, before any prediction


cdef struct Picture:
    bint mpeg4, intra
    bint predicts_ac  # may do so; the quantiser changes too often to allow it packet by packet
    int width, height  # the visible part
    int mb_width, mb_count
    int strides[3]  # of every frame
    uint8_t* source[3]
    uint8_t* last_luma  # of the source before
    uint8_t* current[3]
    uint8_t* reference[3]
    uint8_t* moved[4]  # the reference's luma: as it is, then half a pixel right, down, and both
    int fcode, round_down
    uint8_t vector_bits[2 * LONGEST_DIFFERENCE + 1]
    const Codes* codes
    Record* records
    Vector* motion  # what the search found for each macroblock

    # The plan; see plan.py.
    float bit_cost
    const float* weights
    float chroma_weight
    int finest_quant, coarsest_quant
    float bit_cost_per_squared_quant
    const uint8_t* rules
    const float* drift  # weighted, from the picture's first cell; NULL if there is none
    int drift_stride

    # The segment in progress.
    int first_mb
    int quant


cdef struct Reach:
    Vector low, high


cdef inline bint same(Vector one, Vector other) noexcept nogil:
    return one.x == other.x and one.y == other.y


cdef inline int code_length(uint32_t code) noexcept nogil:
    return code & 0xFF


cdef inline uint64_t ranks_of(const Codes* codes, int scan, uint64_t places) noexcept nogil:
    """Both have a bit for each coefficient."""
    cdef uint64_t ranks = 0
    while places:
        ranks |= <uint64_t>1 << codes.ranks[scan][dct_lowest_bit(places)]
        places &= places - 1
    return ranks


cdef inline int block_offset(const Picture* picture, int mb, int block) noexcept nogil:
    """From the top left of the block's plane."""
    cdef int x = mb % picture.mb_width * 8
    cdef int y = mb // picture.mb_width * 8
    if block > 3:
        return y * picture.strides[1] + x
    return (2 * y + 8 * (block >> 1)) * picture.strides[0] + 2 * x + 8 * (block & 1)


cdef inline const uint8_t* moved_luma(const Picture* picture, int offset, Vector mv) noexcept nogil:
    return picture.moved[(mv.x & 1) + 2 * (mv.y & 1)] + offset + (mv.y >> 1) * picture.strides[0] + (mv.x >> 1)


cdef inline int vector_bits(const Picture* picture, Vector mv, Vector predicted) noexcept nogil:
    cdef const uint8_t* bits = picture.vector_bits + <int>LONGEST_DIFFERENCE
    return bits[mv.x - predicted.x] + bits[mv.y - predicted.y]


cdef inline Reach reach_of(const Picture* picture, int mb) noexcept nogil:
    """H.263's vectors stay inside the picture. MPEG-4's may leave it, but not over an edge that cuts through
    macroblocks, which decoders extend in different ways."""
    cdef int x = mb % picture.mb_width * 16
    cdef int y = mb // picture.mb_width * 16
    cdef int longest = 16 << picture.fcode
    cdef int overhang = 15 if picture.mpeg4 else 0
    cdef int right = picture.width - 16 - x + (0 if picture.width & 15 else overhang)
    cdef int below = picture.height - 16 - y + (0 if picture.height & 15 else overhang)
    return Reach(
        Vector(max(-longest, -2 * (x + overhang)), max(-longest, -2 * (y + overhang))),
        Vector(clamp(2 * right, 0, longest - 1), clamp(2 * below, 0, longest - 1)),
    )


cdef inline Vector within(const Reach* reach, Vector mv) noexcept nogil:
    return Vector(clamp(mv.x, reach.low.x, reach.high.x), clamp(mv.y, reach.low.y, reach.high.y))


cdef inline int suited_quant(const Picture* picture, int mb) noexcept nogil:
    cdef const float* weights = picture.weights + 4 * mb
    cdef float bit_cost = 4 * picture.bit_cost / (weights[0] + weights[1] + weights[2] + weights[3])
    cdef float quant = min(sqrtf(bit_cost / picture.bit_cost_per_squared_quant), picture.coarsest_quant)
    return max(<int>(quant + 0.5), picture.finest_quant)


cdef inline int dc_scaler(const Picture* picture, int quant, int block) noexcept nogil:
    return mpeg4_dc_scaler(quant, block) if picture.mpeg4 else 8
