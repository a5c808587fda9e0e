from codec.decoder cimport Macroblock
from receiver.concealment.vectors cimport MAX_CANDIDATE_SIDES, MAX_CANDIDATES, Candidate, VectorSearch
from receiver.network cimport Scorer

cdef enum:
    HOLE_FEATURES = 36
    VECTOR_FEATURES = 22
    GUIDES = 8


cdef class Preference:
    cdef VectorSearch vectors
    cdef tuple layers
    cdef Scorer scorer
    cdef Macroblock* guides[GUIDES]  # whose vectors a candidate is set beside; NULL where there is none
    cdef float hole[HOLE_FEATURES]
    cdef float rows[MAX_CANDIDATES * VECTOR_FEATURES]
    cdef float priors[MAX_CANDIDATE_SIDES]

    cdef void prepare(self)
    cdef void weigh(self, int mb, Candidate best, float* weights) noexcept
    cdef void _set_priors(self, Candidate best) noexcept
    cdef void _describe_hole(self, int mb, Candidate best) noexcept
    cdef void _describe_vector(self, int index, Candidate best) noexcept
