# mypy: ignore-errors
# ruff: noqa: F821
"""The picture being received: its segments, their decoding, and coarse detection.

Invariants, after `decode`:
- Every macroblock has one verdict, and is LOST unless a segment gave it or broke before it.
- Intact segments were decoded first and locked, so no damaged one has overwritten them.
- `damaged` has each segment that failed a CRC or a syntax check, with the macroblocks that it still owns.
"""

import cython
import numpy as np
from cython.cimports.codec.bits import bits_of
from cython.cimports.codec.decoder import (
    BAD_MACROBLOCK_COUNT,
    CONFIG,
    DECODED,
    INTRA,
    MAX_SYMBOLS,
    MISSING,
    MOTION_ONLY,
    NO_FAULT,
    OTHER,
    PICTURE,
    TRUNCATED,
    Attempt,
    Marker,
    Symbol,
    whole_segment,
)
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.receiver.grid import as_table

from codec.decoder import TABLE_DTYPE, Fault
from receiver.pieces import Assembly

FAULT_WORDS = {fault.value: fault.name.lower().replace("_", " ") for fault in Fault}


@cython.final
@cython.cclass
class Span:
    """Where a piece lies in the picture's bits, and the run of pieces without a gap that it is in."""


@cython.final
@cython.cclass
class Segment:
    """The bits from one marker to the next, or to a gap (`cut`).

    `damage_start_bit` is -1 if no damaged piece overlaps them. After decoding, `macroblocks` lists
    those read forward, in order, and the suspect region is `macroblocks[suspect_from:]`.
    """

    def has_sound_motion(self) -> bool:
        """Whether it has a first partition, and the trouble lies behind that."""
        return self.motion_end_bit >= 0 and (
            (self.fault_bit > self.motion_end_bit and self.fault != NO_FAULT)
            or self.damage_start_bit >= self.motion_end_bit
        )


