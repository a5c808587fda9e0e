"""What a peer's pictures should be, prepared once and then read by any number of calls and threads."""

import os
import tempfile
import weakref
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Pixels
from codec.pixels import picture_size, planes

Floats = NDArray[np.float32]

THUMBNAIL_COLUMNS = 44
"""A quarter of QCIF: coding noise averages out, and a speaker's lips still show."""
MAX_STEP = 10
"""The most frames between two pictures over which their change is compared with the source's."""


def thumbnail(pixels: Pixels) -> Floats:
    """The luma less its mean, scaled so that a dot product is a mean over the picture."""
    width, height = picture_size(pixels)
    side = max(1, min(round(width / THUMBNAIL_COLUMNS), height))
    rows, columns = height // side, width // side
    strips = planes(pixels)[0][: rows * side, : columns * side].reshape(rows, side, -1).sum(1, np.uint16)
    cells = np.einsum("ij->i", strips.reshape(-1, side).astype(np.float32))
    cells -= cells.sum() / len(cells)
    return np.asarray(cells / np.float32(side * side * len(cells) ** 0.5), np.float32)


def dot(rows: Floats, vector: Floats) -> Floats:
    """Row by row: for a whole matrix BLAS would wake threads, which spin on the cores that the calls need."""
    return np.asarray((rows[..., None, :] @ vector[..., None])[..., 0, 0], np.float32)


class SourcePictures:
    """One lap of a source that loops. It is kept in temporary files, so a long one takes little memory."""

    def __init__(self, frames: Iterable[Pixels], fps: float) -> None:
        self.fps, self.count = fps, 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        with tempfile.TemporaryFile() as small:
            for pixels in frames:
                self._file.write(pixels.tobytes())
                small.write(thumbnail(pixels).tobytes())
                self.count += 1
            self._file.flush()
            small.flush()
            self.thumbnails: Floats = np.asarray(np.memmap(small, np.float32, "r")).reshape(self.count, -1)
        self.size, self._shape = picture_size(pixels), pixels.shape
        self.variances = dot(self.thumbnails, self.thumbnails)
        self.changes = np.stack([self._changes_over(step) for step in range(MAX_STEP + 1)])
        """By step and frame: the mean square difference from the frame that many before."""

    @property
    def lap_s(self) -> float:
        return self.count / self.fps

    def frame(self, index: int) -> Pixels:
        octets = self._shape[0] * self._shape[1]
        data = os.pread(self._file.fileno(), octets, index % self.count * octets)
        return np.frombuffer(data, np.uint8).reshape(self._shape)

    def products(self, first: int, count: int, vector: Floats) -> Floats:
        """With `count` thumbnails from `first` on, round the loop."""
        first %= self.count
        if count >= self.count:
            return dot(self.thumbnails, vector).take(np.arange(first, first + count), mode="wrap")
        before_end = dot(self.thumbnails[first : first + count], vector)
        return np.concatenate([before_end, dot(self.thumbnails[: count - len(before_end)], vector)])

    def _changes_over(self, step: int) -> Floats:
        rows, step = self.thumbnails, step % self.count
        rest = self.count - step
        products = np.concatenate([dot(rows[:step], rows[rest:]), dot(rows[step:], rows[:rest])])
        return np.asarray(np.maximum(self.variances + np.roll(self.variances, step) - 2 * products, 0))
