# mypy: ignore-errors
# ruff: noqa: F821
"""Trial decoding across one damaged SDU, from the last safe place to the first sure one after it.

`survey` parses the bits as they stand and remembers places to restart from; `retry` parses them again
from the last such place before a change. A retry leaves its own predictors in the decoder from that
place on, so between surveys the changes must come in descending order.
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
        is_new_point: cython.bint = True
        self.decoder.symbol_count = 0
        while True:
            if record and is_new_point and self.point_count < MAX_POINTS:
                self.points[self.point_count] = point
                self.point_count += 1
            if self.reads_header and point.bit == self.root.bit and not self._open_picture():
                reach.bit += 2 * LOOKAHEAD_BITS
                return reach
            stop_bit: cython.int = self.stop_bit
            if record and self.decoder.resumable:
                stop_bit = min(stop_bit, point.bit + spacing)
            attempt: Attempt = Attempt(
                point.bit, self.end_bit, stop_bit, point.mb, point.segment, point.quant, pixels, False
            )
            self.decoder.decode_segment(self.bits, cython.address(attempt), cython.address(outcome))
            parsed: cython.int = max(outcome.bit - point.bit, 0)
            self.steps += CALL_STEPS + parsed
            reach.bit, reach.mb = outcome.bit, outcome.next_mb
            if (
                self.needs_completion
                and outcome.fault > TRUNCATED
                and outcome.bit + LOOKAHEAD_BITS <= self.sure_bit
            ):
                self.decoder.symbol_count = 0
                return reach
            reach.surprise = point.surprise + self.model.surprise(self.decoder, parsed)
            if point.mb < 0:
                reach.segment_bit = point.bit
                if point.segment >= 0 and outcome.first_mb != point.segment:
                    if self.ordered:
                        reach.bit, reach.mb = point.bit + LOOKAHEAD_BITS, point.segment
                        break
                    reach.surprise += STRAY_ADDRESS_COST
            if self._is_acceptable_end(cython.address(outcome)):
                reach.complete = True
                return reach
            is_new_point = outcome.fault != PAUSED or outcome.next_mb > outcome.first_mb
            if not is_new_point and stop_bit < self.stop_bit:
                # The pause came inside the header, where there is no resuming.
                spacing *= 2
            elif outcome.fault == PAUSED and is_new_point and parsed and self.decoder.resumable:
                quant: cython.int = self.decoder.table[outcome.next_mb - 1].quant
                point = Point(outcome.bit, outcome.next_mb, outcome.first_mb, quant, reach.surprise)
            elif outcome.fault == NO_FAULT and parsed and outcome.bit < self.end_bit:
                is_last: cython.bint = outcome.next_mb >= self.decoder.mb_count and not self.ordered
                point = Point(outcome.bit, -1, -1 if is_last else outcome.next_mb, 0, reach.surprise)
            else:
                break
        if reach.bit > self.sure_bit:
            reach.complete = True
            reach.surprise += unsure_cost(self.stop_bit - reach.bit)
        return reach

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
