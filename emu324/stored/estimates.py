"""Means with 95% confidence intervals, gathered one value at a time."""

import math
from dataclasses import dataclass

_NORMAL_975 = 1.959964
_STUDENT_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365)
"""For 1 to 7 degrees of freedom. Beyond, the series below is good to three decimals."""


@dataclass(frozen=True, slots=True)
class Estimate:
    count: int
    mean: float
    ci95: float | None
    """Half the width of Student's interval; None for a single value."""
    min: float
    max: float

    def text(self, form: str, gap: str = " ") -> str:
        """For example `+0.62 ± 0.04` with the form `+.2f`; `gap` stands either side of the sign."""
        spread = "" if self.ci95 is None else f"{gap}±{gap}{self.ci95:{form.lstrip('+')}}"
        return f"{self.mean:{form}}{spread}"


class Sample:
    """Welford's running mean and variance."""

    def __init__(self) -> None:
        self._count = 0
        self._mean = self._squares = 0.0
        self._min, self._max = math.inf, -math.inf

    def add(self, value: float) -> None:
        self._count += 1
        step = value - self._mean
        self._mean += step / self._count
        self._squares += step * (value - self._mean)
        self._min, self._max = min(self._min, value), max(self._max, value)

    def estimate(self) -> Estimate | None:
        count = self._count
        if not count:
            return None
        ci95 = student_975(count - 1) * math.sqrt(self._squares / (count - 1) / count) if count > 1 else None
        return Estimate(count, self._mean, ci95, self._min, self._max)


def student_975(degrees: int) -> float:
    """The 97.5th percentile of Student's t, by the Cornish-Fisher expansion."""
    if degrees <= len(_STUDENT_975):
        return _STUDENT_975[degrees - 1]
    z = _NORMAL_975
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / math.pow(degrees, power) for power, term in enumerate(terms, 1))
