"""What a box did to one direction, from its octets before the box and after.

A relay may number, cut and carry the packets anew, so only the octets are compared. Stuffing looks the same
everywhere. A difference is therefore held in doubt until a block with varied content shows whether the two
streams are still in step: if they are, octets were changed, and if not, they were dropped or added.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

from channel.blocks import Arrival, Gap
from channel.traces.bearers import CapturedBearer
from channel.traces.flows import CapturedBlock, MissedGap

WINDOW_OCTETS = 480_000
"""A minute of the stream before the box is searched, to either side."""
TELLING_VALUES = 16
"""A block with this many different octets is not stuffing or filler."""
MOSTLY_SAME = 0.8
SPAN_BLOCKS, MAX_SPANS = 100, 2048


@dataclass(slots=True)
class HopComparison:
    octets: int = 0
    """Those that reached the box while both its sides were recorded."""
    lost: int = 0
    added: int = 0
    changed: int = 0
    matched: int = 0
    unmatched: int = 0
    """Both count blocks with varied content."""
    delay_s: float = 0.0
    """The usual one."""
    added_jitter_s: float = 0.0
    """The most by which the delay varies more after the box than before, within about 2 s."""
    unforwarded_s: float = 0.0
    """How long the stream went on before the box, once it had stopped after it."""
    first_harm: tuple[float, int] | None = None
    """The time and the packet."""
    passed_gaps: dict[int, int] = field(default_factory=dict)
    """The gaps before the box whose octets are there after it: each one's number, and its octets."""


class _Before:
    """A window on the stream before the box. Places count its octets, lost ones included."""

    def __init__(self, arrivals: Iterator[Arrival]) -> None:
        self._arrivals, self._octets, self._start = arrivals, bytearray(), 0
        self._ends: list[int] = []
        self._times_s: list[float] = []
        self._gaps: list[tuple[int, int, int]] = []

    def reach(self, place: int, time_s: float) -> None:
        """Moves the window to that place, or to that time if it is further on."""
        while (self._start + len(self._octets) < place + WINDOW_OCTETS or self._times_s[-1] < time_s) and (
            arrival := next(self._arrivals, None)
        ):
            if isinstance(arrival, CapturedBlock):
                self._octets += arrival.octets
            elif isinstance(arrival, Gap):
                start, size = self._start + len(self._octets), min(arrival.missing_octets, WINDOW_OCTETS)
                self._gaps.append((start, start + size, arrival.sequence))
                self._octets += bytes(size)
            self._ends.append(self._start + len(self._octets))
            self._times_s.append(arrival.captured_s if isinstance(arrival, CapturedBlock) else arrival.time_s)
            if len(self._octets) > 3 * WINDOW_OCTETS:
                self._start += WINDOW_OCTETS
                gone = bisect_left(self._ends, self._start)
                del self._octets[:WINDOW_OCTETS], self._ends[:gone], self._times_s[:gone]
                self._gaps = [gap for gap in self._gaps if gap[1] > self._start]

    def at(self, place: int, size: int) -> bytearray:
        return self._octets[max(0, place - self._start) : max(0, place - self._start + size)]

    def nearest(self, octets: bytes, place: int) -> int | None:
        near = max(0, place - self._start)
        found = self._octets.find(octets, near), self._octets.rfind(octets, 0, near + len(octets))
        return min(
            (self._start + each for each in found if each >= 0),
            key=lambda each: abs(each - place),
            default=None,
        )

    def gaps(self, start: int, end: int) -> list[tuple[int, int, int]]:
        first = bisect_right(self._gaps, start, key=lambda gap: gap[1])
        return self._gaps[first : bisect_left(self._gaps, end, key=lambda gap: gap[0])]

    def present(self, start: int, end: int) -> int:
        """How many of those octets the capture holds."""
        end = min(end, self._start + len(self._octets))
        return max(0, end - start - sum(min(end, b) - max(start, a) for a, b, _ in self.gaps(start, end)))

    def time_s(self, end: int) -> float:
        return self._times_s[min(bisect_left(self._ends, end), len(self._ends) - 1)]

    def place_at(self, time_s: float) -> int:
        at = bisect_left(self._times_s, time_s)
        return self._ends[at - 1] if at else self._start


