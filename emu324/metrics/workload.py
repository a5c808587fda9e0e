"""The receiver's work for each picture."""

import math
from time import thread_time

from emu324.metrics.percentiles import Distribution

_STEP = 1 / 16
"""In doublings. A percentile is then at most 4.4% above the true one, and never below it."""
_SHORTEST_S = 1e-6


class Workload:
    def __init__(self) -> None:
        self._log_ms = Distribution(_STEP)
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
        doublings = math.log2(1000 * max(each_s, _SHORTEST_S))
        self._log_ms.add(math.ceil(doublings / _STEP) * _STEP, pictures)
        self.unbilled_s = 0.0

    def percentile_ms(self, percent: float) -> float | None:
        return round(math.exp2(self._log_ms.percentile(percent)), 3) if self._log_ms.count else None
