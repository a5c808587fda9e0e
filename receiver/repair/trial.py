# mypy: ignore-errors
# ruff: noqa: F821
"""Trial decoding across one damaged SDU, from the last safe place to the first sure one after it.

Invariants:
- `points` are the places that the last `survey` passed, in order. `retry` starts at the last before a change.
- A retry leaves its own predictors in the decoder from there on, so changes must come in descending order.
- Every parse is charged to `steps`.
"""

import cython
from cython.cimports.codec.decoder import NO_FAULT, PAUSED, TRUNCATED, Attempt

from codec.errors import UnsupportedStreamError

STRAY_ADDRESS_COST = cython.declare(cython.float, 8.0)
"""Where slices may come in any order, an unexpected address is only unlikely."""


@cython.cclass
class Trial:
    """The caller sets `root` and the horizon.

    The parse stops at `stop_bit`, and the data at `end_bit`: with the picture if `ends_picture`, at a
    gap if `ends_open`. From `sure_bit` on, a fault may be another SDU's.
    """

    def __init__(self, model: SymbolModel) -> None:
        self.model = model

    @cython.cfunc
    def attach(self, picture: OpenPicture) -> cython.void:
        self.decoder, self.bits, self.ordered = picture.decoder, picture.bits, picture.ordered
        self.header = picture.decoder.header

    @cython.cfunc
    @cython.exceptval(check=False)
    def survey(self) -> Reach:
        self.point_count = 0
        return self._walk(self.root, True, False)

    @cython.cfunc
    @cython.exceptval(check=False)
    def retry(self, first_changed_bit: cython.int) -> Reach:
        index: cython.int = self.point_count - 1
        while index > 0 and self.points[index].bit + LOOKAHEAD_BITS > first_changed_bit:
            index -= 1
        return self._walk(self.points[index], False, False)

    @cython.cfunc
    @cython.exceptval(check=False)
    def reconstruct(self) -> Reach:
        """Leaves the pixels in the decoder, and a table that holds these macroblocks alone."""
        self.decoder.clear_table()
        return self._walk(self.root, False, True)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _walk(self, point: Point, record: cython.bint, pixels: cython.bint) -> Reach:
        reach: Reach = Reach(False, point.bit, -1, point.bit, point.surprise, FORWARD, 0, 0)
        outcome = cython.declare(Outcome)
        spacing: cython.int = POINT_SPACING_BITS
        state: cython.int = AT_NEW_POINT
        self.decoder.symbol_count = 0
        while state in (AT_NEW_POINT, PAUSED_IN_HEADER):
            if record and state == AT_NEW_POINT and self.point_count < MAX_POINTS:
                self.points[self.point_count] = point
                self.point_count += 1
            if self.reads_header and point.bit == self.root.bit and not self._open_picture():
                reach.bit += 2 * LOOKAHEAD_BITS
                return reach
            pauses: cython.bint = record and self.decoder.resumable and point.bit + spacing < self.stop_bit
            stop_bit: cython.int = point.bit + spacing if pauses else self.stop_bit
            attempt: Attempt = Attempt(
                point.bit, self.end_bit, stop_bit, point.mb, point.segment, point.quant, pixels, False
            )
            self.decoder.decode_segment(self.bits, cython.address(attempt), cython.address(outcome))
            state = self._weigh(cython.address(point), cython.address(outcome), cython.address(reach))
            if state == UNFINISHED:
                state = self._move_on(cython.address(point), cython.address(outcome), reach.surprise, pauses)
            spacing <<= state == PAUSED_IN_HEADER
        if state == STUCK and reach.bit > self.sure_bit:
            reach.complete = True
            reach.surprise += unsure_cost(self.stop_bit - reach.bit)
        return reach

    @cython.cfunc
    @cython.exceptval(check=False)
    def _weigh(
        self, point: cython.pointer[Point], outcome: cython.pointer[Outcome], reach: cython.pointer[Reach]
    ) -> cython.int:
        parsed: cython.int = max(outcome.bit - point.bit, 0)
        self.steps += CALL_STEPS + parsed
        reach.bit, reach.mb = outcome.bit, outcome.next_mb
        if (
            self.needs_completion
            and outcome.fault > TRUNCATED
            and outcome.bit + LOOKAHEAD_BITS <= self.sure_bit
        ):
            self.decoder.symbol_count = 0
            return DECIDED
        reach.surprise = point.surprise + self.model.surprise(self.decoder, parsed)
        if point.mb < 0:
            reach.segment_bit = point.bit
            if point.segment >= 0 and outcome.first_mb != point.segment:
                if self.ordered:
                    reach.bit, reach.mb = point.bit + LOOKAHEAD_BITS, point.segment
                    return STUCK
                reach.surprise += STRAY_ADDRESS_COST
        reach.complete = self._is_acceptable_end(outcome)
        return DECIDED if reach.complete else UNFINISHED

    @cython.cfunc
    @cython.exceptval(check=False)
    def _move_on(
        self,
        point: cython.pointer[Point],
        outcome: cython.pointer[Outcome],
        surprise: cython.float,
        paused: cython.bint,
    ) -> cython.int:
        if outcome.fault == PAUSED and outcome.next_mb <= outcome.first_mb:
            return PAUSED_IN_HEADER if paused else STUCK
        if outcome.fault == PAUSED and outcome.bit > point.bit and self.decoder.resumable:
            quant: cython.int = self.decoder.table[outcome.next_mb - 1].quant
            point[0] = Point(outcome.bit, outcome.next_mb, outcome.first_mb, quant, surprise)
        elif outcome.fault == NO_FAULT and point.bit < outcome.bit < self.end_bit:
            is_last: cython.bint = outcome.next_mb >= self.decoder.mb_count and not self.ordered
            point[0] = Point(outcome.bit, -1, -1 if is_last else outcome.next_mb, 0, surprise)
        else:
            return STUCK
        return AT_NEW_POINT

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_acceptable_end(self, outcome: cython.pointer[cython.const[Outcome]]) -> cython.bint:
        if outcome.fault == PAUSED:
            return outcome.bit >= self.stop_bit
        if outcome.fault == TRUNCATED:
            return self.ends_open
        if outcome.fault != NO_FAULT:
            return False
        if outcome.next_mb >= self.decoder.mb_count:
            return outcome.bit + TRAILER_BITS >= self.end_bit
        return outcome.bit >= self.end_bit and not (self.ends_picture and self.ordered)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _open_picture(self) -> cython.bint:
        """Reads the header afresh, as the change may lie in it. It may not alter the picture's size."""
        self.steps += 4 * CALL_STEPS
        mb_count: cython.int = self.decoder.mb_count
        try:
            header: PictureHeader = self.decoder.read_header(self.bits, self.root.bit, self.end_bit)
            if header is None:
                return False
            self.decoder.begin_picture(header)
        except UnsupportedStreamError:
            return False
        if self.decoder.mb_count != mb_count:
            self.decoder.begin_picture(self.header)
            return False
        return True
