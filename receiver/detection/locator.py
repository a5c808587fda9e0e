"""Location for `best`: keeps as much of each doubtful macroblock as is likely to beat its concealment.

Screening clears the plainly good and takes out the plainly bad, so that garbage cannot vouch for garbage.
The rest are then reviewed one by one, each against its concealment among the neighbours that remain.
"""

from itertools import islice
from typing import NamedTuple

from codec.decoder import Mode, Status
from receiver.concealment.matching import MatchingConcealment
from receiver.detection.comparison import Comparison
from receiver.detection.pickup import pick_up
from receiver.detection.runs import Circumstances, Run, find_runs
from receiver.detection.screening import Screening
from receiver.detection.tails import Tail, find_tails
from receiver.open_picture import OpenPicture, Segment
from receiver.repair.channel_model import ChannelModel
from receiver.repair.likelihood import SymbolModel

MAX_TAILS = 9
"""Per picture: beyond this the line is too bad for any of them to be right."""
PLAINLY_GOOD = 0.1
PLAINLY_BAD = 0.93
"""Chances of harm beyond which a review gains nothing."""
MOSTLY_REPLACED = 0.78
"""A macroblock of which a review would keep less is left to the concealment."""
HARDLY_REPLACED = 0.005
_MISSING, _DECODED = int(Status.MISSING), int(Status.DECODED)


class _Doubt(NamedTuple):
    segment: Segment | None
    chance: float


class DamageLocator:
    def __init__(
        self,
        model: SymbolModel,
        channel: ChannelModel,
        concealment: MatchingConcealment,
        *,
        picks_up: bool = True,
    ) -> None:
        self.screening = Screening(model)
        self.comparison = Comparison(self.screening, concealment)
        self._channel, self._concealment, self._picks_up = channel, concealment, picks_up

    def process(self, picture: OpenPicture) -> None:
        if not picture.segments:
            return
        runs = [
            run
            for run in find_runs(picture, self.screening.survey(picture))
            if not self.is_excused(picture, run)
        ]
        circumstances = Circumstances(picture, self._channel)
        doubts: dict[int, _Doubt] = {}
        self._screen(picture, runs, circumstances, doubts)
        if self._picks_up and picture.decoder.resumable:
            for tail in islice(find_tails(picture), MAX_TAILS):
                self._screen(picture, self._pick_up(picture, tail), circumstances, doubts)
        if doubts:
            self._review(picture, doubts)

    def is_excused(self, picture: OpenPicture, run: Run) -> bool:
        """On a line that only loses blocks, what parses up to a gap is right, though its CRC never came."""
        if run.segment is None or run.faulted or run.backward:
            return False
        if self._channel.has_bit_errors or run.macroblocks[0] in picture.reasons:
            return False
        hit = (s.piece for s in picture.spans if s.start_bit <= run.start_bit < s.end_bit)
        return all(piece.sdu is None and not (piece.intact or piece.after_gap) for piece in hit)

    def needs_review(self, chance: float) -> bool:
        """The fitting tool overrides this to see them all."""
        return PLAINLY_GOOD < chance < PLAINLY_BAD

    @staticmethod
    def keeps_motion(picture: OpenPicture, segment: Segment | None, mb: int) -> bool:
        """Whether its own vectors, from a sound first partition, would conceal it."""
        if segment is None or not segment.has_sound_motion():
            return False
        return bool(picture.decoder.macroblocks["mode"][mb] != Mode.INTRA)

    def _screen(
        self, picture: OpenPicture, runs: list[Run], circumstances: Circumstances, doubts: dict[int, _Doubt]
    ) -> None:
        chances = [self.screening.screen(run.macroblocks, circumstances.of(run)) for run in runs]
        statuses = picture.decoder.macroblocks["status"]
        for run, of_run in zip(runs, chances, strict=True):
            for mb, chance in zip(run.macroblocks, of_run, strict=True):
                if chance > 0.5 or self.needs_review(chance):
                    doubts[mb] = _Doubt(run.segment, chance)
                else:
                    doubts.pop(mb, None)
                if chance > 0.5:
                    statuses[mb] = _MISSING

    def _pick_up(self, picture: OpenPicture, tail: Tail) -> list[Run]:
        found = pick_up(picture, self._concealment, tail.start_bit, tail.end_bit, tail.end_mb, *tail.origin)
        if not found:
            return []
        first_bit = int(picture.decoder.macroblocks["first_bit"][found[0]])
        return [Run(None, found, first_bit, tail.end_bit, shifted=tail.damaged)]

    def _review(self, picture: OpenPicture, doubts: dict[int, _Doubt]) -> None:
        statuses, comparison = picture.decoder.macroblocks["status"], self.comparison
        comparison.prepare()
        for mb, (segment, chance) in doubts.items():
            share = chance
            if self.needs_review(chance):
                share = comparison.review(mb, self.keeps_motion(picture, segment, mb))
            if share > MOSTLY_REPLACED:
                picture.condemn(
                    segment, mb, f"pixel and code tests: {share:.0%} likely worse than concealment"
                )
                continue
            statuses[mb] = _DECODED
            if share > HARDLY_REPLACED:
                comparison.mix(mb, share > 0.5)
                picture.reasons[mb] = f"pixel and code tests: mixed with {share:.0%} of its concealment"
