"""What the receiver can tell the sender of the damage that it was left with."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
        self._doubts: NDArray[np.float64] | None = None

    def note(self, picture: PictureDecoded) -> None:
        if picture.invented:
            return
        if picture.intra:
            self.is_beyond_tracking &= (
                picture.verdicts is not None and 2 * picture.unusable > picture.verdicts.size
            )
            self._doubts = None
        if picture.verdicts is not None:
            self._add_doubts(picture, picture.verdicts.ravel() >= Verdict.SUSPECT.value)
        if self._doubts is None:
            return
        due = self._doubts >= MAX_DOUBT
        if due.any():
            self._waiting.append(PictureDamage(picture.reference, _runs(np.flatnonzero(due).tolist())))
        left = (self._doubts > 0) & ~due
        self._doubts = (self._doubts + DOUBT_PER_PICTURE) * left if left.any() else None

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

    def _add_doubts(self, picture: PictureDecoded, doubtful: NDArray[np.bool_]) -> None:
        if self._doubts is None or self._doubts.size != doubtful.size:
            self._doubts = np.zeros(doubtful.size)
        self._doubts[doubtful] += 1 if picture.repairs and not picture.unusable else MAX_DOUBT


def _runs(macroblocks: Iterable[int]) -> tuple[range, ...]:
    runs: list[range] = []
    for each in macroblocks:
        start = runs.pop().start if runs and each - runs[-1].stop <= JOINED_WITHIN else each
        runs.append(range(start, each + 1))
    while len(runs) > MAX_RUNS:
        index = min(range(len(runs) - 1), key=lambda place: runs[place + 1].start - runs[place].stop)
        runs[index : index + 2] = [range(runs[index].start, runs[index + 1].stop)]
    return tuple(runs)
