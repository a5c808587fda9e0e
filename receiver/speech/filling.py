"""A decoder that always gives sound, even where the codec's own has no concealment or comfort noise."""

import numpy as np
from numpy.typing import NDArray

from codec.media.speech import Samples, SpeechCodec, open_speech_decoder

# Pitch periods of voices from 400 Hz down to 67 Hz.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 20, 120
# A repeated period turns into a buzz, so it fades out over 80 ms.
_FADE_SAMPLES = 640
# Sound that resumes is blended in over 5 ms, which avoids a click.
_BLEND_SAMPLES = 40
# The last frame before a silence is background noise; if it was louder than this, it was not.
_LOUDEST_COMFORT_NOISE = 100.0


class FillingDecoder:
    """Where it must fill in, a lost frame repeats the last pitch period, fading, and silence gets noise."""

    def __init__(self, codec: SpeechCodec) -> None:
        self._codec = codec
        self._decoder = open_speech_decoder(codec)
        self._recent: tuple[Samples, Samples] = (np.zeros(codec.frame_samples, np.int16),) * 2
        self._filled_samples = 0
        self._in_silence = False
        self._noise: np.random.Generator | None = None

    def play(self, frame: bytes | None) -> Samples:
        """None is a frame that did not come."""
        if frame is None:
            samples = self._decoder.conceal()
        else:
            self._in_silence = self._codec.is_silence(frame)
            samples = self._decoder.decode(frame)
        if samples is None:
            samples = self._filler(self._codec.frame_samples).astype(np.int16)
            self._filled_samples += len(samples)
            return samples
        if self._filled_samples:
            share, samples = np.linspace(0, 1, _BLEND_SAMPLES), samples.copy()
            filler = self._filler(_BLEND_SAMPLES)
            samples[:_BLEND_SAMPLES] = samples[:_BLEND_SAMPLES] * share + filler * (1 - share)
        self._recent, self._filled_samples = (self._recent[1], samples), 0
        return samples

    def _filler(self, count: int) -> NDArray[np.float64]:
        recent = np.concatenate(self._recent, dtype=np.float64)[-2 * _LONGEST_PERIOD :]
        if self._in_silence:
            self._noise = self._noise or np.random.default_rng(0)
            return self._noise.normal(0, min(float(recent.std()), _LOUDEST_COMFORT_NOISE), count)
        if self._filled_samples >= _FADE_SAMPLES:
            return np.zeros(count)
        positions = self._filled_samples + np.arange(count)
        period = recent[-_pitch_period(recent) :]
        return np.asarray(period[positions % len(period)] * np.maximum(0, 1 - positions / _FADE_SAMPLES))


def _pitch_period(recent: NDArray[np.float64]) -> int:
    """The lag at which the recent sound is most like itself."""
    windows = np.lib.stride_tricks.sliding_window_view(recent, _LONGEST_PERIOD)[::-1]
    earlier = windows[_SHORTEST_PERIOD:]
    likeness = (earlier * windows[0]).sum(axis=1) / np.sqrt((earlier**2).sum(axis=1) + 1)
    return _SHORTEST_PERIOD + int(likeness.argmax())
