# mypy: ignore-errors
"""Finds level 2 MUX-PDUs.

In step, a header with at most one wrong bit is believed, and its length says where the next flag is:
payloads may imitate flags, and flags may be damaged. Anything worse starts a hunt for the next header.
A hunt weighs each place by its opening flag, its header and the closing flag that the header points to,
so any two of the three can make up for the other. What it passed over is then explained as well as can be.

The optional header is a fourth octet, which repeats the previous PDU's table entry. Nothing announces it,
so its use is read from where the closing flags lie, and may change at any PDU.

Evidence is counted in bits: minus log2 of the chance that random octets would fit as well.
"""

import cython

from h223 import headers
from h223.demux.sink import CONTINUES, CUT, ENDS, MAYBE_CONTINUES, MAYBE_ENDS

FLAG_OCTETS = cython.declare(cython.int, 2)
GOLAY_OCTETS = cython.declare(cython.int, 3)
UNCORRECTABLE = cython.declare(cython.int, headers.UNCORRECTABLE)
MAX_PAYLOAD_OCTETS = cython.declare(cython.int, headers.MAX_PAYLOAD_OCTETS)

# By the number of wrong bits.
FLAG_EVIDENCE = cython.declare(cython.int[9], [15, 11, 8, 6, 4, 2, 1, 0, 0])
HEADER_EVIDENCE = cython.declare(cython.int[5], [12, 7, 4, 1, 0])
SIZED_HEADER_EVIDENCE = (24, 19, 16, 13, 10, 8, 6, 5, 4, 3) + (0,) * 15
# For the entry that the next optional header names: unharmed, it is enough in spite of one failed CRC.
ECHO_EVIDENCE = (10, 4) + (0,) * 6

# About one false start in ten minutes of noise; a perfect flag and header are just enough.
ENOUGH_EVIDENCE = cython.declare(cython.int, 26)
# Being where the last header said counts for about as much as a perfect flag.
PREDICTION_EVIDENCE = cython.declare(cython.int, 14)
# Most headers made by chance name an entry that is not in use.
UNKNOWN_ENTRY_PENALTY = cython.declare(cython.int, 4)
# Noise passes these once in 160 and once in 240 tries.
TRUSTED_HEADER_ERRORS = cython.declare(cython.int, 1)
TRUSTED_FLAG_ERRORS = cython.declare(cython.int, 2)
# A hunt remembers at least two of the longest PDUs, and at most twice that.
HUNT_MEMORY_OCTETS = cython.declare(cython.int, 520)
# The shortest mean run of equal octets in filler. Coded media are nowhere near it.
FILLER_RUN_OCTETS = cython.declare(cython.int, 32)

# What lies at `origin`.
IN_STEP = cython.declare(cython.int, 0)
BAD_HEADER = cython.declare(cython.int, 1)
BAD_FLAG = cython.declare(cython.int, 2)  # a trusted header whose closing flag is not there
ADRIFT = cython.declare(cython.int, 3)

PARITY = cython.declare(cython.ushort[4096])
CORRECTIONS = cython.declare(cython.ushort[4096])
WEIGHTS = cython.declare(cython.uchar[256])
SHORT_HEADERS = cython.declare(cython.uchar[16])
PARITY[:] = headers.GOLAY_PARITY
CORRECTIONS[:] = headers.golay_corrections()
WEIGHTS[:] = [octet.bit_count() for octet in range(256)]
SHORT_HEADERS[:] = [headers.short_header(entry) for entry in range(headers.TABLE_ENTRIES)]

