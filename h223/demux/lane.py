# mypy: ignore-errors
"""Gathers one logical channel's octets into SDUs, and checks them."""

import cython

from h223 import crc
from h223.channels import MAX_SDU_OCTETS, LogicalChannel
from h223.demux import sink
from h223.sdu import SduReceived

CONTINUES = cython.declare(cython.int, sink.CONTINUES)
ENDS = cython.declare(cython.int, sink.ENDS)
MAYBE_ENDS = cython.declare(cython.int, sink.MAYBE_ENDS)
CUT = cython.declare(cython.int, sink.CUT)
CRC16_RESIDUE = cython.declare(cython.int, crc.CRC16_RESIDUE ^ 0xFFFF)

MAX_PDU_OCTETS = cython.declare(cython.int, MAX_SDU_OCTETS + 4)
MAX_SEAMS = cython.declare(cython.int, 32)
MAX_STRAYS = cython.declare(cython.int, 8)
# A sender is taken to spread SDUs over several MUX-PDUs until this many in a row have come in one.
SPLIT_MEMORY_SDUS = cython.declare(cython.int, 32)
# The most SDUs that a loss is expected to swallow: about half a second of video.
MAX_SEQUENCE_STEP = cython.declare(cython.int, 32)
# Every video codec's start codes begin so.
START_CODE_PREFIX = b"\0\0"

CRC8_TABLE = cython.declare(cython.uchar[256])
CRC16_TABLE = cython.declare(cython.ushort[256])
CRC8_TABLE[:] = crc.octet_table(2)
CRC16_TABLE[:] = crc.octet_table(3)


