"""The records that the coding tools share. Blocks 0 to 3 are luma in raster order, 4 is Cb and 5 is Cr."""

from libc.stdint cimport int8_t, int16_t, uint8_t

cdef enum:  # kinds of picture; the last two are `picture_coding_type`
    I_PICTURE = 0
    P_PICTURE = 1
    B_PICTURE = 2

cdef enum:  # shapes, such that block `b` lies in the partition that starts at block `b & shape`
    WHOLE = 0
    COLUMNS = 1
    ROWS = 2
    QUARTERS = 3

cdef enum:  # directions, numbered as `mb_part_type`
    DIRECT = 0
    FORWARD = 1
    BACKWARD = 2
    SYMMETRIC = 3

cdef enum:  # the neighbours that a macroblock may predict from
    LEFT = 1
    ABOVE = 2
    ABOVE_LEFT = 4
    ABOVE_RIGHT = 8

cdef enum:  # intra modes; chroma numbers its own differently
    VERTICAL = 0
    HORIZONTAL = 1
    DC = 2
    DOWN_LEFT = 3
    DOWN_RIGHT = 4
    PLANE = 5

cdef enum:  # in place of a vector's reference
    UNUSED = -1
    ABSENT = -2

cdef enum:
    MAX_QUANT = 63


cdef struct Vector:
    int16_t x, y  # in quarter pixels; zero unless it has a reference
    int16_t reference  # an index into `Picture.references`


cdef struct Prediction:  # what outlives a macroblock, for its neighbours, the loop filter and direct mode
    Vector vectors[2][4]  # forward, then backward
    int8_t modes[4]  # if intra
    uint8_t intra
    uint8_t shape
    uint8_t quant
    int16_t slice_row


cdef struct Weight:
    int scale, shift


cdef struct Slice:
    int first_row
    bint fixed_quant
    bint has_weights, weights_by_macroblock
    Weight weights[2][2]  # by reference, then luma or chroma


cdef struct Picture:
    int kind
    int mb_width, mb_height
    int strides[3]
    uint8_t* planes[3]
    uint8_t* references[2][3]  # P: the nearer, then the farther. B: the earlier, then the later
    int distances[2]  # to the references, in fields; never zero
    bint later_is_lost  # a B picture whose backward reference never came
    int quant  # for slices that state none
    bint fixed_quant
    bint skip_runs
    bint single_reference
    Prediction* predictions
    Prediction* colocated  # those of the last I or P picture, whose distances follow
    int colocated_distances[2]


cdef struct Unit:  # the macroblock being read or written
    int column, row
    int neighbours
    Prediction* prediction
    bint skipped
    uint8_t directions[4]
    int chroma_mode  # as coded
    int pattern
    Slice* weighting  # NULL unless its weights apply
    short levels[6][64]  # in scan order; only those of coded blocks, up to their count, mean anything
    int counts[6]


cdef inline void place_unit(Unit* unit, const Picture* picture, int mb, int first_row) noexcept nogil:
    """Starts on a macroblock of the slice that opens at `first_row`."""
    unit.row = mb // picture.mb_width
    unit.column = mb - unit.row * picture.mb_width
    unit.neighbours = LEFT if unit.column else 0
    if unit.row > first_row:
        unit.neighbours |= ABOVE | (ABOVE_LEFT if unit.column else 0)
        unit.neighbours |= ABOVE_RIGHT if unit.column + 1 < picture.mb_width else 0
    unit.prediction = picture.predictions + mb
    unit.prediction.slice_row = first_row
    unit.skipped = False
    unit.pattern = 0
    unit.weighting = NULL


cdef inline int plane_of(int block) noexcept nogil:
    return max(block - 3, 0)


cdef inline int block_offset(const Picture* picture, const Unit* unit, int block) noexcept nogil:
    """From the origin of its plane to the block's top-left sample."""
    if block >= 4:
        return 8 * (unit.row * picture.strides[1] + unit.column)
    return 8 * ((2 * unit.row + (block >> 1)) * picture.strides[0] + 2 * unit.column + (block & 1))


cdef inline uint8_t* block_pixels(const Picture* picture, const Unit* unit, int block) noexcept nogil:
    return picture.planes[plane_of(block)] + block_offset(picture, unit, block)


cdef inline uint8_t clip_sample(int16_t value) noexcept nogil:
    """In 16 bits throughout, which vector code can do in two instructions."""
    value = value if value > 0 else 0
    value = value if value < 255 else 255
    return <uint8_t>value
