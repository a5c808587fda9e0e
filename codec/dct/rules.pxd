"""The arithmetic in which the H.263 and MPEG-4 decoders and encoders must agree."""


cdef inline int chroma_component(int luma_sum) noexcept nogil:
    """Half pixels, from the sum of four luma vectors: sixteenths 3 to 13 go to the half."""
    cdef int sixteenths = luma_sum & 15
    return 2 * (luma_sum >> 4) + (sixteenths >= 3) + (sixteenths >= 14)


cdef inline int mpeg4_dc_scaler(int quant, int block) noexcept nogil:
    if quant <= 4:
        return 8
    if block > 3:
        return (quant + 13) >> 1 if quant <= 24 else quant - 6
    return 2 * quant if quant <= 8 else max(quant + 8, 2 * quant - 16)
