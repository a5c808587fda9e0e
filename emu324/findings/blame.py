"""Whose fault it is: the capture's, the line's, ours or a terminal's.

What was heard of a call is not what its ends sent. Each stretch in which the two may differ is a lapse, and
has a cause. No rule may accuse a terminal of silence, or of slowness, without asking the lapses first.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from heapq import merge
from operator import itemgetter
from typing import Literal

from emu324.stored.finding import Party

Cause = Literal["line", "capture", "hold", "clock", "ours"]
"""Damage or loss on the way; packets that only the capture lacks; a pause, or a call not yet answered; a step
of the capture's clock; and our own start-up or lag."""

HIDING: tuple[Cause, ...] = ("line", "capture", "hold")
"""What was sent in such a lapse may not have been heard."""
STALLING: tuple[Cause, ...] = ("hold", "clock", "ours")
"""The time that passed in such a lapse is neither a terminal's doing nor the line's."""
MAX_LAPSES = 4096
"""Of one cause. Then neighbours are joined, which can only excuse more."""

LINE_KINDS = frozenset(
    {
        *("bearer-loss", "bit-errors", "bearer-slip", "bearer-jitter", "bearer-pause", "clock-drift"),
        *("transcoded-bearer", "misaligned-bearer", "relay", "no-media", "media-misdirected"),
    }
)
_OTHER_KINDS: dict[str, Party] = {
    **dict.fromkeys(("partial-capture", "capture-loss", "capture-clock"), "capture"),
    "foreign-video": "ours",
}
_START, _END = itemgetter(0), itemgetter(1)


def fault_of(kind: str) -> Party:
    return "line" if kind in LINE_KINDS else _OTHER_KINDS.get(kind, "terminal")


class Lapses:
    """Those of one direction. They may be added in any order, but before the octets of their time."""

    def __init__(self) -> None:
        self.stalled_until_s = -math.inf
        """Lets a caller skip the search, for all that comes later."""
        self._spans: dict[Cause, list[tuple[float, float]]] = {}

    def add(self, cause: Cause, from_s: float, to_s: float) -> None:
        spans = self._spans.setdefault(cause, [])
        at = bisect_left(spans, from_s, key=_END)
        while at < len(spans) and spans[at][0] <= to_s:
            start_s, end_s = spans.pop(at)
            from_s, to_s = min(from_s, start_s), max(to_s, end_s)
        insort(spans, (from_s, to_s), key=_START)
        if len(spans) >= MAX_LAPSES:
            spans[:] = [(one[0], other[1]) for one, other in zip(spans[::2], spans[1::2], strict=True)]
        if cause in STALLING:
            self.stalled_until_s = max(self.stalled_until_s, to_s)

    def since(self, causes: tuple[Cause, ...], from_s: float) -> Iterator[tuple[float, float]]:
        """The start and end of each that is not over by then, in order."""
        lists = (self._spans[cause] for cause in causes if cause in self._spans)
        return merge(*(spans[bisect_left(spans, from_s, key=_END) :] for spans in lists))

    def touch(self, causes: tuple[Cause, ...], from_s: float, to_s: float = math.inf) -> bool:
        for cause in causes:
            spans = self._spans.get(cause, ())
            if (
                (at := bisect_left(spans, from_s, key=_END)) < len(spans)
                and spans[at][0] <= to_s
                and from_s <= to_s
            ):
                return True
        return False

    def hide(self, from_s: float, to_s: float = math.inf) -> bool:
        """Whether something that was sent then may not have been heard."""
        return self.touch(HIDING, from_s, to_s)

    def outside_s(self, causes: tuple[Cause, ...], from_s: float, to_s: float) -> float:
        """How much of that time was in no lapse."""
        left_s, reached_s = to_s - from_s, from_s
        for start_s, end_s in self.since(causes, from_s):
            if (inside_s := min(end_s, to_s) - max(start_s, reached_s)) > 0:
                left_s, reached_s = left_s - inside_s, end_s
        return left_s
