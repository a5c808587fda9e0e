from codec.decoder cimport Decoder
from receiver.concealment.preference cimport Preference
from receiver.concealment.vectors cimport Candidate, VectorSearch


cdef class MatchingConcealment:
    cdef Decoder decoder
    cdef VectorSearch vectors
    cdef Preference preference
    cdef public object watcher  # for fitting: is given each hole, its features and its candidates
    cdef list filled  # by the last `process`
    cdef float neutral[3]  # the mean of what has arrived, by plane; negative until it is needed
    cdef float mismatch, spatial_share  # of the last macroblock concealed

    cdef void attach(self, Decoder decoder, bytearray upcoming)
    cdef list fill_holes(self, bint has_reference)
    cdef void conceal(self, int mb, bint has_reference) noexcept
    cdef float _spatial_share(self, int mb, Candidate best) noexcept
    cdef Candidate _blend(self, int mb, Candidate best) noexcept
    cdef void _show(self, int mb)
    cdef inline void _blend_plane(self, int mb, int plane, int size, float* weights) noexcept
    cdef void _mix_in_spatial(self, int mb, float share, int plane) noexcept
    cdef float _colour_share(self, int mb) noexcept
    cdef bint _is_near_sound(self, int mb) noexcept
    cdef void _find_neutral(self) noexcept