@cython.final
@cython.no_gc_clear
@cython.cclass
class OpenPicture:
    """One per receiver, loaded anew for each picture. `previous` is the last picture's table."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.verdict_storage = bytearray()
        self.previous_storage = bytearray()
        self.symbol_storage = bytearray(MAX_SYMBOLS * cython.sizeof(Symbol))
        decoder.symbols = cython.cast(cython.pointer[Symbol], cython.cast(cython.p_char, self.symbol_storage))

    def __dealloc__(self) -> None:
        if self.decoder is not None:
            self.decoder.symbols = cython.NULL

    def load(self, assembly: Assembly) -> None:
        """Finds the markers: `segments` carry macroblocks, `units` carry configuration."""
        self.bits = bits_of(b"".join([piece.data for piece in assembly.pieces]))
        self.spans, self.segments, self.units, self.damaged, self.reasons = [], [], [], [], {}
        self.ordered, self.ends_whole = assembly.ordered, assembly.ends_whole
        self.upcoming = cython.NULL
        position: cython.int = 0
        run: list = []
        self.arrived_intact = True
        for piece in assembly.pieces:
            after_gap: cython.bint = piece.after_gap
            self.arrived_intact = self.arrived_intact and not after_gap and piece.intact
            if after_gap and run:
                self._add_run(run, True)
                run = []
            span: Span = Span.__new__(Span)
            span.piece = piece
            span.start_bit = position
            position += 8 * len(piece.data)
            span.end_bit = position
            run.append(span)
        if run:
            self._add_run(run, not assembly.ends_whole)

    @cython.cfunc
    def _add_run(self, spans: list, cut: cython.bint) -> cython.void:
        start_bit: cython.int = cython.cast(Span, spans[0]).start_bit
        end_bit: cython.int = cython.cast(Span, spans[-1]).end_bit
        span: Span
        doubtful: list = []
        for span in spans:
            span.run_start_bit, span.run_end_bit = start_bit, end_bit
            if not span.piece.intact or span.piece.repaired:
                doubtful.append(span)
        self.spans += spans
        markers: list = self.decoder.find_markers(self.bits, start_bit, end_bit)
        index: cython.int
        for index in range(len(markers)):
            marker: Marker = markers[index]
            if marker.kind == OTHER:
                continue
            last: cython.bint = index + 1 == len(markers)
            segment: Segment = Segment.__new__(Segment)
            segment.start_bit, segment.kind, segment.first_mb = marker.bit, marker.kind, marker.first_mb
            segment.end_bit = end_bit if last else cython.cast(Marker, markers[index + 1]).bit
            segment.damage_start_bit = segment.damage_end_bit = segment.motion_end_bit = -1
            segment.cut = cut and last
            for span in doubtful:
                if span.start_bit >= segment.end_bit or span.end_bit <= segment.start_bit:
                    continue
                segment.repaired |= span.piece.repaired
                if span.piece.intact:
                    continue
                if segment.damage_start_bit < 0:
                    segment.damage_start_bit = max(span.start_bit, segment.start_bit)
                segment.damage_end_bit = min(span.end_bit, segment.end_bit)
            (self.units if marker.kind == CONFIG else self.segments).append(segment)

    def step_back(self) -> None:
        """Stands for a picture lost before the open one, whose vectors become `upcoming`."""
        self.upcoming_storage = self.read_motion()
        self.load(Assembly())
        self.upcoming = as_table(self.upcoming_storage)

    def read_motion(self) -> bytearray:
        """A table of the open picture's modes and vectors, without those that led up to a syntax error."""
        segment: Segment
        mb: cython.int
        for segment in self.segments:
            outcome: Outcome = self._attempt(segment, False, segment.damage_start_bit < 0)
            if outcome.fault == NO_FAULT or outcome.fault == TRUNCATED:
                continue
            for mb in range(self.decoder.mb_count):
                entry: cython.pointer[Macroblock] = self.decoder.table + mb
                if _owns(self.decoder, segment, mb) and entry.end_bit > segment.damage_start_bit:
                    entry.status = MISSING
        table = bytearray(self.decoder.table_storage)
        self.decoder.clear_table()
        return table

    def trial_parse(self) -> tuple[int, int]:
        """The macroblocks of segments that parse without fault, and the sound bits that all got through."""
        bits: cython.int = 0
        segment: Segment
        count: cython.int = 0
        for segment in self.segments:
            outcome: Outcome = self._attempt(segment, False, segment.damage_start_bit < 0)
            sound_end_bit: cython.int = (
                segment.end_bit if segment.damage_start_bit < 0 else segment.damage_start_bit
            )
            bits += max(min(outcome.bit, sound_end_bit) - segment.start_bit, 0)
            if outcome.fault != NO_FAULT:
                continue
            if self.ordered:
                count += outcome.next_mb - outcome.first_mb
                continue
            mb: cython.int
            for mb in range(self.decoder.mb_count):
                entry: cython.pointer[Macroblock] = self.decoder.table + mb
                count += entry.status == DECODED and entry.segment == outcome.first_mb
        self.decoder.clear_table()
        return count, bits

    def decode(self, *, salvage: bool) -> None:
        """Decodes every segment into the picture that the decoder has open."""
        self._fit_tables()
        memset(self.verdicts, LOST, self.decoder.mb_count)
        count: cython.int = len(self.segments)
        index: cython.int
        damaged_pass: cython.int
        segment: Segment
        self.damaged, self.reasons = [], {}
        self.decoder.symbol_count = self.intact_bits = 0
        for segment in self.segments:
            segment.macroblocks, segment.suspect_from = None, 0
        for damaged_pass in range(2):
            self.intact_symbols = self.decoder.symbol_count
            for index in range(count):
                segment = self.segments[index]
                if segment.macroblocks is not None or (segment.damage_start_bit >= 0) != damaged_pass:
                    continue
                self.intact_bits += 0 if damaged_pass else segment.end_bit - segment.start_bit
                if damaged_pass and self.ordered and _is_out_of_order(self.segments, index):
                    continue
                successor: Segment = self.segments[index + 1] if index + 1 < count else None
                self._settle(segment, successor, self._attempt(segment, True, salvage or not damaged_pass))
        for segment in self.damaged:
            # A later segment may have taken over what this one ran into.
            segment.macroblocks = [mb for mb in segment.macroblocks if _owns(self.decoder, segment, mb)]
            segment.suspect_from = min(segment.suspect_from, len(segment.macroblocks))
            self._mark_broken(segment)

    @cython.cfunc
    def _fit_tables(self) -> cython.void:
        count: cython.int = self.decoder.mb_count
        if len(self.verdict_storage) != count:
            self.verdict_storage = bytearray(count)
            self.verdicts = self.verdict_storage
            self.previous_storage = bytearray(count * cython.sizeof(Macroblock))
            self.previous = as_table(self.previous_storage)
            self.has_reference = False

    @cython.cfunc
    @cython.exceptval(check=False)
    def _attempt(self, segment: Segment, pixels: cython.bint, salvage: cython.bint) -> Outcome:
        attempt: Attempt = whole_segment(segment.start_bit, segment.end_bit)
        attempt.pixels = pixels
        attempt.salvage = salvage
        outcome = cython.declare(Outcome)
        self.decoder.decode_segment(self.bits, cython.address(attempt), cython.address(outcome))
        return outcome

    @cython.cfunc
    def _settle(self, segment: Segment, successor: Segment | None, outcome: Outcome) -> cython.void:
        """Records an outcome, and gives the segment's macroblocks their first verdict."""
        segment.fault, segment.fault_bit = outcome.fault, outcome.bit
        segment.next_mb, segment.motion_end_bit = outcome.next_mb, outcome.motion_end_bit
        segment.macroblocks = []
        _review_fault(self.decoder, segment, successor, outcome, self.ordered)
        mb: cython.int
        stop_mb: cython.int = self.decoder.mb_count if outcome.fault != NO_FAULT else outcome.next_mb
        for mb in range(max(outcome.first_mb, 0), stop_mb if outcome.first_mb >= 0 else 0):
            if not self.decoder.table[mb].locked and _owns(self.decoder, segment, mb):
                _give_verdict(self, segment, mb)
        if segment.damage_start_bit >= 0:
            self.damaged.append(segment)

    @cython.cfunc
    def _mark_broken(self, segment: Segment) -> cython.void:
        if segment.fault == NO_FAULT or _is_cut_off(segment):
            return
        mb: cython.int = max(segment.next_mb, segment.first_mb, 0)
        reason = f"syntax error at bit {segment.fault_bit}: {FAULT_WORDS[segment.fault]}"
        while mb < self.decoder.mb_count and self.decoder.table[mb].status != DECODED:
            self.verdicts[mb] = BROKEN
            self.reasons[mb] = reason
            mb += 1

    def doubt(self, from_bit: cython.int, reason: str) -> None:
        """Takes back the verdict of what passed its CRC from there on, but may have been misread."""
        mb: cython.int
        for mb in range(self.decoder.mb_count):
            if self.verdicts[mb] == INTACT and self.decoder.table[mb].first_bit >= from_bit:
                self.verdicts[mb] = SUSPECT
                self.reasons[mb] = reason

    @cython.ccall
    def condemn(self, segment: Segment | None, mb: cython.int, reason: str) -> cython.void:
        """Rejects a decoded macroblock. It keeps its vectors if they came in a sound first partition."""
        if not 0 <= mb < self.decoder.mb_count:
            raise IndexError(f"no macroblock {mb}")
        entry: cython.pointer[Macroblock] = self.decoder.table + mb
        self.verdicts[mb] = FOUND_BAD
        self.reasons[mb] = reason
        if segment is not None and segment.has_sound_motion() and entry.mode != INTRA:
            entry.status = MOTION_ONLY
            self.decoder.predict(mb)
        else:
            entry.status = MISSING

    @cython.ccall
    @cython.exceptval(check=False)
    def is_whole(self) -> cython.bint:
        """Whether every macroblock is decoded and above suspicion."""
        mb: cython.int = 0
        while mb < self.decoder.mb_count and self.verdicts[mb] <= REPAIRED:
            mb += 1
        return mb == self.decoder.mb_count

    def verdict_array(self) -> np.ndarray | None:
        """A copy shaped (rows, columns), or None if every macroblock is intact."""
        if self.verdict_storage.count(0) == len(self.verdict_storage):
            return None
        shape = self.decoder.mb_height, self.decoder.mb_width
        return np.ndarray(shape, np.uint8, bytearray(self.verdict_storage))

    @property
    def previous_macroblocks(self) -> np.ndarray:
        return np.frombuffer(self.previous_storage, TABLE_DTYPE)

    def remember(self) -> object:
        return bytearray(self.previous_storage), self.has_reference

    def restore(self, memory: object) -> None:
        previous, had_reference = memory
        self.has_reference = had_reference and len(previous) == len(self.previous_storage)
        if self.has_reference:
            memcpy(self.previous, cython.cast(cython.p_char, previous), len(previous))

    def finish(self) -> np.ndarray:
        """Makes the picture, as concealed, the reference for the next."""
        if not self.decoder.header.bidirectional:
            memcpy(self.previous, self.decoder.table, len(self.previous_storage))
            self.has_reference = True
        return self.decoder.finish_picture()


