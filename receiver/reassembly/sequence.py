"""Finds lost SDUs from sequence numbers, which wrap and may themselves be damaged."""

import math
from itertools import pairwise

from h223.sdu import SduReceived
from receiver.pictures import VideoCounts
from receiver.pieces import Piece

MAX_SDUS_PER_S = 1000
"""A jump that would need a faster line than this is a damaged number that slipped past the CRC."""
CLOCK_SLACK_S = 0.04
"""Arrival times are only as fine as the bearer's blocks."""
LONG_SILENCE_S = 2.0
"""After this long the number may have gone all the way round."""
MAX_STRAYS = 16


class SequenceTracker:
    """Cuts SDUs into pieces and marks those that follow a gap."""

    def __init__(self, counts: VideoCounts) -> None:
        self._counts = counts
        self._expected: int | None = None
        self._expected_since_s = 0.0
        self._first_arrival_s: float | None = None
        self._last_arrival_s = math.inf
        self._doubted: tuple[Piece, int, float] | None = None
        self._cut_short = self._is_steady = False
        self._last_intact_pdu = b""
        self._last_intact: tuple[int, float] | None = None
        """Its sequence number, and when it came."""
        self._since_intact: list[Piece] = []

    def pieces(self, sdu: SduReceived, now_s: float) -> list[Piece]:
        """Nothing for a repeated SDU."""
        if self._is_steady and sdu.crc_ok and (sequence := sdu.sequence or 0) == self._expected:
            # The usual case, kept cheap: an intact SDU straight after another.
            self._counts.sdus_received += 1
            self._last_intact_pdu, self._last_intact = sdu.pdu, (sequence, now_s)
            self._expected = (sequence + 1) % sdu.layer.sequence_modulus
            self._expected_since_s = self._last_arrival_s = now_s
            return [Piece(sdu.payload, True, now_s, False, sdu, audio_before_ok=sdu.audio_before_ok)]
        self._is_steady = False
        if sdu.sequence is not None and sdu.crc_ok:
            if sdu.pdu == self._last_intact_pdu and now_s - self._expected_since_s < LONG_SILENCE_S:
                return []
            self._last_intact_pdu = sdu.pdu
        if self._first_arrival_s is None:
            self._first_arrival_s = now_s
        self._counts.sdus_received += 1
        self._counts.sdus_crc_failed += not sdu.crc_ok
        if self._since_intact:
            self._disown_strays(sdu, now_s)

        if not sdu.gaps:
            pieces = [Piece(sdu.payload, sdu.crc_ok, now_s, self._cut_short, sdu)]
            self._cut_short = False
        elif pieces := _split(sdu, now_s):
            if 0 not in sdu.gaps:
                # The head of an SDU is handed on only when the gap that cut it is over.
                pieces[0].arrival_s = min(now_s, self._last_arrival_s + CLOCK_SLACK_S / 2)
            pieces[0].after_gap |= self._cut_short
            self._cut_short = len(sdu.pdu) in sdu.gaps
        else:
            self._cut_short = True
            return []
        self._last_arrival_s, pieces[0].audio_before_ok = now_s, sdu.audio_before_ok
        if sdu.sequence is not None and sdu.payload_offset:
            self._follow(sdu, sdu.sequence, pieces[0])
        if sdu.crc_ok and sdu.sequence is not None:
            self._last_intact, self._is_steady = (sdu.sequence, now_s), self._doubted is None
        elif self._last_intact is not None:
            self._since_intact += pieces
        return pieces

    def _disown_strays(self, sdu: SduReceived, now_s: float) -> None:
        """What came between two SDUs with consecutive numbers was audio or stuffing under a ruined header."""
        assert self._last_intact is not None
        between, (sequence, since_s) = self._since_intact, self._last_intact
        is_next = sdu.sequence == (sequence + 1) % sdu.layer.sequence_modulus
        is_believed = sdu.crc_ok or all(piece.after_gap for piece in between)
        if is_next and is_believed and now_s - since_s < LONG_SILENCE_S:
            for piece in between:
                piece.stray = True
            self._expected, self._cut_short, self._doubted = sdu.sequence, False, None
        if sdu.crc_ok or between[0].stray or len(between) > MAX_STRAYS:
            self._last_intact, self._since_intact = None, []

    def _follow(self, sdu: SduReceived, sequence: int, piece: Piece) -> None:
        modulus = sdu.layer.sequence_modulus
        now_s = piece.arrival_s
        if self._expected is None:
            # Numbers start at zero, but a capture may start anywhere.
            self._expected, self._expected_since_s = sequence if sdu.crc_ok else 0, now_s
        jump = (sequence - self._expected) % modulus
        doubted, self._doubted = self._doubted, None
        silence_s = now_s - self._expected_since_s
        if jump and doubted and sequence == (doubted[1] + 1) % modulus:
            # Two numbers in a row agree, so the first was right after all.
            self._note_loss(doubted[0], jump, doubted[2], modulus)
        elif jump and sdu.crc_ok and jump <= (silence_s + CLOCK_SLACK_S) * MAX_SDUS_PER_S:
            self._note_loss(piece, jump, silence_s, modulus)
        elif jump:
            self._doubted = (piece, sequence, silence_s)
            piece.header_errors = (sequence ^ self._expected) * (1 << 8 * sdu.payload_offset) // modulus
            sequence = self._expected
        self._expected, self._expected_since_s = (sequence + 1) % modulus, now_s

    def _note_loss(self, piece: Piece, jump: int, silence_s: float, modulus: int) -> None:
        piece.after_gap, piece.header_errors = True, 0
        heard_s = piece.arrival_s - silence_s - (self._first_arrival_s or 0.0)
        if silence_s > LONG_SILENCE_S and heard_s > 0:
            rate = (self._counts.sdus_received + self._counts.sdus_missing) / heard_s
            jump += modulus * max(0, round((silence_s * rate - jump) / modulus))
        elif jump > modulus - 8 and silence_s < LONG_SILENCE_S:
            # A step back: a fragment was taken for an SDU of its own.
            piece.after_gap = False
            return
        self._counts.sdus_missing += jump


def _split(sdu: SduReceived, now_s: float) -> list[Piece]:
    cuts = {min(max(gap - sdu.payload_offset, 0), len(sdu.payload)) for gap in sdu.gaps}
    edges = sorted(cuts | {0, len(sdu.payload)})
    return [
        Piece(sdu.payload[start:end], False, now_s, after_gap=start in cuts) for start, end in pairwise(edges)
    ]
