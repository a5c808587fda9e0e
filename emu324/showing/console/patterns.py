"""An error pattern in the terminal: its bursts, and its figures beside a fitted model's."""

from collections import Counter
from dataclasses import asdict

from channel.fitting.fit import Fit
from channel.patterns.pattern import Pattern

BAR_COLUMNS = 40

_FIGURES = {
    "rate": ("error rate", ".2e"),
    "blocks_hit": ("640-bit blocks hit", ".2%"),
    "median_errors": ("errors in a hit block, median", ".0f"),
    "high_errors": ("  90th percentile", ".0f"),
    "lightly_hit": ("hit blocks with 1 or 2 errors", ".0%"),
    "next_wrong": ("errors followed by another", ".0%"),
    "mean_run": ("run of lost blocks, mean", ".2f"),
    "high_run": ("  99th percentile", ".0f"),
    "lone": ("runs of one block", ".0%"),
}


def print_bursts(found: Pattern, bursts: Counter[int]) -> None:
    verb = "flipped" if found.unit == "bits" else "lost"
    origin = f"{found.format}, column {found.column!r}" if found.column else found.format
    print(f"{origin}: {found.hits} of {found.length} {found.unit} {verb} ({100 * found.rate:.4g}%)")
    if not bursts:
        return
    mean = sum(length * count for length, count in bursts.items()) / bursts.total()
    print(f"{bursts.total()} bursts, of {mean:.2f} {found.unit} on average and {max(bursts)} at most")
    octaves: Counter[int] = Counter()
    for length, count in bursts.items():
        octaves[(length - 1).bit_length()] += count
    for octave in range(min(octaves), max(octaves) + 1):
        shortest, longest = (1 << octave) // 2 + 1, 1 << octave
        label = f"{shortest}-{longest}" if shortest < longest else str(longest)
        bar = "#" * -(-BAR_COLUMNS * octaves[octave] // max(octaves.values()))
        print(f"{label:>12} {octaves[octave]:>9} {bar}".rstrip())


def print_fit(fit: Fit) -> None:
    print(f"Fitted {fit.model}; the model's figures are over {fit.fitted_s / 60:.3g} minutes.")
    print(f"{'':30}{'pattern':>10}{'model':>10}")
    fitted = asdict(fit.fitted)
    for name, value in asdict(fit.pattern).items():
        label, form = _FIGURES[name]
        print(f"{label:30}{value:>10{form}}{fitted[name]:>10{form}}")
