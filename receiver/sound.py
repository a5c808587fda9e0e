"""Turns settled frames into sound, and lets no doubtful one through as a bang."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from codec.media.speech import Samples, SpeechCodec
from receiver.speech.filling import FillingDecoder
from receiver.speech.slots import Doubtful, Settled
from receiver.speech.trials import WARM_UP_FRAMES, hear, levels

GUARDED_FRAMES = 4
"""After a doubtful frame: a wrong gain takes this long to leave the decoder."""
HEADROOM = 2.0
"""How much louder than the loudest of its neighbours a guarded frame may be."""
QUIET_LEVEL = 100.0
"""An RMS that is never a bang."""
_SPAN = 80
"""Levels are measured over 10 ms."""


class SoundMaker:
    def __init__(self, codec: SpeechCodec, look_ahead: int = GUARDED_FRAMES) -> None:
        self._codec, self._look_ahead = codec, look_ahead
        self._decoder = FillingDecoder(codec)
        self._waiting: deque[Settled] = deque()
        self._before: deque[bytes | None] = deque([None], maxlen=WARM_UP_FRAMES)
        self._ceilings: deque[float] = deque()
        self._last_sound: Samples = np.zeros(codec.frame_samples, np.int16)

    def add(self, frames: Iterable[Settled], *, last: bool = False) -> Samples:
        """Holds the look-ahead back until the `last` call."""
        self._waiting.extend(frames)
        ready = len(self._waiting) - (0 if last else self._look_ahead)
        sound = [self._play(self._waiting.popleft()) for _ in range(ready)]
        return np.concatenate(sound) if sound else np.zeros(0, np.int16)

    def _play(self, settled: Settled) -> Samples:
        if isinstance(settled, Doubtful):
            self._guard()
        frame = settled.frame if isinstance(settled, Doubtful) else settled
        self._before.append(frame)
        sound = self._decoder.play(frame)
        self._last_sound = _limited(sound, self._ceilings.popleft()) if self._ceilings else sound
        return self._last_sound

    def _guard(self) -> None:
        """Caps this frame and the next few by what would be heard if the doubtful ones were concealed."""
        after = [
            None if isinstance(each, Doubtful) else each for each in islice(self._waiting, self._look_ahead)
        ]
        size = self._codec.frame_samples
        sound = np.concatenate([self._last_sound, hear(self._codec, self._before, [None, *after])[size:]])
        loudest = levels(sound, _SPAN).reshape(-1, size // _SPAN).max(axis=1)
        self._ceilings = deque(
            HEADROOM * max(QUIET_LEVEL, *loudest[min(index, len(after)) :][:3])
            for index in range(GUARDED_FRAMES + 1)
        )


def _limited(sound: Samples, ceiling: float) -> Samples:
    gains = ceiling / np.maximum(ceiling, levels(sound, _SPAN))
    if gains.min() == 1:
        return sound
    centres = np.arange(_SPAN // 2, len(sound), _SPAN)
    smooth = np.minimum(np.interp(np.arange(len(sound)), centres, gains), gains.repeat(_SPAN))
    return np.asarray(sound * smooth, np.int16)
