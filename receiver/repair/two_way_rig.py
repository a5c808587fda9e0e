# mypy: ignore-errors
"""Sets a two-way trial up around one damaged SDU of PBDBS."""

import cython
from cython.cimports.codec.decoder import NO_FAULT
from cython.cimports.receiver.open_picture import OpenPicture, Segment, Span
from cython.cimports.receiver.repair.likelihood import SymbolModel
from cython.cimports.receiver.repair.rig import (
    CODE_BITS,
    MAX_LOOKAHEAD_BITS,
    NEVER,
    UNSURE_LOOKAHEAD_BITS,
    TrialRig,
)
from cython.cimports.receiver.repair.trial import BACKWARD, FORWARD, Point, Reach, Trial
from cython.cimports.receiver.repair.two_way import TwoWayTrial, Walk


@cython.final
@cython.cclass
class TwoWayRig(TrialRig):
    def __init__(self, model: SymbolModel) -> None:
        self.model = model
        self.trial = TwoWayTrial(model)

    def aim(
        self,
        picture: OpenPicture,
        header: object,
        index: cython.int,
        *,
        header_in_doubt: bool,
        unreadable: frozenset,
    ) -> bool:
        trial: TwoWayTrial = cython.cast(TwoWayTrial, self.trial)
        picture.decoder.begin_picture(header)
        trial.attach(picture)
        trial.parts = picture.decoder
        self.picture = picture
        span: Span = picture.spans[index]
        segments: list = [s for s in picture.segments if span.run_start_bit <= s.start_bit < span.run_end_bit]
        # True start codes lie on octet boundaries.
        segments = [s for s in segments if not s.start_bit & 7]
        others: list = [picture.spans[other] for other in unreadable if other != index]
        self._set_two_way_horizon(span, others)
        trial.reads_header = trial.skips_first_part = False
        earlier: list = [s for s in segments if s.start_bit < span.start_bit]
        inside: list = [s for s in segments if span.start_bit <= s.start_bit < span.end_bit]
        opens_gob: cython.bint = bool(inside) and inside[0].start_bit == span.start_bit
        if opens_gob or not (earlier and self._root_before(earlier[-1], span)):
            if not inside:
                return False
            self._root_inside(inside[0], earlier if opens_gob else [], header_in_doubt)
        reach: Reach = trial.survey()
        if reach.way == BACKWARD and reach.low_bit > span.end_bit + CODE_BITS:
            trial.blind_bit = span.end_bit
            reach = trial.survey()
        ends_inside: cython.bint = any(s.start_bit == span.end_bit for s in segments)
        self.continues_earlier_piece = trial.root.bit < span.start_bit or not ends_inside
        return trial.reads_sdu or not reach.complete

    @cython.cfunc
    def _set_two_way_horizon(self, span: Span, unreadable: list) -> cython.void:
        trial: TwoWayTrial = cython.cast(TwoWayTrial, self.trial)
        trial.sdu_start_bit, trial.sdu_end_bit, trial.end_bit = span.start_bit, span.end_bit, span.run_end_bit
        trial.ends_picture = self.picture.ends_whole and span.run_end_bit == self.picture.bits.size_bits
        trial.ends_open = not trial.ends_picture
        trial.sure_bit = min([s.start_bit for s in unreadable if s.start_bit >= span.end_bit], default=NEVER)
        trial.low_sure_bit = max([s.end_bit for s in unreadable if s.end_bit <= span.start_bit], default=-1)
        trial.blind_bit = trial.sure_bit
        trial.stop_bit = min(span.end_bit + MAX_LOOKAHEAD_BITS, trial.sure_bit + UNSURE_LOOKAHEAD_BITS)
        trial.low_stop_bit = max(
            span.start_bit - MAX_LOOKAHEAD_BITS, trial.low_sure_bit - UNSURE_LOOKAHEAD_BITS
        )

    @cython.cfunc
    def _root_before(self, segment: Segment, span: Span) -> cython.bint:
        """Roots the trial in the GOB that the span continues, if either part of that can be read up to it."""
        trial: TwoWayTrial = cython.cast(TwoWayTrial, self.trial)
        trial.root = Point(segment.start_bit, -1, -1, 0, 0)
        trial.skips_first_part = trial.low_sure_bit > segment.start_bit
        reach: Reach = trial.survey()
        if reach.way == FORWARD and not reach.complete and reach.bit < span.start_bit - CODE_BITS:
            trial.skips_first_part, trial.low_sure_bit = True, span.start_bit
            trial.low_stop_bit = span.start_bit - UNSURE_LOOKAHEAD_BITS
            trial.survey()
        if not trial.skips_first_part:
            return True
        # Alone, a second part needs a header before it and a sure start code after it.
        walk: Walk = trial.walks[1]
        if trial.point_count > 1 and walk.gob.confirmed and walk.gob.end_bit > span.start_bit:
            return True
        trial.skips_first_part = False
        return False

    @cython.cfunc
    def _root_inside(self, segment: Segment, earlier: list, header_in_doubt: cython.bint) -> cython.void:
        """After a GOB that parses, this one's number is known."""
        trial: Trial = self.trial
        trial.root = Point(segment.start_bit, -1, -1, 0, 0)
        trial.reads_header = header_in_doubt and segment is self.picture.segments[0] and segment.first_mb == 0
        if earlier:
            outcome = trial.decoder.decode(trial.bits, earlier[-1].start_bit, segment.start_bit, pixels=False)
            if outcome["fault"] == NO_FAULT and outcome["next_mb"] < trial.decoder.mb_count:
                trial.root.segment = outcome["next_mb"]
