# mypy: ignore-errors
"""Finds the MUX-PDUs of levels 0 and 1, whose one-octet header has no length: only flags part them."""

import cython

from h223 import headers
from h223.demux.sink import CONTINUES, CUT, ENDS, MAYBE_CONTINUES

CAPACITY = cython.declare(cython.int, headers.MAX_UNSIZED_PAYLOAD_OCTETS + 1)
# The header is a Hamming code: one wrong bit is the likeliest fault, and points to a single entry.
NEAREST_ENTRY_EVIDENCE = 8
# Between two good flags, two octets this near to a flag are more likely one than a one-octet PDU.
IDLE_FLAG_ERRORS = cython.declare(cython.int, 3)

WEIGHTS = cython.declare(cython.uchar[256])
HEADERS = cython.declare(cython.uchar[16])
WEIGHTS[:] = [octet.bit_count() for octet in range(256)]
HEADERS[:] = [headers.short_header(entry) for entry in range(headers.TABLE_ENTRIES)]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_header(octet: cython.int) -> cython.bint:
    return HEADERS[octet >> 1 & 15] == octet & 0xFE


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _flag_errors(first: cython.int, second: cython.int) -> cython.int:
    return WEIGHTS[first ^ 0xE1] + WEIGHTS[second ^ 0x4D]


@cython.cclass
class UnsizedDeframer:
    """What the two levels share: the header, and its mark, which speaks of the PDU before."""

    sink: object
    counts: object
    storage: bytearray
    frame: cython.p_uchar  # the octets since the last flag
    length: cython.int
    adrift: cython.bint  # no flag opened `frame`
    previous_entry: cython.int  # of the PDU that waits for its mark; -1 if none does
    orphan: bytes  # a PDU without a usable header, which waits for its mark too
    orphan_evidence: list  # None if its header was lost altogether
    streak = cython.declare(cython.Py_ssize_t, visibility="readonly")

    def __init__(self, sink: object, counts: object) -> None:
        self.sink = sink
        self.counts = counts
        self.storage = bytearray(CAPACITY + len(headers.FLAG))
        self.frame = self.storage
        self.adrift = True
        self.previous_entry = -1

    @property
    def optional_header(self) -> bool:
        return False

    def gap(self) -> None:
        self._settle(MAYBE_CONTINUES)
        if self.length > 1 and not self.adrift and _is_header(self.frame[0]):
            self.sink.payload(self.frame[0] >> 1 & 15, self.frame[1 : self.length], False, True)
            self.sink.close(CUT)
        elif self.length:
            self.sink.tail(self.frame[: self.length], CUT)
        self._drift()
        self.sink.lose()

    def flush(self) -> None:
        self._settle(MAYBE_CONTINUES)
        self.counts.octets_discarded += self.length
        self._drift()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _drift(self) -> cython.void:
        self.length = self.streak = 0
        self.adrift = True

    @cython.cfunc
    def _append(self, octet: cython.int) -> cython.void:
        if self.length == CAPACITY + 2:
            self._settle(MAYBE_CONTINUES)
            self.counts.octets_discarded += self.length
            self.counts.resynchronisations += not self.adrift
            self._drift()
            self.sink.lose()
        self.frame[self.length] = octet
        self.length += 1

    @cython.cfunc
    def _read_mark(self, header: cython.int) -> cython.void:
        """Called as soon as an octet is known to be a header, so that the SDU before need not wait."""
        self._settle(ENDS if header & 1 else CONTINUES)

    @cython.cfunc
    def _settle(self, ending: object) -> cython.void:
        if self.previous_entry >= 0:
            self.sink.close(ending)
        elif self.orphan_evidence is not None:
            self.sink.unlabelled(self.orphan, self.orphan_evidence, ending)
        elif self.orphan is not None:
            self.sink.tail(self.orphan, ending)
        self.previous_entry = -1
        self.orphan = self.orphan_evidence = None

    @cython.cfunc
    def _close_frame(self, length: cython.int, flawless: cython.bint) -> cython.void:
        """A flag has followed the first `length` octets of `frame`."""
        if self.adrift:
            self.orphan = self.frame[:length] if length else None
        elif length == 0:
            self.counts.stuffing += 1
        elif _is_header(self.frame[0]):
            self._deliver(length)
        else:
            flawless = False
            self._keep_unlabelled(length)
        self.streak = self.streak + 1 if flawless and not self.adrift else 0
        self.adrift = False
        self.length = 0

    @cython.cfunc
    def _deliver(self, length: cython.int) -> cython.void:
        entry: cython.int = self.frame[0] >> 1 & 15
        self.counts.pdus += 1
        if length == 1 and entry == self.previous_entry and not self.frame[0] & 1:
            self._settle(CUT)  # how a sender abandons an SDU
            return
        self._read_mark(self.frame[0])
        if length > 1:
            self.sink.payload(entry, self.frame[1:length], False, False)
            self.previous_entry = entry

    @cython.cfunc
    def _keep_unlabelled(self, length: cython.int) -> cython.void:
        self.counts.headers_lost += 1
        self._settle(MAYBE_CONTINUES)
        if length > 1:
            self.orphan = self.frame[1:length]
            self.orphan_evidence = []
            entry: cython.int
            for entry in range(16):
                nearest: cython.bint = WEIGHTS[HEADERS[entry] ^ (self.frame[0] & 0xFE)] == 1
                self.orphan_evidence.append(NEAREST_ENTRY_EVIDENCE if nearest else 0)