class _Comparison:
    def __init__(self, before: CapturedBearer, after: CapturedBearer, octet_s: float) -> None:
        self.hop = HopComparison()
        self._before, self._octet_s = _Before(before.arrivals()), octet_s
        # Two probes' clocks may be further apart than the call is long.
        overlap_s = min(before.end_s, after.end_s) - max(before.start_s, after.start_s)
        self._apart_s = 0.0 if overlap_s > 0 else after.start_s - before.start_s
        self._end_s = before.end_s
        self._first: int | None = None
        self._place = self._doubted = self._lost = 0
        self._doubted_gaps: dict[int, int] = {}
        self._doubted_at: tuple[float, int] | None = None
        self._span: list[tuple[float, float]] = []
        self._delays_s: list[float] = []

    def take(self, arrival: Arrival) -> None:
        before = self._before
        before.reach(self._place, arrival.time_s - self._apart_s if self._first is None else -float("inf"))
        if isinstance(arrival, CapturedBlock):
            self._take_block(arrival)
        elif isinstance(arrival, Gap) and self._first is not None:
            start, self._place = self._place, self._place + arrival.missing_octets
            self._lost += 0 if isinstance(arrival, MissedGap) else before.present(start, self._place)

    def finish(self) -> HopComparison:
        hop = self.hop
        self._settle(self._place)
        self._close_span()
        hop.delay_s = median(self._delays_s or [0.0])
        if self._first is not None:
            hop.octets = self._place - self._first
            hop.unforwarded_s = max(0.0, self._end_s - self._before.time_s(self._place))
        return hop

    def _take_block(self, block: CapturedBlock) -> None:
        before, octets, size = self._before, block.octets, len(block.octets)
        place = self._place if self._first is not None else before.place_at(block.time_s - self._apart_s)
        expected, is_telling = before.at(place, size), len(set(octets)) >= TELLING_VALUES
        found = place if expected == octets else before.nearest(octets, place) if is_telling else None
        wrong, is_in_step = 0, self._first is not None
        gaps = before.gaps(place, place + size) if is_in_step and found != place else []
        if gaps and not (found and any(place < found <= end + size for _, end, _ in gaps)):
            # Unless the box has closed the gap up, a match elsewhere is only media that repeat themselves.
            self._doubted_gaps.update(
                (number, end - start) for start, end, number in gaps if len(set(octets)) > 1
            )
            is_telling = False
        elif found is None and is_in_step:
            wrong = sum(ours != theirs for ours, theirs in zip(octets, expected, strict=False))
            self._doubted += wrong
            found = place if wrong < (1 - MOSTLY_SAME) * len(expected) else None
        if wrong or self._lost:
            self._doubted_at = self._doubted_at or (block.time_s, block.packet)
        if is_telling and found is not None:
            if self._first is None:
                self._first = self._place = found
            self._doubted_at = self._doubted_at or (block.time_s, block.packet)
            self._settle(found)
            self._time(block.captured_s, found + size)
        self.hop.matched += is_telling and found is not None
        self.hop.unmatched += is_telling and found is None and len(expected) == size
        self._place += size * (self._first is not None)

    def _settle(self, place: int) -> None:
        """The streams are known to be in step here."""
        hop, harm = self.hop, self.hop.lost + self.hop.added + self.hop.changed
        hop.lost += self._lost
        if place > self._place:
            hop.lost += self._before.present(self._place, place)
        elif place < self._place:
            hop.added += self._place - place
        else:
            hop.changed += self._doubted
            hop.passed_gaps |= self._doubted_gaps
        if hop.lost + hop.added + hop.changed > harm:
            hop.first_harm = hop.first_harm or self._doubted_at
        self._place, self._doubted, self._lost, self._doubted_at = place, 0, 0, None
        self._doubted_gaps.clear()

    def _time(self, after_s: float, end: int) -> None:
        line_s = end * self._octet_s
        self._span.append((self._before.time_s(end) - line_s, after_s - line_s))
        if len(self._span) >= SPAN_BLOCKS:
            self._close_span()

    def _close_span(self) -> None:
        if self._span:
            before_s, after_s = (max(side) - min(side) for side in zip(*self._span, strict=True))
            self.hop.added_jitter_s = max(self.hop.added_jitter_s, after_s - before_s)
            self._delays_s = self._delays_s[:: 1 + (len(self._delays_s) >= MAX_SPANS)]
            self._delays_s.append(median(after - before for before, after in self._span))
        self._span = []


def compare(
    before: CapturedBearer, after: CapturedBearer, bitrate: int, enough_blocks: float = float("inf")
) -> HopComparison:
    comparison = _Comparison(before, after, 8 / bitrate)
    for arrival in after.arrivals():
        comparison.take(arrival)
        if comparison.hop.matched + comparison.hop.unmatched >= enough_blocks:
            break
    return comparison.finish()