@cython.cfunc
def _review_fault(
    decoder: Decoder, segment: Segment, successor: Segment | None, outcome: Outcome, ordered: cython.bint
) -> cython.void:
    """Weighs what the syntax says of a segment against what its CRC and its neighbours say."""
    if segment.cut and outcome.fault != NO_FAULT and outcome.bit >= segment.end_bit:
        segment.fault = TRUNCATED
    if segment.damage_start_bit >= 0:
        if outcome.fault == NO_FAULT and ordered and _miscounts(segment, successor):
            segment.fault = BAD_MACROBLOCK_COUNT
    elif not segment.repaired and _has_stray_tail(decoder, outcome):
        segment.fault = NO_FAULT
    elif segment.fault != NO_FAULT and not _is_cut_off(segment):
        # The CRC passes one damaged SDU in 256, and without sequence numbers a loss is silent.
        segment.damage_start_bit, segment.damage_end_bit = segment.start_bit, segment.end_bit


@cython.cfunc
def _give_verdict(picture: OpenPicture, segment: Segment, mb: cython.int) -> cython.void:
    entry: cython.pointer[Macroblock] = picture.decoder.table + mb
    is_damaged: cython.bint = segment.damage_start_bit >= 0
    sound: cython.int = REPAIRED if segment.repaired else INTACT
    if entry.status == MOTION_ONLY:
        picture.verdicts[mb] = BROKEN if is_damaged else LOST
    elif entry.backward and segment.cut and segment.fault != NO_FAULT:
        picture.condemn(segment, mb, "read backwards from a gap, not from the segment's end")
    elif not is_damaged:
        picture.verdicts[mb], entry.locked = sound, True
    elif entry.backward:
        picture.verdicts[mb] = SUSPECT if entry.first_bit < segment.damage_end_bit else sound
    else:
        before_damage: cython.bint = entry.end_bit <= segment.damage_start_bit
        picture.verdicts[mb] = sound if before_damage else SUSPECT
        segment.suspect_from += before_damage
        segment.macroblocks.append(mb)


