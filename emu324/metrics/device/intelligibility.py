"""STOI, a little sound at a time. pystoi wants it all at once, and would stall the calls that share a core.

It is the same measure, worked out at 8 kHz without resampling, and is tested against pystoi.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.metrics.device.source import Floats

_FRAME, _HOP, _TRANSFORM = 204, 102, 400
"""25.6 ms, overlapped by half."""
_WINDOW = np.hanning(_FRAME + 2)[1:-1].astype(np.float32)
_THIRD_OCTAVES_HZ = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
_BAND_EDGES = np.minimum(np.round(_THIRD_OCTAVES_HZ * _TRANSFORM / SAMPLE_RATE).astype(int), _TRANSFORM // 2)
_SEGMENT_FRAMES = 30
_CEILING = 1 + 10 ** (15 / 20)
"""Distortion more than 15 dB above the speech is no worse than that."""
_SILENT_BELOW = 0.01
_TINY = 1e-9


def loudest_frame(sound: Samples) -> float:
    return float(np.linalg.norm(_frames(sound), axis=1).max(initial=0))


class Intelligibility:
    def __init__(self, loudest: float) -> None:
        """Frames of the speech that are 40 dB below its `loudest` are left out."""
        self._silence = _SILENT_BELOW * loudest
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
        power = np.abs(np.fft.rfft(frames, _TRANSFORM)) ** 2
        bands = np.sqrt(np.add.reduceat(power, _BAND_EDGES, axis=2)[..., :-1])
        bands = np.concatenate([self._bands, bands], axis=1)
        self._bands = bands[:, 1 - _SEGMENT_FRAMES :]
        if bands.shape[1] >= _SEGMENT_FRAMES:
            clean, degraded = sliding_window_view(bands, _SEGMENT_FRAMES, axis=1)
            degraded = np.minimum(degraded * (_norm(clean) / _norm(degraded)), _CEILING * clean)
            clean, degraded = (each - each.mean(axis=2, keepdims=True) for each in (clean, degraded))
            self._sum += float((clean * degraded / (_norm(clean) * _norm(degraded))).sum()) / clean.shape[1]
            self._segments += len(clean)


def _frames(sound: Samples) -> Floats:
    if sound.shape[-1] < _FRAME:
        return np.zeros((*sound.shape[:-1], 0, _FRAME), np.float32)
    return np.asarray(sliding_window_view(sound, _FRAME, axis=-1)[..., ::_HOP, :] * _WINDOW)


def _norm(segments: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", segments, segments))[..., None] + _TINY)
