from libc.stdint cimport uint8_t

# Writes a block from `fraction_x`, `fraction_y` quarter pixels right of and below `source`.
ctypedef void (*Interpolate)(
    uint8_t* target, int target_stride, uint8_t* source, int source_stride,
    int fraction_x, int fraction_y, int width, int height,
) noexcept


cdef struct Match:
    int x, y  # in quarter pixels
    int cost  # SATD, plus the weighted bits of the vector's difference from the predicted one


cdef struct Search:
    uint8_t* source  # the luma planes of two `Frame`s of one size; the reference has its edges extended
    uint8_t* reference
    int stride
    int frame_width, frame_height
    int left, top, width, height  # the block; each side is 8 or 16
    int predicted_x, predicted_y
    int bit_cost  # what one bit is worth in absolute differences
    Interpolate interpolate


cdef int sad(uint8_t* one, int one_stride, uint8_t* other, int other_stride, int width, int height) noexcept
cdef int ssd(uint8_t* one, int one_stride, uint8_t* other, int other_stride) noexcept
cdef int satd(uint8_t* one, int one_stride, uint8_t* other, int other_stride, int width, int height) noexcept
cdef Match search_motion(Search* search, Match* starts, int start_count) noexcept
