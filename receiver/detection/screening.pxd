from codec.decoder cimport Decoder
from codec.frame cimport Frame
from receiver.network cimport Scorer
from receiver.open_picture cimport OpenPicture
from receiver.repair.likelihood cimport SymbolModel

cdef enum:
    TELLING = 10  # the leading symptoms, which also speak of the macroblocks read before and after
    OWN_SYMPTOMS = 63
    CIRCUMSTANCES = 34
    SYMPTOMS = OWN_SYMPTOMS + 2 * TELLING + CIRCUMSTANCES
    SAMPLED = 128  # macroblocks that stand for a whole picture's colours


cdef struct Look:
    float means[6]  # of each block
    int lowest[2]  # sample of Cb and Cr
    int highest[2]


cdef struct Case:
    Look now, before
    float change  # from the reference, of the block that has changed most
    float unseen  # how much of the reference here has never arrived
    float drift  # how much concealment lies behind the reference here
    float harm  # log odds that concealment would be better; very low if above suspicion
    float harm_before  # the most in its run so far
    float symptoms[SYMPTOMS]


cdef class Screening:
    cdef SymbolModel model
    cdef OpenPicture picture
    cdef Decoder decoder
    cdef tuple layers
    cdef Scorer scorer
    cdef bytearray storage
    cdef Case* cases
    cdef bint is_tainted
    cdef float noise, usual_change
    cdef int lowest[2]  # of every sample that can be believed, now or in the reference
    cdef int highest[2]

    cdef void _fit(self, Decoder decoder)
    cdef void _look(self, int mb) noexcept
    cdef void _describe(self, int mb, float* symptoms) noexcept
    cdef float* _describe_edges(self, int mb, float* symptoms) noexcept
    cdef float* _describe_syntax(self, int mb, float* symptoms) noexcept
    cdef float stray_colour(self, int mb, int plane, float mean, int among) noexcept
    cdef float _rarity(self, int mb) noexcept
    cdef float _surprise(self, int mb) noexcept


cdef enum:
    # Whose colours a macroblock's are set against.
    REFERENCE = 0
    OTHER_ROWS = 1
    SURE = 2
