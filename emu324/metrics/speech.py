"""The score of the sound played in a call between our own terminals."""

from collections.abc import Iterator

import numpy as np

from codec.media.speech import SAMPLE_RATE, Samples
from emu324.metrics.stoi import SILENT_BELOW, stoi

PIECE_SAMPLES = 30 * SAMPLE_RATE
"""A longer call is scored piece by piece, so that its memory stays flat."""
LEAST_SPEECH_SPANS = 40
"""STOI compares stretches of 384 ms."""
_SPAN = SAMPLE_RATE // 100


class SpeechScore:
    """Sound that never came counts as silence."""

    def __init__(self, source: Iterator[Samples]) -> None:
        """`source` gives what was spoken, in blocks of any size and without end."""
        self._source = source
        self._spoken: Samples = np.zeros(0, np.int16)
        # The half piece to spare keeps the last piece from being too short to score.
        self._played = np.zeros(3 * PIECE_SAMPLES // 2, np.int16)
        self._start = self.end = 0
        self._sum = self._weight = 0.0

    def add(self, samples: Samples, position: int) -> None:
        """`position` is the sample of the source that the first of these stands for."""
        self.end = max(self.end, position + len(samples))
        while True:
            place = position - self._start
            fitting = samples[max(0, -place) : max(0, len(self._played) - place)]
            self._played[max(0, place) :][: len(fitting)] = fitting
            if place + len(samples) <= len(self._played):
                return
            self._score(PIECE_SAMPLES)

    def finish(self, end: int) -> float | None:
        """The score of the source's samples up to `end`; None if they hold too little sound."""
        while end - self._start > len(self._played):
            self._score(PIECE_SAMPLES)
        self._score(max(0, end - self._start))
        return max(0.0, self._sum / self._weight) if self._weight else None

    def _score(self, count: int) -> None:
        blocks, held = [self._spoken], len(self._spoken)
        while held < count:
            blocks.append(next(self._source))
            held += len(blocks[-1])
        spoken, self._spoken = np.split(np.concatenate(blocks), [count])
        played, self._played = self._played[:count], np.pad(self._played[count:], (0, count))
        self._start += count
        levels = spoken[: count // _SPAN * _SPAN].reshape(-1, _SPAN).std(axis=1)
        weight = int(np.count_nonzero(levels > SILENT_BELOW * levels.max(initial=0)))
        if weight >= LEAST_SPEECH_SPANS and (score := stoi(spoken, played)) is not None:
            self._sum += weight * score
            self._weight += weight
