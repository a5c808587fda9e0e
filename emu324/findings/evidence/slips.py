"""Tells a slip from bit errors at level 2, where each header says how far it is to the next."""

import re
from collections import deque

from emu324.findings.evidence.moments import Moment, Tally
from h223.headers import ENDING_FLAG, FLAG, MAX_PAYLOAD_OCTETS, golay_header

REMEMBERED_ARRIVALS = 32
FRAMING_OCTETS = 5
SLIP_OCTETS = 2
MIN_FILLER_OCTETS = 16

_FLAGS = re.compile(re.escape(FLAG) + b"|" + re.escape(ENDING_FLAG))
_FILLER = re.compile(rb"(.)\1{%d,}" % (MIN_FILLER_OCTETS - 1), re.DOTALL)


class Slips:
    def __init__(self) -> None:
        self.slips = Tally()
        self.fillers = Tally()
        """Runs of one octet in the midst of H.223; `worst` is the longest."""
        self.filler_octet = 0
        self.recent: deque[tuple[bytes, Moment]] = deque(maxlen=REMEMBERED_ARRIVALS)
        """The caller adds each arrival, and empties this at a gap."""

    def examine(self, optional_header: bool) -> None:
        """Walks what has arrived since it last did. It is slow, so call it only after damage."""
        octets = b"".join(piece for piece, _ in self.recent)
        framing = FRAMING_OCTETS + optional_header
        last = expected = None
        for flag in _FLAGS.finditer(octets):
            if (length := _length_at(octets, start := flag.start())) is None:
                continue
            if last is not None and expected is not None and start != expected:
                if start < expected - SLIP_OCTETS:
                    continue
                self._explain(octets, last, start, start - expected, framing)
            last, expected = start, start + framing + length
        if last is not None:
            self._forget(last)

    def _explain(self, octets: bytes, last: int, start: int, excess: int, framing: int) -> None:
        """Bit errors move nothing, so after them the next good header is whole PDUs away."""
        is_stretched = excess == framing + 1 and _is_stretched_stuffing(octets[start - excess : start])
        if abs(excess) <= SLIP_OCTETS or excess == framing - 1 or is_stretched:
            self.slips.add(self._moment_at(start))
            return
        run = max(_FILLER.finditer(octets, last, start), key=lambda found: len(found[0]), default=None)
        if run is None or excess < MIN_FILLER_OCTETS:
            return
        # Filler between a flag and its header hides that PDU too.
        without = octets[: run.start()] + octets[run.end() :]
        if len(run[0]) >= excess - 2 * framing or _length_at(without, start - excess) is not None:
            self.filler_octet = run[0][0]
            self.fillers.add(self._moment_at((run.start() + run.end()) // 2), min(len(run[0]), excess))

    def _moment_at(self, offset: int) -> Moment:
        for piece, moment in self.recent:
            if (offset := offset - len(piece)) < 0:
                return moment
        return self.recent[-1][1]

    def _forget(self, octets: int) -> None:
        while octets >= len(self.recent[0][0]):
            octets -= len(self.recent.popleft()[0])
        piece, moment = self.recent[0]
        self.recent[0] = piece[octets:], moment


def _is_stretched_stuffing(octets: bytes) -> bool:
    """A PDU of one octet with a wrong bit in its header is as long, and no octet less makes that flawless."""
    return any(_length_at(octets[:at] + octets[at + 1 :], 0) == 0 for at in range(len(octets)))


def _length_at(octets: bytes, start: int) -> int | None:
    """That of the PDU whose flag is here; None unless flag and header are both flawless."""
    header = octets[start + len(FLAG) : start + FRAMING_OCTETS]
    length = int.from_bytes(header[:2], "little") >> 4 & 0xFF
    is_flawless = header and _FLAGS.match(octets, start) and header == golay_header(header[0] & 15, length)
    return length if is_flawless and length <= MAX_PAYLOAD_OCTETS else None
