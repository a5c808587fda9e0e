"""Turns settled frames into sound, and lets no doubtful one through as a bang."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from codec.media.speech import AMR, Samples, SpeechCodec
from receiver.speech.filling import FillingDecoder
from receiver.speech.slots import Doubtful, Settled
from receiver.speech.trials import WARM_UP_FRAMES, hear, levels

GUARDED_FRAMES = 4
"""After a doubtful frame, as a wrong gain lingers in the decoder; and as many again while it shows."""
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
        self._before: deque[Settled] = deque([None], maxlen=WARM_UP_FRAMES)
        self._ceilings: deque[float] = deque()
        self._was_limited = False
        self._last_sound: Samples = np.zeros(codec.frame_samples, np.int16)

    def add(self, frames: Iterable[Settled], *, last: bool = False) -> Samples:
        """Holds the look-ahead back until the `last` call."""
        self._waiting.extend(frames)
        ready = len(self._waiting) - (0 if last else self._look_ahead)
        sound = [self._play(self._waiting.popleft()) for _ in range(ready)]
        return np.concatenate(sound) if sound else np.zeros(0, np.int16)

    def _play(self, settled: Settled) -> Samples:
        if isinstance(settled, Doubtful) or (self._was_limited and not self._ceilings):
            self._guard(settled)
        self._before.append(settled)
        sound = self._last_sound = self._decoder.play(_as_read(settled))
        if self._ceilings:
            self._last_sound = _limited(sound, self._ceilings.popleft())
            self._was_limited |= self._last_sound is not sound
            if isinstance(settled, Doubtful) and sound.std() > HEADROOM * self._last_sound.std():
                self._before[-1] = Doubtful(settled.frame)
        return self._last_sound

    def _guard(self, settled: Settled) -> None:
        """Caps this frame and the next few by what would be heard without it, and without the untrusted."""
        before = list(map(_if_trusted if self._was_limited else _as_read, self._before))
        frames = [_if_trusted(settled)]
        if isinstance(settled, Doubtful) and settled.is_trusted:
            # AMR's own concealment would damp the frames after it, and so lower their ceilings.
            frames = [before[-1] if self._codec is AMR else None]
        frames += map(_if_trusted, islice(self._waiting, self._look_ahead))
        size = self._codec.frame_samples
        sound = hear(self._codec, before, frames)
        if not self._was_limited:
            sound[:size] = self._last_sound
        loudest = levels(sound, _SPAN).reshape(-1, size // _SPAN).max(axis=1)
        self._was_limited = False
        self._ceilings = deque(
            HEADROOM * max(QUIET_LEVEL, *loudest[min(index, len(frames) - 1) :][:3])
            for index in range(GUARDED_FRAMES + 1)
        )


def _as_read(settled: Settled) -> bytes | None:
    return settled.frame if isinstance(settled, Doubtful) else settled


def _if_trusted(settled: Settled) -> bytes | None:
    return None if isinstance(settled, Doubtful) and not settled.is_trusted else _as_read(settled)


def _limited(sound: Samples, ceiling: float) -> Samples:
    gains = ceiling / np.maximum(ceiling, levels(sound, _SPAN))
    if gains.min() == 1:
        return sound
    centres = np.arange(_SPAN // 2, len(sound), _SPAN)
    smooth = np.minimum(np.interp(np.arange(len(sound)), centres, gains), gains.repeat(_SPAN))
    return np.asarray(sound * smooth, np.int16)
