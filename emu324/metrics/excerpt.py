"""The stretch of a stream's sound that the report plays: the one that was hit hardest."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from codec.media.speech import Samples, SpeechCodec
from receiver.speech.slots import Absent, Slot

EXCERPT_S = 10


@dataclass(frozen=True, slots=True)
class SoundExcerpt:
    bearer_s: float
    """When it began to arrive."""
    received: Samples
    source: Samples | None


class WorstStretch:
    """Keeps frames, not sound, so that only the stretch that is chosen need be decoded."""

    def __init__(self, codec: SpeechCodec) -> None:
        self.codec = codec
        self.slots: list[Slot] = []
        self.bearer_s = 0.0
        self.source_frame = 0
        """The source's frame that the first slot stands for, where that is known."""
        self._frame_s, self._length = codec.frame_s, round(EXCERPT_S / codec.frame_s)
        self._recent: deque[Slot] = deque(maxlen=self._length)
        self._unjudged, self._most_hit = 0, -1

    def add(self, slots: Sequence[Slot], end_s: float, source_frame: int, *, last: bool) -> None:
        """`source_frame` is the one that comes after these slots."""
        self._recent.extend(slots)
        self._unjudged += len(slots)
        if last or (len(self._recent) == self._length and self._unjudged >= self._length // 2):
            self._unjudged = 0
            hit = sum(type(slot) is not bytes and slot is not Absent.UNSENT for slot in self._recent)
            if hit > self._most_hit:
                self._most_hit, self.slots = hit, list(self._recent)
                self.bearer_s = max(0.0, end_s - len(self.slots) * self._frame_s)
                self.source_frame = source_frame - len(self.slots)
