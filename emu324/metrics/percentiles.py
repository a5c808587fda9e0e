"""Percentiles of a run of any length, in bounded room."""

import math


class Distribution:
    """Values within `resolution` of each other may be taken as their mean; others are kept exactly."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        self._buckets: dict[int, tuple[int, float]] = {}
        self.count = 0

    def add(self, value: float, times: int = 1) -> None:
        bucket = math.floor(value / self._resolution)
        count, total = self._buckets.get(bucket, (0, 0.0))
        self._buckets[bucket] = (count + times, total + times * value)
        self.count += times

    def percentile(self, percent: float) -> float:
        """Interpolated between ranks, as numpy does it. There must be a value."""
        rank, fraction = divmod((self.count - 1) * percent / 100, 1)
        below, passed = None, 0
        for bucket in sorted(self._buckets):
            count, total = self._buckets[bucket]
            passed += count
            if below is None and passed > rank:
                below = total / count
            if below is not None and passed > rank + (fraction > 0):
                return below + fraction * (total / count - below)
        raise ValueError("a percentile needs a value")