@cython.final
@cython.cclass
class Level0Deframer(UnsizedDeframer):
    """Flags may lie at any bit, and a zero follows every five ones between them."""

    ones: cython.int
    bits: cython.int  # taken, and not yet in `frame`
    bit_count: cython.int
    overrun: cython.bint  # seven ones came in a row

    def feed(self, data: bytes) -> None:
        octet: cython.uchar
        bit: cython.int
        for octet in data:
            for bit in range(8):
                self._take(octet >> bit & 1)

    def gap(self) -> None:
        self.ones = self.bits = self.bit_count = 0
        UnsizedDeframer.gap(self)

    @cython.cfunc
    def _take(self, bit: cython.int) -> cython.void:
        ones: cython.int = self.ones
        self.ones = min(ones + 1, 7) if bit else 0
        if ones == 5:
            return  # an inserted zero, or the sixth one of a flag
        if ones == 6 and not bit:
            self._flag()
            return
        self.overrun |= ones == 6
        self.bits |= bit << self.bit_count
        self.bit_count += 1
        # An octet is held back until it cannot be the start of a flag.
        if self.bit_count == 14:
            self._append(self.bits & 0xFF)
            self.bits >>= 8
            self.bit_count = 6
            if self.length == 2 and not self.adrift and _is_header(self.frame[0]):
                self._read_mark(self.frame[0])

    @cython.cfunc
    def _flag(self) -> cython.void:
        # Six bits of the flag were taken for data; five if it shares its zero with the flag before.
        whole: cython.bint = self.bit_count == 6 or (self.length == 0 and self.bit_count == 5)
        flawless: cython.bint = whole and not self.overrun
        if not flawless and self.length <= 1 and not self.adrift:
            self.counts.flags_damaged += 1
            self.length = 0
        self._close_frame(self.length, flawless)
        self.bits = self.bit_count = self.overrun = 0


@cython.final
@cython.cclass
class Level1Deframer(UnsizedDeframer):
    """Flags are two whole octets, and nothing stops a payload from imitating one."""

    def feed(self, data: bytes) -> None:
        octet: cython.uchar
        for octet in data:
            if self.length >= 2 and self._is_damaged_flag(octet):
                self.counts.flags_damaged += 1
                self._close_frame(self.length - 2, False)
            self._append(octet)
            if self.length >= 2 and octet == 0x4D and self.frame[self.length - 2] == 0xE1:
                self._flag(self.length - 2)
            elif self.length == 3 and not self.adrift and _is_header(self.frame[0]) and octet != 0xE1:
                self._read_mark(self.frame[0])

    @cython.cfunc
    def _flag(self, length: cython.int) -> cython.void:
        in_payload: cython.bint = length > 1 and not self.adrift and _is_header(self.frame[0])
        if not (in_payload and self.sink.splits_frame(self.frame[0] >> 1 & 15, self.frame[1:length])):
            self._close_frame(length, True)

    @cython.cfunc
    def _is_damaged_flag(self, following: cython.int) -> cython.bint:
        """Whether the last two octets of `frame` were a flag, given the octet after them."""
        length: cython.int = self.length - 2
        errors: cython.int = _flag_errors(self.frame[length], self.frame[length + 1])
        if errors > IDLE_FLAG_ERRORS or self.adrift or not (following == 0xE1 or _is_header(following)):
            return False
        if length == 0:
            return not _is_header(self.frame[0]) and (errors == 1 or following == 0xE1)
        if errors != 1 or not _is_header(self.frame[0]):
            return False
        return self.sink.completes(self.frame[0] >> 1 & 15, self.frame[1:length])
