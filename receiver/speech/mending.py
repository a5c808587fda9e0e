"""Settles what to play for each damaged or lost frame, by listening to the choices between its neighbours."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from codec.media.speech import AMR, SpeechCodec
from receiver.speech.slots import Absent, Damaged, Doubtful, Settled, Slot
from receiver.speech.trials import WARM_UP_FRAMES, hear, roughness

LOOK_AHEAD_FRAMES = 4
"""Also the longest gap that is bridged."""
JUDGED_FRAMES = 2
"""Heard after a doubtful frame, as its errors live on in the decoder's predictors."""
SURE_DENSITY = 0.0003
"""A reading with fewer errors than this to expect is taken for the frame that was sent."""
TRIED_DENSITY = 0.004
"""Below this a frame all but always beats its concealment, so the two are not compared."""
TRUSTED_DENSITY = {"amr": 0.02, "g723": 0.005}
"""A frame more damaged than this is no guide to its neighbours."""
LENIENCE = {"amr": 0.03, "g723": 0.014}
"""The density at which a frame may be twice as rough as its concealment, which is smoother than speech."""


class Mender:
    def __init__(self, codec: SpeechCodec, look_ahead: int = LOOK_AHEAD_FRAMES) -> None:
        self.repaired = 0
        """Damaged frames that were played."""
        self._codec, self._look_ahead = codec, look_ahead
        self._waiting: deque[Slot] = deque()
        self._before: deque[bytes | None] = deque([None], maxlen=WARM_UP_FRAMES)
        self._last_heard: bytes | None = None
        self._gap_frames = 0

    def add(self, slots: Iterable[Slot], *, last: bool = False) -> list[Settled]:
        """Holds the look-ahead back until the `last` call."""
        waiting, settled = self._waiting, []
        waiting.extend(slots)
        for _ in range(len(waiting) - (0 if last else self._look_ahead)):
            slot = waiting.popleft()
            if type(slot) is bytes:
                choice: Settled = slot
                self._last_heard, self._gap_frames = slot, 0
                self._before.append(slot)
            else:
                choice = self._settle(slot)
                self._before.append(choice.frame if isinstance(choice, Doubtful) else choice)
            settled.append(choice)
        return settled

    def _settle(self, slot: Slot) -> Settled:
        if slot is Absent.UNSENT:
            self._last_heard = None
            return None
        if isinstance(slot, Damaged) and (frame := self._best_reading(slot)) is not None:
            self.repaired += 1
            self._last_heard, self._gap_frames = frame, 0
            is_sure = len(slot.readings) == 1 and slot.density < SURE_DENSITY
            return frame if is_sure else Doubtful(frame, self._likeliest(slot) is not None)
        self._gap_frames += 1
        frame = self._bridge()
        return None if frame is None else Doubtful(frame)

    def _best_reading(self, damaged: Damaged) -> bytes | None:
        """None if concealment is likely to sound better."""
        if len(damaged.readings) == 1 and damaged.density < TRIED_DENSITY:
            return damaged.readings[0]
        after = [self._likeliest(slot) for slot in self._ahead(JUDGED_FRAMES)]

        def heard(frame: bytes | None) -> float:
            return roughness(hear(self._codec, self._before, [frame, *after]))

        least, frame = min((heard(frame), frame) for frame in damaged.readings)
        if damaged.density < TRIED_DENSITY:
            return frame
        allowed = 1 + LENIENCE[self._codec.name] / damaged.density
        return frame if least <= allowed * heard(self._stand_in(self._last_heard)) else None

    def _bridge(self) -> bytes | None:
        """The nearer neighbour of a short gap."""
        before = self._stand_in(self._last_heard)
        if before is not None:
            for distance, slot in enumerate(self._ahead(LOOK_AHEAD_FRAMES + 1 - self._gap_frames), 1):
                if slot is not Absent.LOST:
                    after = self._stand_in(self._likeliest(slot))
                    return after if after is not None and distance < self._gap_frames else before
        return None

    def _stand_in(self, neighbour: bytes | None) -> bytes | None:
        """In AMR a neighbour's speech is more intelligible than the decoder's own concealment."""
        is_speech = neighbour is not None and not self._codec.is_silence(neighbour)
        return neighbour if is_speech and self._codec is AMR else None

    def _ahead(self, frames: int) -> Iterable[Slot]:
        return islice(self._waiting, max(0, min(frames, self._look_ahead)))

    def _likeliest(self, slot: Slot) -> bytes | None:
        if isinstance(slot, Damaged):
            return slot.readings[0] if slot.density < TRUSTED_DENSITY[self._codec.name] else None
        return slot if isinstance(slot, bytes) else None
