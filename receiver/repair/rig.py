# mypy: ignore-errors
# ruff: noqa: F821
"""Sets a trial up around one damaged SDU: where its parse starts, and what it must reach."""

import cython
from cython.cimports.codec.decoder import NO_FAULT, PictureHeader
from cython.cimports.receiver.open_picture import OpenPicture, Segment, Span
from cython.cimports.receiver.repair.likelihood import SymbolModel
from cython.cimports.receiver.repair.trial import Point, Reach, Trial


@cython.cclass
class TrialRig:
    def __init__(self, model: SymbolModel) -> None:
        self.model = model
        self.trial = Trial(model)

    def learn(self, picture: OpenPicture) -> None:
        """Feeds the model the picture's intact segments."""
        self.model.learn(picture.decoder, picture.intact_symbols, picture.intact_bits)

    def aim(
        self,
        picture: OpenPicture,
        header: PictureHeader,
        index: cython.int,
        *,
        header_in_doubt: bool,
        unreadable: frozenset,
    ) -> bool:
        """Prepares trials across `picture.spans[index]`; false if no part of it can be parsed.

        `unreadable` has the spans that no parse can be trusted to come through.
        """
        self.picture = picture
        picture.decoder.begin_picture(header)
        trial: Trial = self.trial
        trial.attach(picture)
        span: Span = picture.spans[index]
        segments: list = [s for s in picture.segments if span.run_start_bit <= s.start_bit < span.run_end_bit]
        self._set_horizon(index, segments)
        segment: Segment
        garbled_until_bit = max([picture.spans[i].end_bit - 1 for i in unreadable if i < index], default=0)
        earlier: list = [s for s in segments if garbled_until_bit <= s.start_bit < span.start_bit]
        inside: list = [s for s in segments if span.start_bit <= s.start_bit < span.end_bit]
        trial.reads_header = self.continues_earlier_piece = False
        if earlier and self._reaches(
            earlier[-1], span, bool(inside) and inside[0].start_bit == span.start_bit
        ):
            self.continues_earlier_piece = trial.root.bit < span.start_bit
            return True
        if not inside:
            return False
        segment = inside[0]
        trial.root = Point(segment.start_bit, -1, -1, 0, 0)
        trial.reads_header = header_in_doubt and segment is picture.segments[0]
        if trial.reads_header:
            trial.reads_header = picture.decoder.headers_in_every_segment or segment.first_mb == 0
        return True

    @cython.cfunc
    def _set_horizon(self, index: cython.int, segments: list) -> cython.void:
        trial: Trial = self.trial
        spans: list = self.picture.spans
        span: Span = spans[index]
        trial.end_bit = span.run_end_bit
        trial.ends_picture = self.picture.ends_whole and span.run_end_bit == self.picture.bits.size_bits
        trial.ends_open = not trial.ends_picture
        next_marker_bit = min([s.start_bit for s in segments if s.start_bit >= span.end_bit], default=NEVER)
        trial.stop_bit = min(next_marker_bit + 1, span.end_bit + MAX_LOOKAHEAD_BITS)
        trial.sure_bit = NEVER
        later: Span
        for later in spans[index + 1 :]:
            if not later.piece.intact and later.start_bit < min(trial.stop_bit, trial.end_bit):
                trial.sure_bit = later.start_bit
                if next_marker_bit == later.start_bit:
                    # The marker itself has been seen, so only the fields after it are in doubt.
                    trial.sure_bit += 1
                trial.stop_bit = min(trial.stop_bit, later.start_bit + UNSURE_LOOKAHEAD_BITS)
                break

    @cython.cfunc
    def _reaches(self, segment: Segment, span: Span, span_opens_segment: cython.bint) -> cython.bint:
        """Roots the trial in the segment before the span, if that parses up to it."""
        trial: Trial = self.trial
        if span_opens_segment:
            outcome = self.picture.decoder.decode(trial.bits, segment.start_bit, span.start_bit, pixels=False)
            trial.root = Point(span.start_bit, -1, outcome["next_mb"] if trial.ordered else -1, 0, 0)
            return outcome["fault"] == NO_FAULT and outcome["next_mb"] < self.picture.decoder.mb_count
        trial.root = Point(segment.start_bit, -1, -1, 0, 0)
        reach: Reach = trial.survey()
        return reach.complete or reach.bit >= span.start_bit - CODE_BITS