@cython.cfunc
@cython.exceptval(check=False)
def _owns(decoder: Decoder, segment: Segment, mb: cython.int) -> cython.bint:
    entry: cython.pointer[Macroblock] = decoder.table + mb
    return (
        entry.status != MISSING
        and segment.start_bit <= entry.first_bit <= segment.end_bit
        and (entry.segment == max(segment.first_mb, 0))
    )


@cython.cfunc
@cython.exceptval(check=False)
def _is_cut_off(segment: Segment) -> cython.bint:
    return segment.cut and segment.fault == TRUNCATED


@cython.cfunc
@cython.exceptval(check=False)
def _has_stray_tail(decoder: Decoder, outcome: Outcome) -> cython.bint:
    """Whether a picture read forward to its last macroblock goes on, as some senders' pictures do."""
    return outcome.next_mb == decoder.mb_count > 0 and not decoder.table[outcome.next_mb - 1].backward


@cython.cfunc
def _miscounts(segment: Segment, successor: Segment | None) -> cython.bint:
    """Whether it ended short of, or beyond, where the next segment says it starts."""
    if successor is None or successor.start_bit != segment.end_bit or segment.cut:
        return False
    return successor.first_mb != segment.next_mb


@cython.cfunc
def _is_out_of_order(segments: list, index: cython.int) -> cython.bint:
    """Whether its neighbours agree with each other and not with it: its address is what was hit."""
    segment: Segment = segments[index]
    if segment.kind == PICTURE:
        return index > 0 and cython.cast(Segment, segments[0]).kind == PICTURE
    before: cython.int = cython.cast(Segment, segments[index - 1]).first_mb if index else -1
    after: cython.int = 1 << 30
    if index + 1 < len(segments):
        after = cython.cast(Segment, segments[index + 1]).first_mb
    return before < after and not before <= segment.first_mb < after