Header = cython.struct(entry=cython.int, length=cython.int, errors=cython.int)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _read_header(at: cython.p_uchar) -> Header:
    data: cython.int = at[0] | (at[1] & 15) << 8
    correction: cython.int = CORRECTIONS[PARITY[data] ^ (at[1] >> 4 | at[2] << 4)]
    data ^= correction & 0xFFF
    if data >> 4 > MAX_PAYLOAD_OCTETS:
        return Header(0, 0, UNCORRECTABLE)
    return Header(data & 15, data >> 4, correction >> 12)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _flag_distance(at: cython.p_uchar) -> cython.int:
    """0 for the plain flag, 16 for its complement."""
    return WEIGHTS[at[0] ^ 0xE1] + WEIGHTS[at[1] ^ 0x4D]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _flag_errors(at: cython.p_uchar) -> cython.int:
    distance: cython.int = _flag_distance(at)
    return min(distance, 16 - distance)


@cython.final
@cython.cclass
class Level2Deframer:
    sink: object
    counts: object
    octets: bytes
    data: cython.p_uchar
    size: cython.Py_ssize_t
    state: cython.int
    header_octets: cython.int
    previous_entry: cython.int  # of the PDU before `origin`, if it was flawless; else 0
    echoes: cython.bint  # the sender's optional headers are laid out as level 0's; OpenCORE's are not
    origin: cython.Py_ssize_t  # the first octet not yet explained
    scan: cython.Py_ssize_t  # where a hunt looks for a header next
    predicted: cython.Py_ssize_t  # where the header at `origin` puts the next one; negative if nowhere
    prediction_evidence: cython.int
    # Counted here and added to `counts` once a call, as these two change with every PDU.
    pdus: cython.Py_ssize_t
    stuffing: cython.Py_ssize_t
    streak = cython.declare(cython.Py_ssize_t, visibility="readonly")

    def __init__(self, sink: object, counts: object) -> None:
        self.sink = sink
        self.counts = counts
        self.header_octets = GOLAY_OCTETS
        self.echoes = True
        self._restart()

    @property
    def optional_header(self) -> bool:
        return self.header_octets > GOLAY_OCTETS

    def feed(self, data: bytes) -> None:
        spent: cython.Py_ssize_t = max(0, self.origin - FLAG_OCTETS)
        self.octets = self.octets[spent:] + data
        self.data = self.octets
        self.size = len(self.octets)
        self.origin -= spent
        self.scan -= spent
        self.predicted = max(-1, self.predicted - spent)
        self._run(False)

    def gap(self) -> None:
        self._finish(True)
        self.sink.lose()

    def flush(self) -> None:
        self._finish(False)

    @cython.cfunc
    def _restart(self) -> cython.void:
        self.octets = b""
        self.data = self.octets
        self.size = self.origin = self.scan = self.streak = self.previous_entry = 0
        self.state = ADRIFT
        self.predicted = -1

    @cython.cfunc
    def _run(self, final: cython.bint) -> cython.void:
        while self._step(final) if self.state == IN_STEP else self._hunt(final):
            pass
        self._report()

    @cython.cfunc
    def _report(self) -> cython.void:
        if self.pdus:
            self.counts.pdus += self.pdus
        if self.stuffing:
            self.counts.stuffing += self.stuffing
        self.pdus = self.stuffing = 0

    @cython.cfunc
    def _step(self, final: cython.bint) -> cython.bint:
        """Takes one PDU or starts a hunt; false if it has to wait for more octets."""
        if self.origin + self.header_octets > self.size:
            return False
        header: Header = _read_header(self.data + self.origin)
        if header.errors > TRUSTED_HEADER_ERRORS:
            return self._start_hunt(BAD_HEADER, header)
        flag: cython.Py_ssize_t = self.origin + self.header_octets + header.length
        if flag + FLAG_OCTETS > self.size:
            return False
        flag_errors: cython.int = _flag_errors(self.data + flag)
        if flag_errors > TRUSTED_FLAG_ERRORS:
            if flag + FLAG_OCTETS + self.header_octets > self.size:
                return False
            other_form: cython.int = self._fits_other_form()
            if other_form > 0:
                self.header_octets = 2 * GOLAY_OCTETS + 1 - self.header_octets
                return True
            if other_form < 0 and not final:
                return False
            following: Header = _read_header(self.data + flag + FLAG_OCTETS)
            # Any run of zeros reads as a stuffing header, so one of those confirms nothing.
            if following.errors > TRUSTED_HEADER_ERRORS or following.length == 0:
                return self._start_hunt(BAD_FLAG, header)
        self.streak = 0 if header.errors or flag_errors else self.streak + 1
        if self.header_octets > GOLAY_OCTETS:
            self._check_echo(header)
        self._deliver(header, flag, flag)
        self.origin = flag + FLAG_OCTETS
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def _fits_other_form(self) -> cython.int:
        """Whether two flawless PDUs start at `origin` if the optional header has come or gone.

        One would not do: a dropped or added octet looks the same. Negative if it is too early to say.
        """
        at: cython.Py_ssize_t = self.origin
        for _ in range(2):
            if at + GOLAY_OCTETS > self.size:
                return -1
            header: Header = _read_header(self.data + at)
            if header.errors:
                return 0
            at += 2 * GOLAY_OCTETS + 1 - self.header_octets + header.length + FLAG_OCTETS
            if at > self.size:
                return -1
            if _flag_errors(self.data + at - FLAG_OCTETS):
                return 0
        return 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _check_echo(self, header: Header) -> cython.void:
        if self.streak and self.previous_entry:
            self.echoes = self._echo_errors(self.origin, self.previous_entry) <= 1
        self.previous_entry = header.entry if self.streak else 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _echo_errors(self, header_at: cython.Py_ssize_t, entry: cython.int) -> cython.int:
        return WEIGHTS[SHORT_HEADERS[entry] ^ (self.data[header_at + GOLAY_OCTETS] & 0xFE)]

    @cython.cfunc
    def _deliver(self, header: Header, stop: cython.Py_ssize_t, flag: cython.Py_ssize_t) -> cython.void:
        """The PDU at `origin`, whose payload stops at `stop`; `flag` is negative if it has none."""
        flag_errors: cython.int = _flag_errors(self.data + flag) if flag >= 0 else 0
        if header.errors:
            self.counts.headers_corrected += 1
        if flag_errors:
            self.counts.flags_damaged += 1
        if header.entry == 0 and header.length == 0:
            self.stuffing += 1
            return
        self.pdus += 1
        sure: cython.bint = header.errors == 0 and flag_errors == 0 and flag == stop
        self.sink.payload(header.entry, self.octets[self.origin + self.header_octets : stop], sure, False)
        self.sink.close(self._ending(flag))

    @cython.cfunc
    def _ending(self, flag: cython.Py_ssize_t) -> object:
        if flag < 0:
            return MAYBE_CONTINUES
        ends: cython.bint = _flag_distance(self.data + flag) > 8
        if _flag_errors(self.data + flag) <= TRUSTED_FLAG_ERRORS:
            return ENDS if ends else CONTINUES
        return MAYBE_ENDS if ends else MAYBE_CONTINUES

    @cython.cfunc
    @cython.exceptval(check=False)
    def _start_hunt(self, state: cython.int, header: Header) -> cython.bint:
        self.state = state
        self.streak = self.previous_entry = 0
        self.scan = self.origin + (1 if state == BAD_HEADER else self.header_octets + FLAG_OCTETS)
        self.predicted = -1
        if header.errors != UNCORRECTABLE:
            self.predicted = self.origin + self.header_octets + header.length + FLAG_OCTETS
            self.prediction_evidence = PREDICTION_EVIDENCE
            if state == BAD_HEADER:
                self.prediction_evidence += HEADER_EVIDENCE[header.errors]
            elif header.length == 0 and self._is_filler(self.origin, self.predicted):
                self.prediction_evidence = 0
        return True

    @cython.cfunc
    def _hunt(self, final: cython.bint) -> cython.bint:
        """True once back in step. With `final`, a place that only later octets could prove is passed."""
        while self.scan + self.header_octets <= self.size:
            header: Header = _read_header(self.data + self.scan)
            evidence: cython.int = HEADER_EVIDENCE[header.errors]
            if self.scan >= FLAG_OCTETS:
                evidence += FLAG_EVIDENCE[_flag_errors(self.data + self.scan - FLAG_OCTETS)]
            if self.scan == self.predicted:
                evidence += self.prediction_evidence
            if 0 < ENOUGH_EVIDENCE - evidence <= FLAG_EVIDENCE[0] and header.errors != UNCORRECTABLE:
                flag: cython.Py_ssize_t = self.scan + self.header_octets + header.length
                if flag + FLAG_OCTETS <= self.size:
                    evidence += self._closing_evidence(header, flag)
                elif not final:
                    return False
            if evidence >= ENOUGH_EVIDENCE:
                self._explain(self.scan - FLAG_OCTETS)
                self.state = IN_STEP
                self.origin = self.scan
                return True
            self.scan += 1
            if self.scan - self.origin > 2 * HUNT_MEMORY_OCTETS:
                self._forget()
        return False

    @cython.cfunc
    def _closing_evidence(self, header: Header, flag: cython.Py_ssize_t) -> cython.int:
        evidence: cython.int = FLAG_EVIDENCE[_flag_errors(self.data + flag)]
        if evidence and header.errors and not self._is_known(header):
            return evidence - UNKNOWN_ENTRY_PENALTY
        return evidence

    @cython.cfunc
    def _is_known(self, header: Header) -> cython.bint:
        known: cython.int = self.sink.known_entries
        return known >> header.entry & 1

    @cython.cfunc
    def _explain(self, flag: cython.Py_ssize_t) -> cython.void:
        """Accounts for the octets from `origin` up to the flag that a hunt has found."""
        if self.state == ADRIFT:
            self._orphan(flag, self._ending(flag))
            return
        header: Header = _read_header(self.data + self.origin)
        expected: cython.Py_ssize_t = self.predicted - FLAG_OCTETS
        if flag == expected and not self._echo_denies(header, flag):
            self._deliver(header, flag, flag)
            return
        self.counts.resynchronisations += 1
        if self.state == BAD_FLAG:
            if flag - expected < FLAG_OCTETS + self.header_octets or self._is_filler(expected, flag):
                # Octets were dropped or added on the way, and the flag found is this PDU's own.
                self._deliver(header, min(flag, expected), flag)
                self.counts.octets_discarded += max(0, flag - expected)
                return
            self._deliver_unconfirmed()
        self._unlabelled(flag)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _echo_denies(self, header: Header, flag: cython.Py_ssize_t) -> cython.bint:
        """A ruined header may be corrected into the right length and the wrong entry."""
        if self.header_octets == GOLAY_OCTETS or not self.echoes or self.state != BAD_HEADER:
            return False
        return self._echo_errors(flag + FLAG_OCTETS, header.entry) > 1

    @cython.cfunc
    def _deliver_unconfirmed(self) -> cython.void:
        """Takes the header at `origin` at its word, and moves past its PDU."""
        header: Header = _read_header(self.data + self.origin)
        stop: cython.Py_ssize_t = self.origin + self.header_octets + header.length
        filler: cython.Py_ssize_t = self._filler_start(stop)
        if filler + self.header_octets < stop:
            self._deliver_head(header, filler)
        else:
            self._deliver(header, stop, stop if stop + FLAG_OCTETS <= self.size else -1)
        self.origin = min(stop + FLAG_OCTETS, self.size)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _filler_start(self, stop: cython.Py_ssize_t) -> cython.Py_ssize_t:
        """How far back into the payload at `origin` the filler reaches that stands for its flag."""
        if stop + FILLER_RUN_OCTETS <= self.scan and self._is_filler(stop, stop + FILLER_RUN_OCTETS - 1):
            while stop > self.origin + self.header_octets and self.data[stop - 1] == self.data[stop]:
                stop -= 1
        return stop

    @cython.cfunc
    def _deliver_head(self, header: Header, stop: cython.Py_ssize_t) -> cython.void:
        self.pdus += 1
        self.sink.payload(header.entry, self.octets[self.origin + self.header_octets : stop], False, True)
        self.sink.close(CUT)

    @cython.cfunc
    def _unlabelled(self, flag: cython.Py_ssize_t) -> cython.void:
        """A ruined header is at `origin`. With the length known, only sixteen readings of it remain."""
        self.counts.headers_lost += 1
        start: cython.Py_ssize_t = self.origin + self.header_octets
        if flag <= start or self._is_filler(self.origin, flag):
            self.counts.octets_discarded += max(0, flag - self.origin)
        elif flag - start > MAX_PAYLOAD_OCTETS:
            self.sink.lose()
            self._orphan(flag, self._ending(flag))
        else:
            received = int.from_bytes(self.octets[self.origin : self.origin + GOLAY_OCTETS])
            evidence = []
            for entry in range(headers.TABLE_ENTRIES):
                wrong = received ^ int.from_bytes(headers.golay_header(entry, flag - start))
                evidence.append(SIZED_HEADER_EVIDENCE[wrong.bit_count()])
            if self.header_octets > GOLAY_OCTETS and self.echoes:
                # Entry 0 is left out, as stuffing has the same echo.
                for entry in range(1, headers.TABLE_ENTRIES):
                    evidence[entry] += ECHO_EVIDENCE[self._echo_errors(flag + FLAG_OCTETS, entry)]
            self.sink.unlabelled(self.octets[start:flag], evidence, self._ending(flag))

    @cython.cfunc
    def _orphan(self, stop: cython.Py_ssize_t, ending: object) -> cython.void:
        if self._is_filler(self.origin, stop):
            self.counts.octets_discarded += max(0, stop - self.origin)
        else:
            self.sink.tail(self.octets[self.origin : stop], ending)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_filler(self, start: cython.Py_ssize_t, stop: cython.Py_ssize_t) -> cython.bint:
        """Gateways cover for late blocks, and for a line that has gone, with long runs of one octet."""
        changes: cython.Py_ssize_t = 0
        at: cython.Py_ssize_t
        for at in range(start + 1, stop):
            changes += self.data[at] != self.data[at - 1]
        return changes * FILLER_RUN_OCTETS <= max(0, stop - start)

    @cython.cfunc
    def _forget(self) -> cython.void:
        """Lets go of the older half of a long hunt."""
        if self.state == BAD_FLAG:
            self._deliver_unconfirmed()
        self.counts.resynchronisations += self.state != ADRIFT
        if not self._is_filler(self.origin, self.scan):
            self.sink.lose()
        self.counts.octets_discarded += self.scan - HUNT_MEMORY_OCTETS - self.origin
        self.origin = self.scan - HUNT_MEMORY_OCTETS
        self.state = ADRIFT
        self.predicted = -1

    @cython.cfunc
    def _finish(self, keep_partial: cython.bint) -> cython.void:
        self._run(True)
        header: Header = self._last_header()
        if header.errors != UNCORRECTABLE and self.origin + self.header_octets + header.length <= self.size:
            self._deliver_unconfirmed()
            header.errors = UNCORRECTABLE
        if not keep_partial:
            self.counts.octets_discarded += self.size - self.origin
        elif header.errors != UNCORRECTABLE:
            self._deliver_head(header, self.size)
        else:
            self._orphan(self.size, CUT)
        self._report()
        self._restart()

    @cython.cfunc
    def _last_header(self) -> Header:
        """The header at `origin`, if it is good enough to believe when nothing can confirm it."""
        if self.state != ADRIFT and self.origin + self.header_octets <= self.size:
            header: Header = _read_header(self.data + self.origin)
            if header.errors <= TRUSTED_HEADER_ERRORS or self._is_known(header):
                return header
        return Header(0, 0, UNCORRECTABLE)
