# mypy: ignore-errors
# ruff: noqa: F821
"""Trial decoding across one damaged SDU of PBDBS, whose GOBs are read from both ends.

A GOB's first part is read up from its header, its second part down from the next start code, and the
two must meet. Damage in another SDU may hide one part; the other is then tried alone. Every place kept
for a retry carries its own predictors, so the changes may come in any order.
"""

import cython
from cython.cimports.codec.decoder import NO_FAULT, PAUSED, TRUNCATED
from cython.cimports.codec.pbdbs.decoder import LABEL_BITS
from cython.cimports.libc.string import memcmp, memset
from cython.cimports.receiver.repair.rig import NEVER
from cython.cimports.receiver.repair.trial import (
    BACKWARD,
    CALL_STEPS,
    EITHER_WAY,
    FORWARD,
    LOOKAHEAD_BITS,
    POINT_SPACING_BITS,
    TRAILER_BITS,
    unsure_cost,
)


@cython.final
@cython.cclass
class TwoWayTrial(Trial):
    """The horizon has a lower side too: reading down stops at `low_stop_bit`, and below `low_sure_bit` a
    fault may be another SDU's. A second part that begins above `blind_bit` cannot be read at all.
    """

    @cython.cfunc
    @cython.exceptval(check=False)
    def survey(self) -> Reach:
        self.point_count = 0
        self.surveyed = self.bits.data[self.sdu_start_bit >> 3 : self.sdu_end_bit >> 3]
        self.reads_sdu = False
        self.known.gob.start_bit, self.first_change, self.last_change = -1, NEVER, -1
        return self._go(self._start(), True, False)

    @cython.cfunc
    @cython.exceptval(check=False)
    def retry(self, first_changed_bit: cython.int) -> Reach:
        """Which is first depends on the direction, so the changes are looked for."""
        surveyed: cython.p_const_uchar = self.surveyed
        now: cython.p_const_uchar = self.bits.data + (self.sdu_start_bit >> 3)
        first: cython.int = 0
        last: cython.int = len(self.surveyed) - 1
        while first < last and now[first] == surveyed[first]:
            first += 1
        while last > first and now[last] == surveyed[last]:
            last -= 1
        self.first_change = self.sdu_start_bit + 8 * first
        self.last_change = self.sdu_start_bit + 8 * last + 7
        index: cython.int = 1
        while index < self.point_count and not self._has_read_a_change(cython.address(self.walks[index])):
            index += 1
        return self._go(self.walks[index - 1], False, False)

    @cython.cfunc
    @cython.exceptval(check=False)
    def reconstruct(self) -> Reach:
        self.decoder.clear_table()
        return self._go(self._start(), False, True)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _start(self) -> Walk:
        walk = cython.declare(Walk)
        memset(cython.address(walk), 0, cython.sizeof(Walk))
        walk.stage, walk.place.bit, walk.place.mb = AT_MARKER, self.root.bit, self.root.segment
        return walk

    @cython.cfunc
    @cython.exceptval(check=False)
    def _has_read_a_change(self, walk: cython.pointer[cython.const[Walk]]) -> cython.bint:
        if walk.stage != IN_SECOND_PART:
            return self.first_change < walk.place.bit + LOOKAHEAD_BITS
        if (
            not walk.gob.confirmed
            or self.first_change < max(walk.switch_bit, walk.gob.body_bit) + LOOKAHEAD_BITS
        ):
            return True
        in_or_below: cython.bint = self.first_change < walk.gob.end_bit + LABEL_BITS
        return in_or_below and self.last_change >= walk.place.bit - LOOKAHEAD_BITS

    @cython.cfunc
    @cython.exceptval(check=False)
    def _go(self, walk: Walk, record: cython.bint, pixels: cython.bint) -> Reach:
        reach: Reach = Reach(False, walk.place.bit, -1, walk.place.bit, 0, FORWARD, 0, 0)
        at: cython.pointer[Walk] = cython.address(walk)
        self.decoder.symbol_count = 0
        while walk.stage != ENDED:
            if record and walk.stage not in (AT_SWITCH, BETWEEN_GOBS) and self.point_count < MAX_POINTS:
                self.walks[self.point_count] = walk
                self.point_count += 1
            if walk.stage == AT_MARKER:
                self._open_gob(at, cython.address(reach))
            elif walk.stage == IN_FIRST_PART:
                self._read_first_part(at, cython.address(reach), record, pixels)
            elif walk.stage == AT_SWITCH:
                self._turn(at, cython.address(reach))
            elif walk.stage == IN_SECOND_PART:
                self._read_second_part(at, cython.address(reach), record, pixels)
            else:
                self._leave_gob(at, cython.address(reach))
        reach.mb, reach.segment_bit, reach.surprise = walk.place.mb, walk.gob.start_bit, walk.surprise
        return reach

    @cython.cfunc
    @cython.exceptval(check=False)
    def _open_gob(self, walk: cython.pointer[Walk], reach: cython.pointer[Reach]) -> cython.void:
        bit: cython.int = walk.place.bit
        walk.stage, walk.gob.start_bit, reach.bit = ENDED, bit, bit + LOOKAHEAD_BITS
        if self.reads_header and bit == self.root.bit and not self._open_picture():
            reach.bit += LOOKAHEAD_BITS
            return
        fault: cython.int = self.parts.read_gob_header(self.bits, bit, self.end_bit, cython.address(walk.gob))
        self.steps += 2 * CALL_STEPS
        walk.surprise += self.model.surprise(self.decoder, walk.gob.body_bit - bit)
        if fault != NO_FAULT or walk.place.mb not in (-1, walk.gob.first_mb):
            reach.complete = (fault == TRUNCATED and self.ends_open) or walk.gob.body_bit > self.sure_bit
            return
        walk.place.backward, walk.place.bit = False, walk.gob.body_bit
        walk.place.mb, walk.place.quant, walk.switch_bit = walk.gob.first_mb, walk.gob.quant, -1
        walk.stage = AT_SWITCH if self.skips_first_part and bit == self.root.bit else IN_FIRST_PART

    @cython.cfunc
    @cython.exceptval(check=False)
    def _read(self, walk: cython.pointer[Walk], stop_bit: cython.int, pixels: cython.bint) -> cython.int:
        from_bit: cython.int = walk.place.bit
        fault: cython.int = self.parts.read_part(
            self.bits, cython.address(walk.gob), cython.address(walk.place), stop_bit, pixels
        )
        parsed: cython.int = abs(walk.place.bit - from_bit)
        self.steps += CALL_STEPS + parsed
        if min(from_bit, walk.place.bit) < self.sdu_end_bit:
            self.reads_sdu |= max(from_bit, walk.place.bit) > self.sdu_start_bit
        walk.surprise += self.model.surprise(self.decoder, parsed)
        return fault

    @cython.cfunc
    @cython.exceptval(check=False)
    def _read_first_part(
        self,
        walk: cython.pointer[Walk],
        reach: cython.pointer[Reach],
        record: cython.bint,
        pixels: cython.bint,
    ) -> cython.void:
        stop_bit: cython.int = min(self.stop_bit, walk.place.bit + POINT_SPACING_BITS if record else NEVER)
        walk.gob.end_bit = self.end_bit
        fault: cython.int = self._read(walk, stop_bit, pixels)
        reach.bit = walk.place.bit
        if fault == NO_FAULT:
            walk.stage, walk.switch_bit = AT_SWITCH, walk.place.bit
        elif fault != PAUSED or walk.place.bit >= self.stop_bit:
            walk.stage = ENDED
            reach.complete = fault == PAUSED or (fault == TRUNCATED and self.ends_open)
            if not reach.complete and walk.place.bit > self.sure_bit:
                self._stop_short(walk, reach, self.stop_bit - walk.place.bit)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _turn(self, walk: cython.pointer[Walk], reach: cython.pointer[Reach]) -> cython.void:
        self.parts.find_gob_end(self.bits, self.end_bit, cython.address(walk.gob))
        self.steps += CALL_STEPS
        if walk.gob.end_bit <= self.blind_bit:
            walk.stage, walk.place.backward, walk.place.bit = IN_SECOND_PART, True, walk.gob.end_bit
            walk.place.mb, walk.place.quant = walk.gob.switch_mb, walk.gob.quant
        elif walk.switch_bit >= self.sdu_end_bit:
            walk.stage, reach.complete = ENDED, True
        else:
            self._stop_short(walk, reach, self.sdu_end_bit - max(walk.switch_bit, self.sdu_start_bit))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _recall_or_read(self, walk: cython.pointer[Walk], stop_bit: cython.int) -> cython.int:
        """A whole second part. Most changes to the first part leave it as it was."""
        known: cython.pointer[SecondPart] = cython.address(self.known)
        is_same_gob: cython.bint = (
            memcmp(cython.address(known.gob), cython.address(walk.gob), cython.sizeof(Gob)) == 0
        )
        if is_same_gob and self.last_change < known.place.bit - LOOKAHEAD_BITS:
            walk.place = known.place
            walk.surprise += known.surprise
            return known.fault
        surprise_before: cython.float = walk.surprise
        fault: cython.int = self._read(walk, stop_bit, False)
        if self.last_change < walk.place.bit - LOOKAHEAD_BITS:
            known[0] = SecondPart(walk.gob, walk.place, fault, walk.surprise - surprise_before)
        return fault

    @cython.cfunc
    @cython.exceptval(check=False)
    def _read_second_part(
        self,
        walk: cython.pointer[Walk],
        reach: cython.pointer[Reach],
        record: cython.bint,
        pixels: cython.bint,
    ) -> cython.void:
        # Pixels are compared among candidates, so all must stop short of another SDU's damage alike.
        lowest: cython.int = self.low_sure_bit if pixels else self.low_stop_bit
        fault: cython.int
        if record or pixels or walk.place.mb > walk.gob.switch_mb:
            fault = self._read(
                walk, max(lowest, walk.place.bit - POINT_SPACING_BITS if record else -1), pixels
            )
        else:
            fault = self._recall_or_read(walk, lowest)
        if fault != PAUSED:
            self._judge_second_part(walk, reach, fault)
        elif walk.place.bit <= lowest:
            walk.stage = BETWEEN_GOBS

    @cython.cfunc
    @cython.exceptval(check=False)
    def _judge_second_part(
        self, walk: cython.pointer[Walk], reach: cython.pointer[Reach], fault: cython.int
    ) -> cython.void:
        bit: cython.int = walk.place.bit
        first_unread: cython.int = max(walk.switch_bit, self.sdu_start_bit)
        top_bit: cython.int = min(walk.gob.end_bit, self.sdu_end_bit)
        is_alone: cython.bint = walk.switch_bit < 0
        walk.stage = BETWEEN_GOBS
        if fault == NO_FAULT and (bit == walk.switch_bit or (is_alone and bit <= self.sdu_start_bit)):
            return
        if walk.gob.end_bit == self.end_bit and self.ends_open:
            # The data ended at a gap, not with the GOB.
            self.parts.forget(walk.gob.switch_mb, walk.place.mb)
            walk.place.mb = walk.gob.switch_mb
            self._stop_short(walk, reach, self.sdu_end_bit - first_unread)
        elif is_alone and fault == NO_FAULT:
            walk.surprise += unsure_cost(bit - self.sdu_start_bit)
        elif is_alone and bit < self.low_sure_bit:
            walk.surprise += unsure_cost(bit - self.low_stop_bit)
        elif fault != NO_FAULT and bit > walk.switch_bit and walk.gob.confirmed:
            walk.stage, reach.way = ENDED, BACKWARD
            reach.low_bit, reach.high_bit, reach.bit = bit, walk.gob.end_bit, first_unread + top_bit - bit
        else:
            # The parts miss each other, or the start code that the second should begin from is spoilt.
            walk.stage, reach.way, reach.bit = ENDED, EITHER_WAY, top_bit
            reach.low_bit, reach.high_bit = walk.gob.start_bit, walk.gob.end_bit
            if not walk.gob.confirmed:
                reach.bit, reach.high_bit = first_unread, self.end_bit

    @cython.cfunc
    @cython.exceptval(check=False)
    def _stop_short(
        self, walk: cython.pointer[Walk], reach: cython.pointer[Reach], unread_bits: cython.int
    ) -> cython.void:
        walk.stage, reach.complete = ENDED, True
        walk.surprise += unsure_cost(unread_bits)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _leave_gob(self, walk: cython.pointer[Walk], reach: cython.pointer[Reach]) -> cython.void:
        reach.bit = walk.gob.end_bit
        if walk.gob.end_mb >= self.decoder.mb_count:
            walk.stage, reach.complete = ENDED, walk.gob.end_bit + TRAILER_BITS >= self.end_bit
        elif walk.gob.end_bit >= self.sdu_end_bit:
            walk.stage, reach.complete = ENDED, walk.gob.end_bit < self.end_bit or self.ends_open
        else:
            walk.stage, walk.place.bit, walk.place.mb = AT_MARKER, walk.gob.end_bit, walk.gob.end_mb
