from libc.stdint cimport uint8_t

from codec.bits cimport Bits
from codec.decoder cimport Macroblock
from codec.h263.decoder cimport H263Decoder

cdef enum:
    LABEL_BITS = 29  # from the beginning of a start code to the end of GFID


cdef struct Gob:
    int start_bit
    int body_bit  # where its first macroblock starts
    int end_bit  # its start code's successor, or else the end of the data
    bint confirmed  # that successor has the expected GN and GFID
    int first_mb, switch_mb, end_mb
    int quant
    int frame_id


cdef struct Place:
    # Between two macroblocks of one part, with all that is needed to read on.
    bint backward
    int bit  # reading backward, the next bit is the one below this
    int mb
    int quant
    Macroblock left
    uint8_t left_dc_levels[6]


cdef class PbdbsDecoder(H263Decoder):
    cdef bytearray mirror
    cdef bint sends_switch_point
    cdef int switch_unit, middle

    # The attempt in progress.
    cdef int data_end_bit
    cdef int switch_mb, part_end_mb
    cdef int frame_id

    # A GOB in steps, for repair. Each that returns an int returns a fault.
    cdef int read_gob_header(self, Bits bits, int start_bit, int end_bit, Gob* gob) noexcept
    cdef void find_gob_end(self, Bits bits, int end_bit, Gob* gob) noexcept
    cdef int read_part(self, Bits bits, const Gob* gob, Place* place, int stop_bit, bint pixels) noexcept
