"""STOI, the short-time objective intelligibility of Taal, Hendriks, Heusdens and Jensen (2011).

It is tested against pystoi, whose import of SciPy takes longer than most calls.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from codec.media.speech import Samples

Levels = NDArray[np.floating[Any]]

SILENT_BELOW = 0.01
"""Frames that are 40 dB below the loudest are left out."""
SEGMENT_FRAMES = 30
"""384 ms."""
THIRD_OCTAVES_HZ = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
"""The edges of the fifteen bands."""

_RATE, _FRAME, _HOP, _TRANSFORM = 10_000, 256, 128, 512
_WINDOW = np.hanning(_FRAME + 2)[1:-1]
_BAND_EDGES = np.round(THIRD_OCTAVES_HZ * _TRANSFORM / _RATE).astype(int)
_CEILING = 1 + 10 ** (15 / 20)
"""Distortion more than 15 dB above the speech is no worse than that."""
_TINY = 1e-9
_UP, _DOWN = 5, 4
"""From 8 kHz to the measure's own rate."""
_FILTER_REACH, _FILTER_BETA = 182, 0.1102 * (60 - 8.7)
"""Kaiser's design for 60 dB of rejection within a tenth of the cut-off, which is Octave's `resample`."""


def stoi(spoken: Samples, heard: Samples) -> float | None:
    """Of two sounds of one length, at 8 kHz. None if they hold less than a segment of speech."""
    frames = _frames(_resampled(np.array([spoken, heard], float)))
    loudness = np.linalg.norm(frames[0], axis=1)
    frames = frames[:, loudness > SILENT_BELOW * loudness.max(initial=0)]
    if frames.shape[1] <= SEGMENT_FRAMES:
        return None
    # The measure joins what is left into a sound again, and frames that afresh.
    joined = np.pad(frames[..., :_HOP], ((0, 0), (0, 1), (0, 0)))
    joined[:, 1:] += frames[..., _HOP:]
    return float(segment_scores(band_levels(_frames(joined.reshape(2, -1)), _TRANSFORM, _BAND_EDGES)).mean())


def band_levels(frames: Levels, transform: int, edges: NDArray[Any]) -> Levels:
    power = np.abs(np.fft.rfft(frames, transform)) ** 2
    return np.asarray(np.sqrt(np.add.reduceat(power, edges, axis=2)[..., :-1]))


def segment_scores(levels: Levels) -> Levels:
    """`levels` has the spoken sound's and then the heard one's, each by frame and band."""
    clean, degraded = sliding_window_view(levels, SEGMENT_FRAMES, axis=1)
    degraded = np.minimum(degraded * (_norm(clean) / _norm(degraded)), _CEILING * clean)
    clean, degraded = (each - each.mean(axis=2, keepdims=True) for each in (clean, degraded))
    return np.asarray((clean * degraded / (_norm(clean) * _norm(degraded))).sum(axis=2).mean(axis=1))


def _norm(segments: Levels) -> Levels:
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", segments, segments))[..., None] + _TINY)


def _frames(sounds: Levels) -> Levels:
    """As in the authors' own program, a frame that ends on the last sample is left out."""
    if sounds.shape[1] <= _FRAME:
        return np.zeros((len(sounds), 0, _FRAME))
    return np.asarray(sliding_window_view(sounds[:, :-1], _FRAME, axis=1)[:, ::_HOP] * _WINDOW)


def _resampled(sounds: Levels) -> Levels:
    """Every four samples give five, each from the same neighbourhood by taps of its own."""
    places = np.arange(-_FILTER_REACH, _FILTER_REACH + 1)
    low_pass = np.sinc(places / _UP) * np.kaiser(len(places), _FILTER_BETA)
    margin = _FILTER_REACH // _UP + _DOWN
    distances = _DOWN * np.arange(_UP)[:, None] - _UP * np.arange(-margin, margin + 1)
    taps = np.interp(distances, places, _UP * low_pass / low_pass.sum(), left=0, right=0)
    padded = np.pad(sounds, ((0, 0), (margin, margin + 1)))
    neighbourhoods = sliding_window_view(padded, 2 * margin + 1, axis=1)[:, ::_DOWN]
    resampled = np.einsum("sij,pj->sip", neighbourhoods, taps).reshape(len(sounds), -1)
    return np.asarray(resampled[:, : -(-sounds.shape[1] * _UP // _DOWN)])