@cython.final
@cython.cclass
class Lane:
    def __init__(self, channel: LogicalChannel, deliver: object, weak_marks: bool) -> None:
        """`weak_marks`: one unprotected bit says where SDUs end, as at levels 0 and 1."""
        self.channel = channel
        self.number = channel.number
        self.layer = channel.layer
        self.segmentable = channel.segmentable
        self.header_octets = channel.layer.header_octets
        self.crc_octets = channel.layer.crc_octets
        # AL1 has no CRC, but control frames end in the same one as AL3.
        self.check_layer = 3 if channel.media == "control" else channel.layer.number
        self.deliver = deliver
        self.weak_marks = weak_marks
        self.held = b""
        self.seams = []
        self.strays = []  # (offset in `held`, octets, ending) of what may not be ours
        self.sdus = self.crc_failed = self.octets = self.longest_good = 0
        self.split_credit = SPLIT_MEMORY_SDUS
        self.last_sequence = -1
        self.start_unsure = channel.inferred

    @cython.ccall
    @cython.exceptval(check=False)
    def passes(self, pdu: bytes) -> cython.bint:
        """Whether a CRC vouches for `pdu`; never, where the layer has none."""
        if len(pdu) <= self.header_octets + self.crc_octets or self.check_layer == 1:
            return False
        octet: cython.uchar
        remainder: cython.uint = 0
        if self.check_layer == 2:
            for octet in pdu:
                remainder = CRC8_TABLE[remainder ^ octet]
            return remainder == 0
        remainder = 0xFFFF
        for octet in pdu:
            remainder = CRC16_TABLE[(remainder ^ octet) & 0xFF] ^ (remainder >> 8)
        return remainder == cython.cast(cython.uint, CRC16_RESIDUE)

    @cython.ccall
    @cython.exceptval(check=False)
    def splits(self) -> cython.bint:
        """Whether the sender has lately spread an SDU over several MUX-PDUs."""
        return self.split_credit > 0

    @cython.cfunc
    def _could_be_next(self, pdu: bytes) -> cython.bint:
        """Whether `pdu` starts as an SDU should. A CRC-8 alone passes one stray tail in 256."""
        if self.check_layer == 3 or pdu.startswith(START_CODE_PREFIX, self.header_octets):
            return True
        if self.header_octets == 0 or self.last_sequence < 0:
            return False
        step = (self._sequence(pdu) - self.last_sequence) % self.layer.sequence_modulus
        return 0 < step <= MAX_SEQUENCE_STEP

    @cython.cfunc
    def take_frame(self, pdu: bytes) -> cython.bint:
        """One slot of a non-segmentable channel. Returns whether it is good."""
        crc_ok: cython.bint = self.check_layer == 1 or self.passes(pdu)
        self._emit(pdu, crc_ok, False, False, False)
        return crc_ok

    @cython.cfunc
    def extend(self, octets: bytes) -> cython.void:
        if len(self.held) + len(octets) > MAX_PDU_OCTETS:
            self.lose()
            self.headless = True
        self.held += octets

    def take_tail(self, octets: bytes, ending: int) -> None:
        """Octets from somewhere inside an SDU, which may not even be this channel's.

        If they interrupt an SDU, they are set aside until its CRC says whether it is whole without them.
        """
        interrupts: cython.bint = len(self.held) > 0 and not self.headless
        if interrupts and ending != ENDS and self.check_layer > 1 and len(self.strays) < MAX_STRAYS:
            self.strays.append((len(self.held), octets, ending))
        else:
            self._take_tail(octets, ending)

    def take_stray(self, octets: bytes) -> bool:
        """Octets of an undefined entry. They are ours only if something is missing. False drops them."""
        if self.check_layer == 1 or len(self.strays) >= MAX_STRAYS:
            return False
        if self.headless or (self.last_failed and not self.held):
            self._take_tail(octets, CUT)
        else:
            self.strays.append((len(self.held), octets, CUT))
        return True

    @cython.cfunc
    def _whole_without_strays(self) -> cython.bint:
        """Those that came before the SDU may be one of their own, which the numbers would show."""
        if not self.passes(self.held):
            return False
        if self.strays[0][0] > 0 or self.header_octets == 0 or self.last_sequence < 0:
            return True
        return (self._sequence(self.held) - self.last_sequence) % self.layer.sequence_modulus == 1

    @cython.cfunc
    def _admit_strays(self) -> cython.void:
        """Takes what was set aside for ours after all, each part where it came."""
        strays, held, seams = self.strays, self.held, self.seams
        self.strays, self.held, self.seams = [], b"", []
        start = 0
        for stop, octets, ending in [*strays, (len(held), None, None)]:
            self.seams += [len(self.held) + seam - start for seam in seams if start < seam <= stop]
            self.held += held[start:stop]
            if octets is not None:
                self._take_tail(octets, ending)
            start = stop

    @cython.cfunc
    def _take_tail(self, octets: bytes, ending: cython.int) -> cython.void:
        self.lose()
        self.headless = True
        self.held = octets
        if ending == CONTINUES:
            self.seams.append(len(octets))
        else:
            self.close(ending)

    def take_whole(self, pdu: bytes) -> None:
        """A good SDU that was found without its MUX-PDU's header."""
        self.lose()
        self._emit(pdu, True, False, False, False)

    @cython.cfunc
    def close(self, ending: cython.int) -> cython.void:
        if self.strays and ending != CONTINUES:
            if ending != CUT and self._whole_without_strays():
                self.octets_discarded += sum([len(stray[1]) for stray in self.strays])
                self.strays = []
            else:
                self._admit_strays()
        if not self.held:
            return
        self.parts += 1
        if ending == ENDS:
            self._finish(self.weak_marks and self.splits())
        elif ending == CUT:
            self.lose()
        elif ending != CONTINUES and (ending == MAYBE_ENDS or not self.splits() or self.passes(self.held)):
            self._finish(True)
        elif (ending != CONTINUES or self.weak_marks) and len(self.seams) < MAX_SEAMS:
            self.seams.append(len(self.held))

    @cython.cfunc
    def lose(self) -> cython.void:
        """Hands on the SDU in progress, without its end. What comes next may lack its start."""
        if self.strays:
            self._admit_strays()
        if self.held:
            self._emit(self.held, False, self.headless or (self.start_unsure and self.splits()), True, False)
        self.start_unsure = self.segmentable

    @cython.cfunc
    def _finish(self, doubtful: cython.bint) -> cython.void:
        pdu: bytes = self.held
        crc_ok: cython.bint = not self.headless and (self.check_layer == 1 or self.passes(pdu))
        if not crc_ok and self.seams and self._part_at_seam():
            self._finish(doubtful)
            return
        headless: cython.bint = self.headless
        if self.start_unsure and self.splits() and not (crc_ok and self._could_be_next(pdu)):
            headless, crc_ok = True, False
        if crc_ok:
            self.split_credit = SPLIT_MEMORY_SDUS if self.parts > 1 else max(0, self.split_credit - 1)
        self._emit(pdu, crc_ok, headless, False, doubtful and not crc_ok)

    @cython.cfunc
    def _part_at_seam(self) -> cython.bint:
        """Hands on the octets before a seam, if CRCs show that an SDU ended there after all."""
        # Weak marks leave a seam at every join, and one chance CRC must not part a damaged SDU.
        crcs_needed: cython.int = 2 if self.weak_marks and self.splits() and not self.headless else 1
        for index, seam in enumerate(self.seams):
            head, rest = self.held[:seam], self.held[seam:]
            head_ok: cython.bint = not self.headless and self.passes(head)
            rest_ok: cython.bint = self.passes(rest) and (head_ok or self._could_be_next(rest))
            if len(rest) > 0 and head_ok + rest_ok >= crcs_needed:
                later = [offset - seam for offset in self.seams[index + 1 :]]
                del self.seams[index:]
                self._emit(head, head_ok, self.headless, False, False)
                self.held, self.seams = rest, later
                return True
        return False

    @cython.cfunc
    def _emit(
        self, pdu: bytes, crc_ok: cython.bint, headless: cython.bint, cut: cython.bint, doubtful: cython.bint
    ) -> cython.void:
        size: cython.Py_ssize_t = len(pdu)
        start: cython.Py_ssize_t = 0 if headless else self.header_octets
        stop: cython.Py_ssize_t = size if cut else max(0, size - self.crc_octets)
        sequence = self._sequence(pdu) if 0 < start <= size else None
        gaps = seams = ()
        if crc_ok:
            self.last_sequence = -1 if sequence is None else sequence
            self.longest_good = max(self.longest_good, size)
        else:
            self.crc_failed += 1
            gaps = (0,) * headless + (size,) * cut
            seams = tuple([seam for seam in self.seams if seam < size])
        self.sdus += 1
        self.last_failed = not crc_ok
        self.octets += max(0, stop - start)
        self.held = b""
        self.parts = self.headless = self.start_unsure = 0
        if self.seams:
            self.seams = []
        sdu = SduReceived(
            self.number, self.layer, pdu, pdu[start:stop], sequence, crc_ok, gaps, seams, doubtful
        )
        if self.framing_damaged:
            sdu.framing_damaged, self.framing_damaged = True, False
        if self.audio_before_ok is not None:
            sdu.audio_before_ok, self.audio_before_ok = self.audio_before_ok, None
        self.deliver(sdu)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _sequence(self, pdu: bytes) -> cython.int:
        header: cython.p_uchar = pdu
        if self.check_layer == 2:
            return header[0]
        return header[0] >> 1 if self.header_octets == 1 else header[0] >> 1 << 8 | header[1]
