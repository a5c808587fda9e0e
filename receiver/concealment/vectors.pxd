from codec.decoder cimport Decoder, Macroblock

cdef enum:
    MAX_CANDIDATES = 20
    MAX_CANDIDATE_SIDES = 4 * MAX_CANDIDATES


cdef struct Candidate:
    int x, y
    float votes
    float cost  # like `sides`, a mean absolute difference of luma
    float sides[4]


cdef class VectorSearch:
    cdef Decoder decoder
    cdef bytearray history_storage
    cdef Macroblock* history
    cdef Macroblock* upcoming
    cdef Candidate candidates[MAX_CANDIDATES]
    cdef int count
    cdef float trust[4]  # in the neighbour on each side
    cdef float total_trust
    cdef float centre_x, centre_y
    # Of the picture's sound, predicted macroblocks:
    cdef float sound_share
    cdef float misses[3]  # how far their vectors are from zero, from the last picture's and from the next's
    cdef float trend_x, trend_y  # their mean change since the last picture

    cdef void attach(self, Decoder decoder, bytearray upcoming)
    cdef void remember(self) noexcept
    cdef void survey(self) noexcept
    cdef int nearest_sound(self, int mb, int side) noexcept
    cdef Candidate search(self, int mb) noexcept
    cdef void _gather(self, int mb) noexcept
    cdef void _vote_from(self, int other, int side, float votes) noexcept
    cdef void _vote_from_history(self, int other, int mb, float votes) noexcept
    cdef void _vote_from_both_sides(self, int mb) noexcept
    cdef bint _vote(self, int x, int y, float votes) noexcept
    cdef void _score(self, int mb, Candidate* candidate) noexcept
