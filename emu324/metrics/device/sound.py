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
NEAR_HOPS = 50
"""Either side of the last place: as far as a device's lost or added frames move it in one piece."""
FAR_HOPS = 3000
"""Either side, when the place has been lost: 15 s."""
STAYS, FOUND = 0.75, 0.6
"""Correlations at which the last place is not questioned, and at which a new one may be proposed."""
PART, PART_FOUND = PIECE // 2, 0.8
STRIDE_HOPS = 4
"""A speech frame, at whose ends the place may slip."""
MOST_COST, SLIP_COST = 3.0, 30.0
"""Of a hop, as a mean square difference of levels; and of a slip, which so needs 50 ms of evidence."""
MOST_FADING = 1.2
"""Concealment fades, so a band that is too quiet says little against a place."""
LONGEST_SKIP = 10 * SAMPLE_RATE
MOST_WAITING = 10
"""Pieces that are kept until the source is first recognised."""
_WINDOW = np.hanning(SPAN).astype(np.float32)


def _levels(sound: Samples, floor: float) -> Floats:
    """By hop and band, in a logarithmic scale."""
    frames = sliding_window_view(sound, SPAN)[::HOP] * _WINDOW
    power = np.add.reduceat(np.abs(np.fft.rfft(frames)) ** 2, BAND_EDGES, axis=1)[:, :-1]
    return np.asarray(np.log(power + floor**2 * SPAN / len(BAND_EDGES) + 1), np.float32)


def _hop_costs(spoken: Floats, heard: Floats) -> Floats:
    """By hop of `heard`, and by how many hops further on in `spoken` it is laid."""
    places = len(spoken) - len(heard) + 1
    sums = np.zeros((places, len(heard)), np.float32)
    # A band at a time, the arrays stay in the processor's cache.
    windows = sliding_window_view(np.ascontiguousarray(spoken.T), len(heard), axis=1)
    for laid, levels in zip(windows, np.ascontiguousarray(heard.T), strict=True):
        errors = laid - levels
        sums += np.square(np.minimum(errors, MOST_FADING, out=errors), out=errors)
    return np.asarray(np.minimum(sums.T / heard.shape[1], MOST_COST))


