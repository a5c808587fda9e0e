"""When a bearer's octets arrive, against when an even line would bring them."""

import math
from statistics import linear_regression, median, quantiles
from typing import NamedTuple

from emu324.findings.evidence.moments import Moment

SPAN_S = 2.0
"""Jitter is the spread of the delay within this long, so that drift is no part of it."""
MIN_ARRIVALS, MAX_ARRIVALS = 10, 4000
MAX_SPANS = 2048
"""Then every other one is dropped."""
MIN_SPANS_FOR_DRIFT, MIN_DRIFTING_S = 4, 5.0
USUAL_RATE_WITHIN = 0.08
CHANNEL_BITRATE, FINEST_BITRATE = 8000, 400


class Drift(NamedTuple):
    """How much slower the sender's clock runs."""

    share: float
    in_all_s: float
    is_steady: bool


class _Span(NamedTuple):
    at_s: float
    least_delay_s: float
    jitter_s: float
    stretch: int
    """Delays can be compared only within one."""


class Timing:
    def __init__(self, bitrate: int) -> None:
        self.bitrate = bitrate
        """As expected, until the arrivals show another."""
        self.is_settled = False
        self._measured = 0.0
        self.worst_jitter_s, self.worst_moment = 0.0, Moment(0.0)
        self._spans: list[_Span] = []
        self._stretch = 0
        self._stride = 1
        self._count = 0
        self._arrivals: list[tuple[Moment, int]] = []
        self._span_end_s = 0.0

    def add(self, moment: Moment, octets_so_far: int) -> None:
        if moment.at_s >= self._span_end_s:
            self.finish()
            self._span_end_s = moment.at_s + SPAN_S
            # A stall across the edge of a span must show in one of them.
            del self._arrivals[:-1]
        if len(self._arrivals) < MAX_ARRIVALS:
            self._arrivals.append((moment, octets_so_far))

    def interrupt(self) -> None:
        """The arrivals to come cannot be timed against those so far."""
        self.finish()
        self._arrivals.clear()
        self._stretch += 1

    def finish(self) -> None:
        """Takes in the span so far."""
        arrivals = self._arrivals
        if len(arrivals) < MIN_ARRIVALS:
            return
        if not self.is_settled:
            self._settle_bitrate()
        octet_s = 8 / self.bitrate
        delays_s = [moment.at_s - octets * octet_s for moment, octets in arrivals]
        least_s, most_s = min(delays_s), max(delays_s)
        if most_s - least_s > self.worst_jitter_s:
            self.worst_jitter_s, self.worst_moment = most_s - least_s, arrivals[delays_s.index(most_s)][0]
        if self._count % self._stride == 0:
            at_s = arrivals[delays_s.index(least_s)][0].at_s
            self._spans.append(_Span(at_s, least_s, most_s - least_s, self._stretch))
        self._count += 1
        if len(self._spans) == MAX_SPANS:
            self._spans, self._stride = self._spans[::2], 2 * self._stride

    @property
    def knows_the_usual(self) -> bool:
        return len(self._spans) > 2

    @property
    def usual_jitter_s(self) -> float:
        return median(span.jitter_s for span in self._spans) if self._spans else 0.0

    def drift(self) -> Drift | None:
        """None if too little was timed.

        A step in the delay, as from a loss that nothing numbered, tilts only a minority of the stretches.
        """
        spans, reach = self._spans, max(1, len(self._spans) // 5)
        pairs = [
            (later.least_delay_s - earlier.least_delay_s, later.at_s - earlier.at_s)
            for earlier, later in zip(spans, spans[reach:], strict=False)
            if later.at_s > earlier.at_s and later.stretch == earlier.stretch
        ]
        slopes, timed_s = [change_s / span_s for change_s, span_s in pairs], sum(s for _, s in pairs) / reach
        if len(slopes) < MIN_SPANS_FOR_DRIFT - 1 or timed_s < MIN_DRIFTING_S or not self.is_settled:
            return None
        low, middle, high = quantiles(slopes, method="inclusive")
        return Drift(middle, middle * (spans[-1].at_s - spans[0].at_s), high - low <= abs(middle))

    def _settle_bitrate(self) -> None:
        """A stall tilts one span, so it takes two that agree to show another rate."""
        times_s = [moment.at_s for moment, _ in self._arrivals]
        octet_s = linear_regression([octets for _, octets in self._arrivals], times_s).slope
        earlier, self._measured = self._measured, 8 / octet_s if octet_s > 0 else math.inf
        if abs(self._measured / self.bitrate - 1) < USUAL_RATE_WITHIN:
            self.is_settled = True
        elif abs(earlier / self._measured - 1) < USUAL_RATE_WITHIN / 2:
            measured = (earlier + self._measured) / 2
            in_channels = CHANNEL_BITRATE * round(measured / CHANNEL_BITRATE)
            is_near = abs(in_channels / measured - 1) < USUAL_RATE_WITHIN / 4
            self.bitrate = (
                in_channels if is_near else FINEST_BITRATE * max(1, round(measured / FINEST_BITRATE))
            )
            self.is_settled, self.worst_jitter_s, self._spans = True, 0.0, []
