from codec.pbdbs.decoder cimport Gob, PbdbsDecoder, Place
from receiver.repair.trial cimport MAX_POINTS, Reach, Trial

cdef enum:
    AT_MARKER = 0
    IN_FIRST_PART = 1
    AT_SWITCH = 2
    IN_SECOND_PART = 3
    BETWEEN_GOBS = 4
    ENDED = 5


cdef struct Walk:
    int stage
    Gob gob
    Place place
    int switch_bit  # where the first part ended, or -1 if it could not be read
    float surprise


cdef struct SecondPart:
    # How one GOB's came out, for as long as none of its bits changes.
    Gob gob
    Place place
    int fault
    float surprise


cdef class TwoWayTrial(Trial):
    cdef PbdbsDecoder parts
    cdef int sdu_start_bit, sdu_end_bit
    cdef int low_stop_bit, low_sure_bit
    cdef int blind_bit
    cdef bint skips_first_part
    cdef bint reads_sdu  # the last survey came to any of its bits
    cdef Walk walks[MAX_POINTS]
    cdef bytes surveyed
    cdef int first_change, last_change
    cdef SecondPart known

    cdef Walk _start(self) noexcept
    cdef bint _has_read_a_change(self, const Walk* walk) noexcept
    cdef Reach _go(self, Walk walk, bint record, bint pixels) noexcept
    cdef void _open_gob(self, Walk* walk, Reach* reach) noexcept
    cdef int _read(self, Walk* walk, int stop_bit, bint pixels) noexcept
    cdef void _read_first_part(self, Walk* walk, Reach* reach, bint record, bint pixels) noexcept
    cdef void _turn(self, Walk* walk, Reach* reach) noexcept
    cdef int _recall_or_read(self, Walk* walk, int stop_bit) noexcept
    cdef void _read_second_part(self, Walk* walk, Reach* reach, bint record, bint pixels) noexcept
    cdef void _judge_second_part(self, Walk* walk, Reach* reach, int fault) noexcept
    cdef void _stop_short(self, Walk* walk, Reach* reach, int unread_bits) noexcept
    cdef void _leave_gob(self, Walk* walk, Reach* reach) noexcept
