"""A stream's stretch of sound, as files that a page can hold."""

import base64
import io
import wave
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from codec.media.speech import SAMPLE_RATE
from emu324.stored.history import StoredSound


@dataclass(frozen=True, slots=True)
class SoundView:
    bearer_s: float
    length_s: float
    received: str
    source: str | None
    """Both are data addresses."""


def sound_view(stored: StoredSound, arrays: Mapping[str, Any]) -> SoundView:
    received = arrays[stored.received]
    source = None if stored.source is None else _wav_address(arrays[stored.source])
    return SoundView(stored.bearer_s, received.size / SAMPLE_RATE, _wav_address(received), source)


def _wav_address(samples: Any) -> str:
    file = io.BytesIO()
    with wave.Wave_write(file) as writer:
        writer.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))
        writer.writeframes(samples.astype("int16").tobytes())
    return "data:audio/wav;base64," + base64.b64encode(file.getvalue()).decode()
