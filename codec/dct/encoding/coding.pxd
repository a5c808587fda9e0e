from codec.dct.encoding.pricing cimport Choice, Site


cdef bint intra_may_beat(Site* site, int quant, float cost) noexcept
cdef float code_intra(Site* site, int quant) noexcept
cdef void code_inter(Site* site, const Choice* choice) noexcept
cdef void reconstruct(const Site* site) noexcept
