from receiver.open_picture cimport OpenPicture, Segment, Span
from receiver.repair.likelihood cimport SymbolModel
from receiver.repair.trial cimport Trial

cdef enum:
    MAX_LOOKAHEAD_BITS = 2400  # a parse that survives this far into intact data is back in step
    UNSURE_LOOKAHEAD_BITS = 400
    NEVER = 1 << 30
    CODE_BITS = 16  # a fault this close before the SDU may be in a code that runs into it


cdef class TrialRig:
    cdef readonly Trial trial
    cdef readonly bint continues_earlier_piece
    cdef SymbolModel model
    cdef OpenPicture picture

    cdef void _set_horizon(self, int index, list segments)
    cdef bint _reaches(self, Segment segment, Span span, bint span_opens_segment)
