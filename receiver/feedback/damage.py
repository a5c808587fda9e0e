"""What the receiver can tell the sender of the damage that it was left with."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, count, pairwise

from receiver.pictures import PictureDecoded, Verdict

MAX_WAITING = 32
MAX_LOST_PICTURES = 8
"""After more, little of the picture is worth keeping, and a new one costs the least."""
MAX_RUNS = 4
"""In one picture's report. Each takes ten octets of the line, so near runs are joined."""
JOINED_WITHIN = 2
MAX_DOUBT = 4.0
"""Most unproven repairs are harmless, so a macroblock is reported only after this many of them."""
DOUBT_PER_PICTURE = 1 / 30
"""What a doubt gains while no intra picture ends it, so that even a single one is reported in the end."""
_IS_DOUBTFUL = bytes(verdict >= Verdict.SUSPECT for verdict in range(256))


@dataclass(frozen=True, slots=True)
class PictureDamage:
    reference: int
    """The picture's temporal reference."""
    runs: tuple[range, ...]
    """Of macroblocks, in raster order."""


class DamageLog:
    def __init__(self) -> None:
        self.is_beyond_tracking = True
        """Only an intra picture will do: most of one has yet to come, or too much has been lost since."""
        self._waiting: deque[PictureDamage] = deque(maxlen=MAX_WAITING)
        self._doubts: dict[int, float] = {}
        self._macroblocks = 0

    def note(self, picture: PictureDecoded) -> None:
        if picture.invented:
            return
        if picture.intra:
            self.is_beyond_tracking &= (
                picture.verdicts is not None and 2 * picture.unusable > picture.verdicts.size
            )
            self._doubts = {}
        if picture.verdicts is not None:
            self._add_doubts(picture, picture.verdicts.tobytes())
        if not self._doubts:
            return
        if due := sorted([mb for mb, doubt in self._doubts.items() if doubt >= MAX_DOUBT]):
            self._waiting.append(PictureDamage(picture.reference, _runs(due)))
        self._doubts = {
            mb: doubt + DOUBT_PER_PICTURE for mb, doubt in self._doubts.items() if doubt < MAX_DOUBT
        }

    def note_lost(self, references: Sequence[int], macroblocks: int) -> None:
        if len(references) > MAX_LOST_PICTURES:
            self.is_beyond_tracking = True
        else:
            self._waiting.extend(PictureDamage(each, (range(macroblocks),)) for each in references)

    def take(self) -> list[PictureDamage]:
        if not self._waiting:
            return []
        taken = list(self._waiting)
        self._waiting.clear()
        return taken

    def _add_doubts(self, picture: PictureDecoded, verdicts: bytes) -> None:
        if len(verdicts) != self._macroblocks:
            self._macroblocks, self._doubts = len(verdicts), {}
        doubts, more = self._doubts, 1 if picture.repairs and not picture.unusable else MAX_DOUBT
        for mb in compress(count(), verdicts.translate(_IS_DOUBTFUL)):
            doubts[mb] = doubts.get(mb, 0.0) + more


def _runs(macroblocks: Sequence[int]) -> tuple[range, ...]:
    runs, start = [], macroblocks[0]
    for each, following in pairwise(macroblocks):
        if following - each - 1 > JOINED_WITHIN:
            runs.append(range(start, each + 1))
            start = following
    runs.append(range(start, macroblocks[-1] + 1))
    while len(runs) > MAX_RUNS:
        index = min(range(len(runs) - 1), key=lambda place: runs[place + 1].start - runs[place].stop)
        runs[index : index + 2] = [range(runs[index].start, runs[index + 1].stop)]
    return tuple(runs)
