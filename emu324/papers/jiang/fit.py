"""How near each reading comes to the paper's table 3."""

from dataclasses import dataclass
from math import sqrt
from statistics import fmean

from emu324.papers.jiang.trial import CEILING, JM, PROPOSED
from emu324.papers.statistics import is_above, mean, paired_difference, show, span
from emu324.stored.estimates import Estimate
from emu324.stored.experiment import Claim, Table

LOSSES = (0.0, 0.05, 0.10, 0.15)
PUBLISHED_DB = {
    "claire": ((39.32, 38.75), (37.20, 38.04), (36.57, 37.49), (36.02, 37.01)),
    "carphone": ((38.47, 37.62), (31.98, 36.42), (30.45, 35.47), (29.53, 34.25)),
    "foreman": ((37.15, 36.42), (31.54, 35.22), (30.68, 34.86), (29.30, 34.03)),
    "salesman": ((37.22, 36.65), (32.22, 33.75), (31.75, 33.56), (30.20, 33.45)),
}
"""Table 3: JM's and the proposed method's PSNR at each loss rate."""
LEAST_GAIN_DB = 0.84
"""The worst in that table."""

Scores = dict[str, list[list[dict[str, float]]]]
"""Mean PSNR by clip, loss rate, trial and receiver."""


@dataclass(frozen=True, slots=True)
class Fit:
    """Lists go by loss rate, from the first above none."""

    jm_fall_db: dict[str, list[float]]
    """From its error-free PSNR, by clip: our clips' own levels differ from the paper's."""
    misfit_db: float | None
    """The root mean square of our falls less the paper's."""
    gain_db: dict[str, list[Estimate]]
    ceiling_db: dict[str, list[Estimate]]


def fit(scores: Scores) -> Fit:
    def gains(name: str) -> dict[str, list[Estimate]]:
        return {
            clip: [paired_difference((t[name] for t in cell), (t[JM] for t in cell)) for cell in cells[1:]]
            for clip, cells in scores.items()
        }

    levels = {clip: [mean(t[JM] for t in cell).mean for cell in cells] for clip, cells in scores.items()}
    falls = {clip: [clean - each for each in lossy] for clip, (clean, *lossy) in levels.items()}
    errors = [
        ours - theirs
        for clip in falls.keys() & PUBLISHED_DB
        for ours, theirs in zip(falls[clip], _published_falls(clip), strict=True)
    ]
    misfit_db = sqrt(fmean(error**2 for error in errors)) if errors else None
    return Fit(falls, misfit_db, gains(PROPOSED), gains(CEILING))


def readings_table(fits: dict[str, Fit]) -> Table:
    published_gains = [proposed - jm for pairs in PUBLISHED_DB.values() for jm, proposed in pairs[1:]]
    rows = [
        [
            "the paper",
            *_falls([*map(_published_falls, PUBLISHED_DB)]),
            "-",
            span(published_gains, "+.2f"),
            "-",
        ]
    ]
    for name, each in fits.items():
        misfit = "-" if each.misfit_db is None else f"{each.misfit_db:.2f}"
        gains = (span((g.mean for g in _flat(found)), "+.2f") for found in (each.gain_db, each.ceiling_db))
        rows.append([name, *_falls([*each.jm_fall_db.values()]), misfit, *gains])
    columns = ["reading", "JM's fall at 5%", "from 5% to 15%", "misfit", "proposed gains", CEILING]
    note = (
        "Ranges are over the clips and loss rates. Misfit: the RMS difference of JM's falls from the paper's."
    )
    return Table("The readings of the paper's errors (dB)", columns, rows, note)


def nearest_reading_claim(fits: dict[str, Fit]) -> list[Claim]:
    """None without the paper's own clips."""
    misfits = {name: each.misfit_db for name, each in fits.items() if each.misfit_db is not None}
    if not misfits:
        return []
    nearest = min(misfits, key=misfits.__getitem__)
    gains = _flat(fits[nearest].gain_db)
    best = max(gains, key=lambda gain: gain.mean)
    return [
        Claim(
            "It gains as much as published under the reading nearest the paper's JM",
            f"+{LEAST_GAIN_DB} to +5.02 dB",
            f"{nearest}: {span((gain.mean for gain in gains), '+.2f')} dB; at most {show(best, '+.2f')}",
            all(is_above(gain, LEAST_GAIN_DB) for gain in gains),
        )
    ]


def _published_falls(clip: str) -> list[float]:
    (clean, _), *lossy = PUBLISHED_DB[clip]
    return [clean - jm for jm, _ in lossy]


def _falls(by_clip: list[list[float]]) -> list[str]:
    return [span((each[0] for each in by_clip), ".1f"), span((each[-1] - each[0] for each in by_clip), ".1f")]


def _flat(by_clip: dict[str, list[Estimate]]) -> list[Estimate]:
    return [estimate for each in by_clip.values() for estimate in each]
