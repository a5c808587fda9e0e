"""The receiver's work for each picture, in a histogram so that a long call needs no more room."""

import math
from time import thread_time

_BUCKETS_PER_DOUBLING = 16
"""A percentile is then at most 4.4% above the true one, and never below it."""
_SHORTEST_S = 1e-6


class Workload:
    def __init__(self) -> None:
        self._buckets: dict[int, int] = {}
        self.unbilled_s = 0.0
        """Real time spent in the receiver since the last picture; the caller adds to it."""
        self._processor_s = thread_time()

    def bill(self, pictures: int) -> None:
        """Charges the work so far to these pictures.

        Real time counts waiting for a core, and the thread's processor time counts the rest of the call.
        Both overstate the work, so the smaller is taken. The second is too slow to read for every block.
        """
        last_s, self._processor_s = self._processor_s, thread_time()
        each_s = min(self.unbilled_s, self._processor_s - last_s) / pictures
        bucket = math.ceil(math.log2(each_s if each_s > _SHORTEST_S else _SHORTEST_S) * _BUCKETS_PER_DOUBLING)
        self._buckets[bucket] = self._buckets.get(bucket, 0) + pictures
        self.unbilled_s = 0.0

    def percentile_ms(self, percent: float) -> float | None:
        remaining = sum(self._buckets.values()) * percent / 100
        for bucket in sorted(self._buckets):
            remaining -= self._buckets[bucket]
            if remaining <= 0:
                return round(1000 * math.pow(2, bucket / _BUCKETS_PER_DOUBLING), 3)
        return None
