"""Finds the received sound in the source, and scores it.

Speech codecs keep the levels in each band, though not the waveform, so those are what is compared.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.metrics.device.intelligibility import Intelligibility, loudest_frame
from emu324.metrics.device.source import Floats

PIECE = SAMPLE_RATE
"""The samples that are placed together."""
HOP, SPAN = 40, 128
BAND_EDGES = 3, 6, 10, 15, 22, 32, 44, 56
"""In bins of 62.5 Hz."""
FLOOR = 0.01
"""Of the loudest level: what is quieter counts as silence, whatever noise a codec puts there."""
NEAR_HOPS = 16
"""Either side of the last place: a slip of two or three frames."""
FAR_HOPS = 3000
"""Either side, when the place has been lost: 15 s."""
STAYS, FOUND = 0.75, 0.6
"""Correlations at which the last place is not questioned, and at which a new one may be proposed."""
BETTER = 0.02
SAME_PLACE = 4 * HOP
MOST_WAITING = 10
"""Pieces that are kept until the source is first recognised."""


def _levels(sound: Samples, floor: float) -> Floats:
    """By hop and band, in a logarithmic scale."""
    frames = sliding_window_view(sound, SPAN)[::HOP] * np.hanning(SPAN)
    power = np.add.reduceat(np.abs(np.fft.rfft(frames)) ** 2, BAND_EDGES, axis=1)[:, :-1]
    return np.asarray(np.log(power + floor**2 * SPAN / len(BAND_EDGES) + 1), np.float32)


class SourceSound:
    """One lap of a source that loops; any number of calls and threads may read it."""

    def __init__(self, samples: Samples) -> None:
        self.lap, self._samples = len(samples), samples
        starts = range(0, self.lap, PIECE)
        self.loudest = max(loudest_frame(self.cut(start, PIECE + SPAN)) for start in starts)
        pieces = [_levels(self.cut(start, PIECE + SPAN - 1), FLOOR * self.loudest) for start in starts]
        self._levels = np.concatenate(pieces)[: max(1, round(self.lap / HOP))]

    def cut(self, start: int, count: int) -> Samples:
        return self._samples[np.arange(start, start + count) % self.lap]

    def correlations(self, sound: Samples, start: int, reach: int) -> Floats | None:
        """With the source, for each hop up to `reach` either side of `start`. None for silence."""
        if len(sound) < PIECE // 4:
            return None
        levels = _levels(sound, FLOOR * self.loudest)
        levels -= levels.mean(axis=0)
        hops, energy = len(levels), float(np.square(levels).sum())
        if energy < 0.2 * levels.size:
            return None
        first = start % self.lap // HOP - reach
        source = self._levels[np.arange(first, first + 2 * reach + hops) % len(self._levels)].astype(float)
        size = 1 << len(source).bit_length()
        spectra = np.fft.rfft(source.T, size) * np.fft.rfft(levels.T, size).conj()
        products = np.fft.irfft(spectra.sum(axis=0), size)[: 2 * reach + 1]
        sums, squares = (np.cumsum(np.pad(each, ((1, 0), (0, 0))), axis=0) for each in (source, source**2))
        spread = (squares[hops:] - squares[:-hops] - (sums[hops:] - sums[:-hops]) ** 2 / hops).sum(axis=1)
        return np.asarray(products / np.sqrt((np.maximum(spread, 0) + 0.01 * energy) * energy), np.float32)

    def find(self, sound: Samples, start: int, reach: int = FAR_HOPS) -> tuple[int, float, float] | None:
        """Where near `start` it fits best, the correlation there, and that at `start`."""
        reach = min(reach, len(self._levels) // 2 + 1)
        if (values := self.correlations(sound, start, reach)) is None:
            return None
        best = 1 + int(values[1:-1].argmax())
        before, peak, after = values[best - 1 : best + 2].tolist()
        between = min(0.5, max(-0.5, (after - before) / (2 * (2 * peak - before - after) + 1e-9)))
        place = start - start % self.lap % HOP + round((best - reach + between) * HOP)
        return place, peak, float(values[reach : reach + 2].max())


@dataclass(frozen=True, slots=True)
class _Piece:
    position: int
    sound: Samples
    offset: int | None
    """What it alone would propose."""


class SoundMatcher:
    """A new place is believed once two pieces in a row agree on it; damage and silence keep the old one."""

    def __init__(self, source: SourceSound, length: int | None) -> None:
        """`length` is how many samples of the source were sent, if that is known."""
        self.offset: int | None = None
        """From a place in the sound played to its place in the source."""
        self.hint = 0
        """Where the pictures suggest that the offset lies, in a source too long to search whole."""
        self.heard = 0
        """Pieces that were more than silence."""
        self._source, self._length = source, length
        self._score = Intelligibility(source.loudest)
        self._unplaced: Samples = np.zeros(0, np.int16)
        self._position = 0
        self._waiting: deque[_Piece] = deque(maxlen=MOST_WAITING)

    @property
    def stoi(self) -> float | None:
        return self._score.score

    def add(self, sound: Samples) -> None:
        self._unplaced = np.concatenate([self._unplaced, sound])
        while len(self._unplaced) >= PIECE:
            self._place(PIECE)

    def finish(self, missing: int) -> None:
        """`missing` samples should have come after the last, and count as silence."""
        self._place(len(self._unplaced))
        self._score_waiting(keep=0)
        for start in range(0, missing if self.offset is not None else 0, PIECE):
            self._compare(self._position + start, np.zeros(min(PIECE, missing - start), np.int16))

    def _place(self, count: int) -> None:
        sound, self._unplaced = np.split(self._unplaced, [count])
        position, self._position = self._position, self._position + count
        proposal = None
        if self.offset is not None and (near := self._source.find(sound, position + self.offset, NEAR_HOPS)):
            place, best, present = near
            if best >= STAYS:
                self._score_waiting(keep=0)
                self.offset = place - position if best > present + BETTER else self.offset
                self._compare(position, sound)
                return
        if far := self._source.find(sound, position + (self.hint if self.offset is None else self.offset)):
            self.heard += 1
            proposal = far[0] - position if far[1] >= FOUND else None
        earlier = next((each for each in reversed(self._waiting) if each.offset is not None), None)
        if proposal is not None and earlier is not None and earlier.offset is not None:
            half = self._source.lap // 2
            if abs((proposal - earlier.offset + half) % self._source.lap - half) <= SAME_PLACE:
                self._start_at(earlier, proposal)
        self._waiting.append(_Piece(position, sound, proposal))
        self._score_waiting(keep=1)

    def _start_at(self, first: _Piece, offset: int) -> None:
        """Before the source is first heard, a device may play sound of its own, which is not scored."""
        while self.offset is None and self._waiting[0] is not first:
            piece = self._waiting[0]
            near = self._source.find(piece.sound, piece.position + offset, NEAR_HOPS)
            if near is not None and near[2] >= FOUND / 2:
                break
            self._waiting.popleft()
        self.offset = offset

    def _score_waiting(self, keep: int) -> None:
        while self.offset is not None and len(self._waiting) > keep:
            piece = self._waiting.popleft()
            self._compare(piece.position, piece.sound)

    def _compare(self, position: int, sound: Samples) -> None:
        assert self.offset is not None
        start = position + self.offset
        if self._length is not None:
            sound, start = sound[max(0, -start) : max(0, self._length - start)], max(0, start)
        self._score.add(self._source.cut(start, len(sound)), sound)
