"""Fits the channel's models to a pattern."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from channel.blocks import BLOCK_S, DEFAULT_BITRATE, DIRECTIONS
from channel.errors import ChannelError
from channel.fitting.framing import Framing, find_framing
from channel.fitting.profile import BitProfile, Hits, LossProfile, Positions
from channel.line import Channel
from channel.models.pattern_options import PatternUnit
from channel.models.radio import density_at, joining_chance
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import Pattern
from channel.patterns.statistics import DEFAULT_GUARDS
from channel.recording import record_errors

SHORTEST: dict[PatternUnit, int] = {"bits": DEFAULT_BITRATE, "blocks": 100}
MIN_BURSTS = 5
TRIAL_S = 1800
"""Of the fitted model, to set beside the pattern; less if it has had enough errors by then."""
TRIAL_HITS = 1_200_000
QUANTILES = 21
SIMPLER_WINS_WITHIN = 0.25
"""Of `_distance`: a model with more parameters must be nearer than this much to be worth them."""

_CLUSTER_SIZES = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6, 3.0, 4.0, 6.0, 10.0)
_CLUSTER_GAPS = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0)

Keys = dict[str, Any]
"""Of the `channel` table."""


@dataclass(frozen=True, slots=True)
class Fit:
    model: str
    keys: Keys
    pattern: BitProfile | LossProfile
    fitted: BitProfile | LossProfile
    fitted_s: float
    """How much of the model the second profile describes."""


def fit_pattern(pattern: Pattern) -> Fit:
    hits = Hits.gather(pattern.chunks())
    _require_enough(hits, pattern.unit)
    if pattern.unit == "blocks":
        keys = fit_losses(hits)
        trial = _trial(keys, "blocks")
        model = "runs of lost blocks" if "loss_burst" in keys else "independently lost blocks"
        return Fit(model, keys, LossProfile.of(hits), LossProfile.of(trial), trial.length * BLOCK_S)
    profile = BitProfile.of(hits)
    fits: list[tuple[float, Fit]] = []
    for model, keys in _bit_models(hits):
        trial = _trial(keys, "bits")
        fitted = BitProfile.of(trial)
        handicap = SIMPLER_WINS_WITHIN * len(fits)
        fit = Fit(model, keys, profile, fitted, trial.length / DEFAULT_BITRATE)
        fits.append((_distance(profile, fitted) + handicap, fit))
    return min(fits, key=lambda pair: pair[0])[1]


def fit_losses(hits: Hits) -> Keys:
    """`loss`, and `loss_burst` if the runs are longer than chance makes them."""
    return _rate_and_run("loss", hits)


def _require_enough(hits: Hits, unit: PatternUnit) -> None:
    if not len(hits.positions):
        raise ChannelError("the pattern has no errors, so there is nothing to fit")
    if hits.length < SHORTEST[unit]:
        raise ChannelError(
            f"the pattern is too short to fit: {hits.length} {unit}, and {SHORTEST[unit]} are needed"
        )
    if (bursts := int(hits.burst_starts(DEFAULT_GUARDS[unit]).sum())) < MIN_BURSTS:
        raise ChannelError(f"the pattern is too short to fit: {bursts} bursts, and {MIN_BURSTS} are needed")


def _rate_and_run(key: str, hits: Hits) -> Keys:
    count, runs = len(hits.positions), int(hits.burst_starts(1).sum())
    by_chance = count * hits.rate
    is_bursty = abs(count - runs - by_chance) > 3 * math.sqrt(by_chance) + 1
    return {key: _rounded(hits.rate)} | ({f"{key}_burst": _rounded(count / runs)} if is_bursty else {})


def _bit_models(hits: Hits) -> list[tuple[str, Keys]]:
    """Those worth trying, the simplest first."""
    framing = find_framing(hits)
    frames = (f"radio frames of {framing.frame_bits} bits", _radio_frames(hits, framing))
    if framing.is_clear:
        return [frames]
    rate = _rounded(min(hits.rate, 0.5))
    # On average a spell runs on for a bit before its first error, and for a bit after its last.
    spell = _rounded(float(hits.burst_spans(DEFAULT_GUARDS["bits"]).mean()) + 1)
    bursts = ("bursts of noise", {"ber": rate, "ber_burst": spell})
    return [("independent bit errors", {"ber": rate}), bursts, frames]


def _radio_frames(hits: Hits, framing: Framing) -> Keys:
    size = framing.frame_bits
    shift = -framing.phase % size
    frames = (hits.positions + shift) // size
    bad, counts = np.unique(frames, return_counts=True)
    is_inside = np.diff(frames) == 0
    cluster, gap = _clusters(np.diff(hits.positions)[is_inside], np.repeat(counts, counts - 1), size)
    return _rate_and_run("radio_fer", Hits(bad, -(-(hits.length + shift) // size))) | {
        "radio_frame_bits": size,
        "radio_density": _densities(counts, size),
        "radio_cluster": cluster,
        "radio_cluster_gap": gap,
    }


def _densities(counts: Positions, size: int) -> list[float]:
    """Quantiles that also give the right mean, which a straight line to the worst frame would not."""
    quantiles = np.quantile(counts / size, np.linspace(0, 1, QUANTILES), method="hazen")
    shares = (np.arange(1000) + 0.5) / 1000
    mean = np.mean([density_at(quantiles.tolist(), share) for share in shares])
    return [_rounded(min(1.0, each)) for each in quantiles * counts.mean() / size / mean]


def _clusters(gaps: Positions, counts: Positions, size: int) -> tuple[float, float]:
    """The likeliest cluster size and gap. Each gap comes with the number of errors in its frame."""
    (gaps, counts), weights = np.unique(np.stack((gaps, counts))[:, :100_000], axis=1, return_counts=True)

    def chance(mean: Any) -> Any:
        return (1 - 1 / mean) ** (gaps - 1) / mean

    def likelihood(parameters: tuple[float, float]) -> float:
        cluster, gap = parameters
        joining = joining_chance(cluster, counts)
        apart = np.maximum((size / (counts + 1) - joining * gap) / (1 - joining), 1.5)
        return float(weights @ np.log(joining * chance(gap) + (1 - joining) * chance(apart) + 1e-300))

    return max(product(_CLUSTER_SIZES, _CLUSTER_GAPS), key=likelihood)


def _trial(keys: Keys, unit: PatternUnit) -> Hits:
    channel = Channel(ChannelSettings(**keys), 1, DIRECTIONS[0], record=True)
    return Hits.gather(record_errors(channel, unit, round(TRIAL_S / BLOCK_S)), TRIAL_HITS)


def _distance(one: BitProfile, other: BitProfile) -> float:
    """Between two profiles, in natural logarithms of their ratios."""
    if not other.rate:
        return math.inf
    ratios = (one.blocks_hit / other.blocks_hit, one.high_errors / other.high_errors)
    return sum(abs(math.log(ratio)) for ratio in ratios) + 2 * abs(one.next_wrong - other.next_wrong)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
