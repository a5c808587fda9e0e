"""What became of a frame's macroblocks. The totals, the timeline and frames.csv all count them here."""

from typing import NamedTuple

from emu324.events import FrameShown
from receiver.pictures import Healing, Verdict


class Macroblocks(NamedTuple):
    """Each is `macroblocks_NAME` in a video's summary."""

    concealed: int = 0
    lost: int = 0
    broken: int = 0
    found_bad: int = 0
    suspect: int = 0
    repaired: int = 0
    refreshed: int = 0
    mended_late: int = 0


UNTOUCHED = Macroblocks()
_VERDICTS = (Verdict.LOST, Verdict.BROKEN, Verdict.FOUND_BAD, Verdict.SUSPECT, Verdict.REPAIRED)


def macroblocks_of(frame: FrameShown) -> Macroblocks:
    """A frozen frame has none of its own."""
    if frame.frozen or (frame.verdicts is None and frame.healing is None):
        return UNTOUCHED
    verdicts, healing = (b"" if each is None else each.tobytes() for each in (frame.verdicts, frame.healing))
    return Macroblocks(frame.concealed, *map(verdicts.count, _VERDICTS), *map(healing.count, Healing))
