"""Timers on a clock that is given, never read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count


@dataclass(order=True, slots=True)
class Timer:
    due_s: float = math.inf
    order: int = 0
    action: Callable[[], object] | None = field(default=None, compare=False)

    def cancel(self) -> None:
        self.action = None


class Timers:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._heap: list[Timer] = []
        self._order = count()
        self._sweep_at = 0

    @property
    def next_s(self) -> float:
        """When something is next to be done; infinite if nothing is."""
        while self._heap and self._heap[0].action is None:
            heappop(self._heap)
        return self._heap[0].due_s if self._heap else math.inf

    def after(self, delay_s: float, action: Callable[[], object]) -> Timer:
        # A session's timer is cancelled half an hour before it is due, so such timers would pile up.
        if len(self._heap) > self._sweep_at:
            self._heap = [timer for timer in self._heap if timer.action is not None]
            heapify(self._heap)
            self._sweep_at = 2 * len(self._heap)
        timer = Timer(self.now_s + delay_s, next(self._order), action)
        heappush(self._heap, timer)
        return timer

    def run(self) -> None:
        while self.next_s <= self.now_s:
            timer = heappop(self._heap)
            action, timer.action = timer.action, None
            assert action is not None
            action()
