"""Hears a doubtful frame out of earshot, between its neighbours, before it is played."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from codec.media.speech import Samples, SpeechCodec
from receiver.speech.filling import FillingDecoder

WARM_UP_FRAMES = 4
"""A decoder's state cannot be copied, but a new one comes close to it within this many frames."""

_WINDOW = np.hanning(160)
_HOP = 80
# In bins of 50 Hz: about half an octave each, from 150 Hz.
_BAND_EDGES = (3, 6, 9, 13, 18, 25, 35, 50, 70)
# About the power of a quiet room in one band, below which changes are not heard.
_FLOOR = 1e5


def hear(codec: SpeechCodec, before: Sequence[bytes | None], frames: Sequence[bytes | None]) -> Samples:
    """The sound of the last frame of `before`, and then of `frames`."""
    decoder = FillingDecoder(codec)
    sound = [decoder.play(frame) for frame in (*before, *frames)]
    return np.concatenate(sound[-len(frames) - 1 :])


def roughness(sound: Samples) -> float:
    """How much the spectrum jumps about. Speech changes slowly, and a wrong bit seldom makes it slower."""
    windows = np.lib.stride_tricks.sliding_window_view(sound, len(_WINDOW))[::_HOP]
    power = np.abs(np.fft.rfft(windows * _WINDOW)) ** 2
    bands = np.log(np.add.reduceat(power, _BAND_EDGES, axis=1)[:, :-1] + _FLOOR)
    return float((np.diff(bands, axis=0) ** 2).sum())


def levels(sound: Samples, span: int) -> NDArray[np.float64]:
    """The RMS of each `span` samples."""
    return np.asarray(np.sqrt((sound.astype(np.float64) ** 2).reshape(-1, span).mean(axis=1)))
