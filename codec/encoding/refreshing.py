"""What our encoders that follow damage share."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.importance import Importance
from codec.encoding.keys import KeySchedule
from codec.encoding.rate import RateControl
from codec.encoding.tracking import DamageTracker, Motion, Older
from codec.frame import GREY

_REFRESH_HARM = 7.0
"""As a mean squared error, over the price of a bit: about ten times the error of coding."""
_CHANGE_MEMORY = 0.7


class Coder(Protocol):
    def prediction(self) -> tuple[NDArray[np.bool_], NDArray[np.int16]]: ...

    def accept(self) -> None: ...

    def reconstruction(self, width: int, height: int) -> Pixels: ...


class TrackingEncoder:
    """Most of a `RefreshingEncoder` that codes each frame at once or not at all."""

    def __init__(self, settings: EncoderSettings) -> None:
        self._settings = settings
        self._keys = KeySchedule(settings.keyframe_interval)
        self._rate = RateControl(settings)
        self._importance = Importance(math.prod(settings.size_in_macroblocks))
        self._tracker = DamageTracker(settings)
        self._segment_octets = settings.segment_octets
        self._change = 0.0
        """The mean squared difference between one picture and the next, of late."""
        self._index = -1
        """Of the latest source frame."""
        self._last_index: int | None = None
        """Of the last picture sent."""
        self.reconstruction: Pixels = np.full((settings.height * 3 // 2, settings.width), GREY, np.uint8)
        """What a decoder makes of the last picture."""

    def flush(self) -> list[CodedPicture]:
        return []

    def report_damage(self, index: int, macroblocks: Sequence[int] | None) -> None:
        self._tracker.report(index, macroblocks)

    @property
    def bearable_freeze_s(self) -> float:
        pictures = _REFRESH_HARM * self._rate.bit_cost / max(self._change, 1e-3)
        return pictures / float(self._settings.fps)

    def resize_segments(self, octets: int, bitrate: int) -> None:
        self._rate.set_bitrate(min(bitrate, self._settings.bitrate))
        self._segment_octets = min(octets, self._settings.segment_octets)

    def refresh(self, macroblocks: Sequence[int]) -> None:
        self._tracker.request(macroblocks)

    def _accept(
        self, coder: Coder, data: bytes, *, key: bool, older: Older | None = None
    ) -> list[CodedPicture]:
        """Makes the picture that was last coded the reference."""
        width, height = self._settings.width, self._settings.height
        columns, rows = self._settings.size_in_macroblocks
        motion = Motion(*coder.prediction(), older)
        coder.accept()
        whole = coder.reconstruction(16 * columns, 16 * rows)
        before = self.reconstruction[:height:3, ::3].astype(np.float32)
        self.reconstruction = coder.reconstruction(width, height) if (width | height) % 16 else whole
        if self._settings.resends and self._last_index is not None:
            change = float(np.square(before - self.reconstruction[:height:3, ::3]).mean())
            self._change += (1 - _CHANGE_MEMORY) * (change - self._change)
        self._tracker.note_picture(self._index, whole[: 16 * rows], motion)
        self._last_index = self._index
        if key:
            self._keys.note_key(self._index)
        return [CodedPicture(self._index, data, key)]
