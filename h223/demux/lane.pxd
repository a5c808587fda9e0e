cdef class Lane:
    cdef readonly object channel
    cdef readonly bint segmentable
    cdef readonly bytes held
    cdef readonly Py_ssize_t sdus, crc_failed, octets, longest_good
    cdef object number, layer, deliver
    cdef int header_octets, crc_octets, check_layer
    cdef bint weak_marks, headless, start_unsure, last_failed
    cdef bint framing_damaged
    cdef object audio_before_ok
    cdef list seams, strays
    cdef Py_ssize_t octets_discarded
    cdef int parts, split_credit
    cdef readonly int last_sequence

    cpdef bint passes(self, bytes pdu) noexcept
    cpdef bint splits(self) noexcept
    cdef bint _could_be_next(self, bytes pdu)
    cdef bint take_frame(self, bytes pdu)
    cdef void extend(self, bytes octets)
    cdef void close(self, int ending)
    cdef void lose(self)
    cdef void _take_tail(self, bytes octets, int ending)
    cdef bint _whole_without_strays(self)
    cdef void _admit_strays(self)
    cdef void _finish(self, bint doubtful)
    cdef bint _part_at_seam(self)
    cdef void _emit(self, bytes pdu, bint crc_ok, bint headless, bint cut, bint doubtful)
    cdef int _sequence(self, bytes pdu) noexcept
