from codec.bits cimport Bits
from codec.decoder cimport Decoder, Outcome, PictureHeader
from receiver.open_picture cimport OpenPicture
from receiver.repair.likelihood cimport SymbolModel

cdef enum:
    MAX_POINTS = 256
    POINT_SPACING_BITS = 48
    # A decoder looks this far ahead for a marker, so a change there can alter what came just before.
    LOOKAHEAD_BITS = 40
    TRAILER_BITS = 64  # room for an end-of-sequence code after a picture's last macroblock
    CALL_STEPS = 24  # work is counted in bits parsed; starting a parse costs about this many

cdef enum:
    # The states of a walk.
    AT_NEW_POINT = 0
    PAUSED_IN_HEADER = 1  # there is no resuming from there, so it goes again with a longer stride
    UNFINISHED = 2
    STUCK = 3  # at a fault, which may yet be another SDU's
    DECIDED = 4

cdef enum Way:
    # In which direction a fault was met.
    FORWARD = 0
    BACKWARD = 1
    EITHER_WAY = 2  # two parts that should have met did not


cdef struct Point:
    # A place from which the parse can go on: a marker, or a macroblock if `mb` is not -1.
    int bit
    int mb
    int segment  # at a marker, the address that it must give, or -1
    int quant
    float surprise  # of everything before it


cdef struct Reach:
    bint complete
    int bit
    int mb
    int segment_bit  # where the segment that it ended in began
    float surprise
    int way
    # Unless FORWARD, the fault's cause lies between these, and `bit` only says how much was read.
    int low_bit, high_bit


cdef inline float unsure_cost(int unread_bits) noexcept:
    """Stopping where another SDU's damage may be to blame costs a little, and more the sooner it comes."""
    return 2.0 + max(unread_bits, 0) / 64.0


cdef class Trial:
    cdef Decoder decoder
    cdef Bits bits
    cdef SymbolModel model
    cdef PictureHeader header
    cdef bint ordered
    cdef Point root
    cdef bint reads_header
    cdef bint needs_completion  # a parse that fails is of no use, and need not be weighed
    cdef int end_bit, stop_bit, sure_bit
    cdef bint ends_picture, ends_open
    cdef Point points[MAX_POINTS]
    cdef int point_count
    cdef readonly long steps

    cdef void attach(self, OpenPicture picture)
    cdef Reach survey(self) noexcept
    cdef Reach retry(self, int first_changed_bit) noexcept
    cdef Reach reconstruct(self) noexcept
    cdef Reach _walk(self, Point point, bint record, bint pixels) noexcept
    cdef int _weigh(self, Point* point, Outcome* outcome, Reach* reach) noexcept
    cdef int _move_on(self, Point* point, Outcome* outcome, float surprise, bint paused) noexcept
    cdef bint _open_picture(self) noexcept
    cdef bint _is_acceptable_end(self, const Outcome* outcome) noexcept
