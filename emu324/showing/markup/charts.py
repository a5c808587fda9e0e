"""Charts as SVG paths. The plot stretches to any width while its labels keep their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Literal

Tick = tuple[float, str]
Point = tuple[float, float | None]
"""A point without a value is a gap in the line."""

_TICKS_WANTED = 4
_LOWEST_RATE_EXPONENT = -5
# Pictures that differ in no pixel score far more, which would flatten the rest of the curve.
_HIGHEST_PSNR_DB = 60.0


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[Tick]

    def percent(self, value: float) -> float:
        return round(100 * min(1.0, max(0.0, (value - self.low) / (self.high - self.low))), 2)


@dataclass(frozen=True, slots=True)
class Series:
    label: str
    tone: int
    """Chooses a colour and a dash pattern in base.css."""
    points: Sequence[Point]
    form: Literal["line", "bars", "dots"] = "line"
    spreads: Sequence[float] = ()
    """Half the height of each point's confidence interval."""


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    x_label: str = ""
    freezes: Sequence[tuple[float, float]] = ()

    def path(self, series: Series) -> str:
        """In a box of 100 by 100, as are the band and the places."""
        if series.form == "bars":
            return self._bars(series.points)
        runs = (run for has_value, run in groupby(series.points, lambda p: p[1] is not None) if has_value)
        return "".join(f"M{self._joined(run)}h0" for run in runs)

    def band(self, series: Series) -> str:
        known = [(x, y, s) for (x, y), s in zip(series.points, series.spreads, strict=True) if y is not None]
        upper, lower = ([(x, y + sign * spread) for x, y, spread in known] for sign in (1, -1))
        if series.form == "dots":
            return "".join(f"M{self._joined(ends)}" for ends in zip(upper, lower, strict=True))
        return f"M{self._joined(upper + lower[::-1])}Z" if known else ""

    def places(self, points: Iterable[Point]) -> list[tuple[float, float]]:
        return [(self.x.percent(x), round(100 - self.y.percent(y), 2)) for x, y in points if y is not None]

    def _joined(self, points: Iterable[Point]) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in self.places(points))

    def _bars(self, points: Sequence[Point]) -> str:
        """Each reaches to the next point, so the last only closes the one before it."""
        return "".join(
            f"M{self.x.percent(x):g},100V{100 - self.y.percent(y):.4g}H{self.x.percent(end):g}V100"
            for (x, y), (end, _) in pairwise(points)
            if y is not None and y > self.y.low
        )


def exact_axis(low: float, high: float) -> Axis:
    """From one value to the other, with round ticks between."""
    high = high if high > low else low + 1
    return _stepped_axis(low, high, _round_step(high - low))


def _stepped_axis(low: float, high: float, step: float) -> Axis:
    numbers = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return Axis(low, high, [(number * step, f"{number * step:g}") for number in numbers])


def covering_axis(values: Iterable[float | None], least_span: float = 1.0) -> Axis:
    """From a round value to a round value."""
    known = [value for value in values if value is not None] or [0.0]
    low, high = min(known), max(*known, min(known) + least_span)
    step = _round_step(high - low)
    return _stepped_axis(math.floor(low / step) * step, math.ceil(high / step) * step, step)


def psnr_chart(x: Axis, series: Sequence[Series], freezes: Sequence[tuple[float, float]] = ()) -> Chart:
    values = (y and min(y, _HIGHEST_PSNR_DB) for each in series for _, y in each.points)
    shown = [each for each in series if any(y is not None for _, y in each.points)]
    return Chart("Luma PSNR, dB", x, covering_axis(values, least_span=4), shown, freezes=freezes)


def errors_chart(
    x: Axis, bit_errors: Sequence[Point], block_losses: Sequence[Point], bits_label: str = "bits flipped"
) -> Chart:
    """Rates, on a logarithmic scale, since a burst is a thousand times the usual."""

    def exponents(rates: Sequence[Point]) -> list[Point]:
        return [(time_s, math.log10(rate) if rate and rate > 0 else None) for time_s, rate in rates]

    ticks = [(power, f"1e{power}" if power else "1") for power in range(_LOWEST_RATE_EXPONENT, 1)]
    series = [
        Series("blocks lost", 3, exponents(block_losses), "bars"),
        Series(bits_label, 1, exponents(bit_errors), "bars"),
    ]
    return Chart("Channel errors", x, Axis(_LOWEST_RATE_EXPONENT, 0, ticks), series, "seconds on the bearer")


def _round_step(span: float) -> float:
    power = 10.0 ** math.floor(math.log10(span / _TICKS_WANTED))
    return next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) < _TICKS_WANTED + 2)
