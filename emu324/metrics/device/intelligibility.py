"""STOI, a little sound at a time. All at once, it would stall the calls that share a core.

It is worked out at 8 kHz without resampling, and so differs from the exact measure by up to 0.01.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.metrics.device.source import Floats
from emu324.metrics.stoi import SEGMENT_FRAMES, SILENT_BELOW, THIRD_OCTAVES_HZ, band_levels, segment_scores

_FRAME, _HOP, _TRANSFORM = 204, 102, 400
"""25.6 ms, overlapped by half."""
_WINDOW = np.hanning(_FRAME + 2)[1:-1].astype(np.float32)
_BAND_EDGES = np.minimum(np.round(THIRD_OCTAVES_HZ * _TRANSFORM / SAMPLE_RATE).astype(int), _TRANSFORM // 2)


def loudest_frame(sound: Samples) -> float:
    return float(np.linalg.norm(_frames(sound), axis=1).max(initial=0))


class Intelligibility:
    def __init__(self, loudest: float) -> None:
        """Frames of the speech that are 40 dB below its `loudest` are left out."""
        self._silence = SILENT_BELOW * loudest
        self._rest: Samples = np.zeros((2, 0), np.int16)
        self._bands: Floats = np.zeros((2, 0, len(_BAND_EDGES) - 1), np.float32)
        self._sum, self._segments = 0.0, 0

    @property
    def score(self) -> float | None:
        """None while there has been too little speech."""
        return max(0.0, self._sum / self._segments) if self._segments else None

    def add(self, spoken: Samples, heard: Samples) -> None:
        both = np.concatenate([self._rest, [spoken, heard]], axis=1)
        frames = _frames(both)
        self._rest = both[:, frames.shape[1] * _HOP :]
        frames = frames[:, np.linalg.norm(frames[0], axis=1) > self._silence]
        bands = np.concatenate([self._bands, band_levels(frames, _TRANSFORM, _BAND_EDGES)], axis=1)
        self._bands = bands[:, 1 - SEGMENT_FRAMES :]
        if bands.shape[1] >= SEGMENT_FRAMES:
            scores = segment_scores(bands)
            self._sum, self._segments = self._sum + float(scores.sum()), self._segments + len(scores)


def _frames(sound: Samples) -> Floats:
    if sound.shape[-1] < _FRAME:
        return np.zeros((*sound.shape[:-1], 0, _FRAME), np.float32)
    return np.asarray(sliding_window_view(sound, _FRAME, axis=-1)[..., ::_HOP, :] * _WINDOW)
