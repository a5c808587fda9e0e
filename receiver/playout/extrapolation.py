"""Carries the motion on while the line is down. Only the screen sees these pictures, never the decoder."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Floats, Pixels
from receiver.pictures import PictureDecoded
from receiver.playout.late_mending import TURN_S

MAX_STEPS = 3
"""Motion says little of what comes later, so the picture then stands still."""
SILENCE_S = 0.1
"""With neither sound nor video for this long, the line is taken to be down."""
_REMEMBERED = 6


class Extrapolation:
    def __init__(self) -> None:
        self._recent: deque[PictureDecoded] = deque(maxlen=_REMEMBERED)
        self._steps = 0
        """How many have been made from the newest picture."""

    def note(self, pictures: Sequence[PictureDecoded]) -> None:
        """Takes all that go to the screen."""
        for picture in pictures:
            if self._recent and picture.time_s == self._recent[-1].time_s:
                self._recent[-1] = picture
            elif not self._recent or picture.time_s > self._recent[-1].time_s:
                self._recent.append(picture)
                self._steps = 0

    def due(self, now_s: float) -> list[PictureDecoded]:
        """A picture for the place that falls due before the next block, if none has come for it."""
        if len(self._recent) < 2 or (last := self._recent[-1]).motion is None or self._steps >= MAX_STEPS:
            return []
        gaps_s = [later.time_s - earlier.time_s for earlier, later in pairwise(self._recent)]
        step_s = sorted(gaps_s)[len(gaps_s) // 2]
        steps = int((now_s + TURN_S - last.due_s) / step_s)
        if steps <= self._steps:
            return []
        self._steps, ahead_s = steps, steps * step_s
        pixels = moved_on(last.pixels, last.motion, min(steps, MAX_STEPS) * step_s / gaps_s[-1])
        due_s = last.due_s + ahead_s
        picture = PictureDecoded(
            pixels, last.time_s + ahead_s, min(now_s, due_s), due_s, False, invented=True
        )
        return [picture]


def moved_on(pixels: Pixels, macroblocks: NDArray[np.void], steps: float) -> Pixels:
    """The mean of two guesses: that the motion goes on, and that it slows to half."""
    height, width = pixels.shape[0] * 2 // 3, pixels.shape[-1]
    vectors = macroblocks["mv"].mean(-2) * (macroblocks["reference"] == 0)[..., None] * steps / 4
    planes = [pixels[:height], *pixels[height:].reshape(2, height // 2, width // 2)]
    moved = []
    for plane in planes:
        scale = width // plane.shape[1]
        down, across = (
            _spread(pels, mbs, 16 // scale) for pels, mbs in zip(plane.shape, vectors.shape, strict=False)
        )
        x, y = (down @ (vectors[..., axis] / scale).astype(np.float32) @ across.T for axis in range(2))
        moved.append((_sample(plane, x, y) + _sample(plane, x / 2, y / 2) + 1) / 2)
    return np.concatenate(moved, axis=None).astype(np.uint8).reshape(pixels.shape)


def _spread(samples: int, macroblocks: int, size: int) -> Floats:
    """The matrix that interpolates from the macroblocks' centres to each sample."""
    places = np.clip((np.arange(samples) + 0.5) / size - 0.5, 0, macroblocks - 1)
    shares: Floats = np.maximum(1 - np.abs(places[:, None] - np.arange(macroblocks)), 0).astype(np.float32)
    return shares


def _sample(plane: Pixels, x: Floats, y: Floats) -> Floats:
    """Bilinear, with each sample displaced by its own vector."""
    height, width = plane.shape
    x = np.clip(x + np.arange(width, dtype=np.float32), 0, width - 1.001)
    y = np.clip(y + np.arange(height, dtype=np.float32)[:, None], 0, height - 1.001)
    left, top, flat = np.floor(x), np.floor(y), plane.astype(np.float32).ravel()
    at, right, down = (top * width + left).astype(np.intp), x - left, y - top
    upper, lower = (flat[row] + right * (flat[row + 1] - flat[row]) for row in (at, at + width))
    sampled: Floats = upper + down * (lower - upper)
    return sampled
