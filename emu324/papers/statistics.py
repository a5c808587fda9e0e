"""Means over trials, with 95% confidence intervals."""

from collections.abc import Iterable, Sequence

from emu324.stored.estimates import Estimate, Sample


def mean(values: Iterable[float]) -> Estimate:
    sample = Sample()
    for value in values:
        sample.add(float(value))
    return sample.estimate() or Estimate(0, 0.0, None, 0.0, 0.0)


def paired_difference(values: Iterable[float], baselines: Iterable[float]) -> Estimate:
    """For two methods on the same trials; far tighter than comparing their own intervals."""
    return mean(value - baseline for value, baseline in zip(values, baselines, strict=True))


def is_above(estimate: Estimate, bound: float = 0.0) -> bool:
    """Whether the whole interval is. A single trial has none, and proves nothing."""
    return estimate.ci95 is not None and estimate.mean - estimate.ci95 > bound


def overlaps(estimate: Estimate, low: float, high: float) -> bool:
    spread = estimate.ci95 or 0.0
    return estimate.count > 0 and estimate.mean + spread >= low and estimate.mean - spread <= high


def median_place(values: Sequence[float]) -> int:
    """The index of the middle value: it picks a typical trial to show."""
    return sorted(range(len(values)), key=values.__getitem__)[len(values) // 2]


def show(estimate: Estimate, form: str = ".2f") -> str:
    return estimate.text(form) if estimate.count else "-"


def span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    low, high = ordered[0], ordered[-1]
    return f"{low:{form}}" if low == high else f"{low:{form}} to {high:{form}}"