class SourceSound:
    """One lap of a source that loops; any number of calls and threads may read it."""

    def __init__(self, samples: Samples) -> None:
        self.lap, self._samples = len(samples), samples
        starts = range(0, self.lap, PIECE)
        self.loudest = max(loudest_frame(self.cut(start, PIECE + SPAN)) for start in starts)
        pieces = [_levels(self.cut(start, PIECE + SPAN - 1), FLOOR * self.loudest) for start in starts]
        self._levels = np.concatenate(pieces)[: max(1, round(self.lap / HOP))]

    def cut(self, start: int, count: int) -> Samples:
        start %= self.lap
        return self._samples.take(np.arange(start, start + count), mode="wrap")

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

    def slips(self, sound: Samples, start: int) -> list[int]:
        """For each stride of `sound`, how many samples past `start` it has slipped: a Viterbi search."""
        strides, floor = -(-len(sound) // (STRIDE_HOPS * HOP)), FLOOR * self.loudest
        hops = strides * STRIDE_HOPS
        if len(sound) < SPAN:
            return [0] * strides
        heard = _levels(sound, floor)
        spoken = _levels(self.cut(start - NEAR_HOPS * HOP, len(sound) + 2 * NEAR_HOPS * HOP), floor)
        # A device may change the level, which the loudest parts show.
        heard -= np.percentile(heard, 95) - np.percentile(spoken, 95)
        # Any other path pays for two slips.
        if _hop_costs(spoken[NEAR_HOPS:-NEAR_HOPS], heard).sum() < 2 * SLIP_COST:
            return [0] * strides
        costs = _hop_costs(spoken, heard)
        costs = np.pad(costs, ((0, hops - len(costs)), (0, 0))).reshape(strides, STRIDE_HOPS, -1).sum(axis=1)
        totals = [np.where(np.arange(costs.shape[1]) == NEAR_HOPS, 0.0, np.inf)]
        for cost in costs:
            totals.append(np.minimum(totals[-1], totals[-1].min() + SLIP_COST) + cost)
        # Damage at the very end would otherwise be spared the cost of slipping back.
        path = [int((totals.pop() + np.minimum(totals[0], SLIP_COST)).argmin())]
        for earlier in totals[:0:-1]:
            path.append(path[-1] if earlier[path[-1]] <= earlier.min() + SLIP_COST else int(earlier.argmin()))
        return [(place - NEAR_HOPS) * HOP for place in reversed(path)]

    def find(self, sound: Samples, start: int, reach: int = FAR_HOPS) -> tuple[int, float] | None:
        """Where near `start` it fits best, and the correlation there."""
        reach = min(reach, len(self._levels) // 2 + 1)
        if (values := self.correlations(sound, start, reach)) is None:
            return None
        best = 1 + int(values[1:-1].argmax())
        before, peak, after = values[best - 1 : best + 2].tolist()
        between = min(0.5, max(-0.5, (after - before) / (2 * (2 * peak - before - after) + 1e-9)))
        place = start - start % self.lap % HOP + round((best - reach + between) * HOP)
        return place, peak


@dataclass(frozen=True, slots=True)
class _Piece:
    position: int
    sound: Samples
    offset: int | None
    """What it alone would propose."""


class SoundMatcher:
    """Lays the sound played along the source. What a device left out counts as silence.

    A distant place is believed once two pieces in a row agree on it; damage and silence keep the old one.
    """

    def __init__(self, source: SourceSound, length: int | None) -> None:
        """`length` is how many samples of the source were sent, if that is known."""
        self.offset: int | None = None
        """From a place in the sound played to its place in the source."""
        self.hint = 0
        """Where the pictures suggest that the offset lies, in a source too long to search whole."""
        self.may_open_otherwise = length is None
        """Whether sound that comes before the source is the device's own, and not the source spoilt."""
        self.heard = 0
        """Pieces that were more than silence, and were not where they should have been."""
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
        """`missing` samples should have come after the last."""
        self._place(len(self._unplaced))
        self._score_waiting(keep=0)
        if self.offset is not None:
            self._compare_silence(self._position + self.offset, missing)

    def _place(self, count: int) -> None:
        sound, self._unplaced = np.split(self._unplaced, [count])
        position, self._position = self._position, self._position + count
        expected = position + (self.hint if self.offset is None else self.offset)
        near = None if self.offset is None else self._source.find(sound, expected, NEAR_HOPS)
        proposal = None
        if (near is None or near[1] < STAYS) and (far := self._source.find(sound, expected)):
            self.heard += 1
            proposal = far[0] - position if far[1] >= FOUND else None
            # Where frames are left out, no whole piece fits anywhere, but a part of it may.
            for at in range(0, count, PART) if self.offset is None and far[1] < STAYS else ():
                if (part := self._source.find(sound[at : at + PART], expected + at)) and part[1] > max(
                    far[1], PART_FOUND
                ):
                    far, proposal = part, part[0] - position - at
        earlier = next((each for each in reversed(self._waiting) if each.offset is not None), None)
        is_new = proposal is not None and not self._is_near(proposal, self.offset)
        if (
            is_new
            and earlier is not None
            and earlier.offset is not None
            and self._is_near(earlier.offset, proposal)
        ):
            self._move_to(earlier, earlier.offset)
        self._waiting.append(_Piece(position, sound, proposal))
        self._score_waiting(keep=int(proposal is not None))

    def _is_near(self, offset: int, other: int | None) -> bool:
        half = self._source.lap // 2
        return other is not None and abs((offset - other + half) % self._source.lap - half) < NEAR_HOPS * HOP

    def _move_to(self, first: _Piece, offset: int) -> None:
        """Before the source is first heard, a device may play sound of its own, which is not scored."""
        if self.offset is not None:
            self._compare_silence(first.position + self.offset, min(offset - self.offset, LONGEST_SKIP))
        while self.offset is None and self.may_open_otherwise and (piece := self._waiting[0]) is not first:
            near = self._source.find(piece.sound, piece.position + offset, NEAR_HOPS)
            if near is not None and near[1] >= FOUND:
                break
            self._waiting.popleft()
        self.offset = offset

    def _score_waiting(self, keep: int) -> None:
        while self.offset is not None and len(self._waiting) > keep:
            piece = self._waiting.popleft()
            start, size = piece.position + self.offset, STRIDE_HOPS * HOP
            slips = self._source.slips(piece.sound, start)
            laid = np.zeros(max(0, len(piece.sound) + (slips or [0])[-1]), np.int16)
            for at, slip in zip(range(0, len(piece.sound), size), slips, strict=True):
                if at + slip >= 0:
                    room = laid[at + slip : at + slip + size]
                    part = piece.sound[at : at + len(room)]
                    room[: len(part)] = part
            self.offset += (slips or [0])[-1]
            self._compare(start, laid)

    def _compare_silence(self, start: int, count: int) -> None:
        for at in range(0, count, PIECE):
            self._compare(start + at, np.zeros(min(PIECE, count - at), np.int16))

    def _compare(self, start: int, sound: Samples) -> None:
        if self._length is not None:
            sound, start = sound[max(0, -start) : max(0, self._length - start)], max(0, start)
        self._score.add(self._source.cut(start, len(sound)), sound)
