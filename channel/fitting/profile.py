"""The figures by which a pattern and a model of it are compared."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from channel.patterns.pattern import Flags

TRANSPORT_BLOCK_BITS = 640
"""Of the usual 64 kbit/s bearer, and about the length of an SDU."""
MOST_HITS = 2_000_000
"""More add nothing to a fit, so the rest of a longer pattern is left unread."""

Positions = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Hits:
    positions: Positions
    length: int

    @classmethod
    def gather(cls, chunks: Iterable[Flags], most: int = MOST_HITS) -> Self:
        found, length, count = [np.empty(0, np.int64)], 0, 0
        for flags in chunks:
            found.append(np.flatnonzero(flags.view(np.bool_)) + length)
            length, count = length + len(flags), count + len(found[-1])
            if count >= most:
                break
        return cls(np.concatenate(found), length)

    @property
    def rate(self) -> float:
        return len(self.positions) / self.length

    def burst_starts(self, guard: int) -> NDArray[np.bool_]:
        """Which hits follow `guard` clean positions or more."""
        return np.diff(self.positions, prepend=-guard - 1) > guard

    def burst_spans(self, guard: int) -> Positions:
        starts = self.burst_starts(guard)
        return self.positions[np.roll(starts, -1)] - self.positions[starts] + 1


@dataclass(frozen=True, slots=True)
class BitProfile:
    rate: float
    blocks_hit: float
    """The share of transport blocks."""
    median_errors: float
    high_errors: float
    """In a hit block: the median, and the 90th percentile."""
    lightly_hit: float
    """The share of hit blocks that have one or two errors."""
    next_wrong: float
    """The share of errors after which the next bit is wrong too."""

    @classmethod
    def of(cls, hits: Hits) -> Self:
        if not len(hits.positions):
            return cls(0, 0, 0, 0, 0, 0)
        counts = np.unique(hits.positions // TRANSPORT_BLOCK_BITS, return_counts=True)[1]
        return cls(
            hits.rate,
            len(counts) / -(-hits.length // TRANSPORT_BLOCK_BITS),
            float(np.median(counts)),
            float(np.percentile(counts, 90)),
            float(np.mean(counts <= 2)),
            1 - float(np.mean(hits.burst_starts(1))),
        )


@dataclass(frozen=True, slots=True)
class LossProfile:
    rate: float
    mean_run: float
    high_run: float
    """The 99th percentile of the runs of lost blocks."""
    lone: float
    """The share of runs that are one block long."""

    @classmethod
    def of(cls, hits: Hits) -> Self:
        if not len(hits.positions):
            return cls(0, 0, 0, 0)
        runs = hits.burst_spans(1)
        return cls(hits.rate, float(runs.mean()), float(np.percentile(runs, 99)), float(np.mean(runs == 1)))
