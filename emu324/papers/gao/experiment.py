"""Table 1 and figure 8 of the paper, the cost of each form in bits, and `best` on the same errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np

from emu324.papers import plots
from emu324.papers.clips import Clip
from emu324.papers.gao import streams, trials
from emu324.papers.gao.streams import BIT_POSITION, FORMS, MIDDLE, PLAIN, material
from emu324.papers.gao.trials import Score, Trial
from emu324.papers.lab import Lab, Paper
from emu324.papers.statistics import is_above, mean, paired_difference, show
from emu324.stored.estimates import Estimate
from emu324.stored.experiment import Claim, Figure, Findings, Table
from receiver.concealment.plain import GreyFill

Result = TypeVar("Result")

RATES = (1e-4, 5e-4, 1e-3)
PAPER_PSNR = {
    ("container", 1e-4): ("29.48", "30.10", "30.36"),
    ("container", 5e-4): ("20.37", "21.39", "21.51"),
    ("container", 1e-3): ("16.95", "17.66", "17.96?"),
    ("news", 1e-4): ("27.9?", "28.95", "29.1?"),
    ("news", 5e-4): ("19.59", "20.56?", "20.71?"),
    ("news", 1e-3): ("15.63", "16.98", "17.31"),
}
MIDDLE_GAIN_DB = (0.6, 1.4)
BIT_POSITION_GAIN_DB = (0.1, 0.3)
TRIALS_PER_BEST_RUN = 10
"""Repair makes a run of `best` some twenty times as long as one of the paper's decoder."""


@dataclass(frozen=True, slots=True)
class Condition:
    """One row of table 1. The dictionaries are by form."""

    clip: str
    rate: float
    psnr_y: dict[str, Estimate]
    lost_percent: dict[str, Estimate]
    middle_gain: Estimate
    bit_position_gain: Estimate
    best_psnr_y: dict[str, Estimate]
    best_gain: dict[str, Estimate]

    @property
    def label(self) -> list[str]:
        return [self.clip, f"{self.rate:g}"]


@dataclass(frozen=True, slots=True)
class Cost:
    clip: str
    error_free_psnr_y: float
    bitrate: float
    overhead_percent: dict[str, float]


@dataclass(frozen=True, slots=True)
class Reading:
    """Gains are over all conditions, and counts are of those in which the whole interval is above zero."""

    errors_hit: str
    middle_gain: Estimate
    middle_ahead: int
    bit_position_gain: Estimate
    bit_position_ahead: int


def run(lab: Lab) -> Findings:
    clips = lab.clips("container", "news")
    best_runs = -(-lab.trials // TRIALS_PER_BEST_RUN)
    scores = _run_all(lab, clips, trials.run_gao, lab.trials, "the paper's decoder")
    best = _run_all(lab, clips, trials.run_best, best_runs, "best")
    spared = _run_all(lab, clips, trials.run_gao, lab.trials, "headers spared", spares_headers=True)
    readings = [
        _reading("GOB headers too", list(scores.values())),
        _reading("macroblocks only", list(spared.values())),
    ]
    conditions = [_summarise(*key, scores[key], best[key]) for key in scores]
    costs = [_cost(clip) for clip in clips]
    return Findings(
        claims=[
            *_claims("The middle split", MIDDLE, PLAIN, list(scores.values()), MIDDLE_GAIN_DB),
            *_claims(
                "The bit-position split", BIT_POSITION, MIDDLE, list(scores.values()), BIT_POSITION_GAIN_DB
            ),
        ],
        tables=[
            _table_1(conditions),
            _gains(conditions),
            _costs(costs),
            _best(conditions, best_runs),
            _readings_table(readings, len(scores)),
        ],
        figures=[_gain_charts(lab, conditions), _figure_8(lab, clips[0])],
        parameters={
            "frames": streams.FRAMES,
            "fps": int(streams.FPS),
            "keyframe_interval": streams.KEYFRAME_INTERVAL,
            "quant": streams.QUANT,
            "errors": "independent, on everything but picture headers",
            "best_runs": best_runs,
            "best_sdu_octets": trials.SDU_OCTETS,
        },
        results={"conditions": conditions, "costs": costs, "readings": readings},
    )


def _run_all(
    lab: Lab,
    clips: Sequence[Clip],
    work: Callable[[Trial], Result],
    runs: int,
    stage: str,
    *,
    spares_headers: bool = False,
) -> dict[tuple[str, float], dict[str, list[Result]]]:
    """By clip and error rate, then by form, then by seed."""
    tasks = [
        Trial(clip, rate, form, seed, spares_headers)
        for clip, rate, form in product(clips, RATES, FORMS)
        for seed in lab.trial_seeds(clip.name, rate)[:runs]
    ]
    grouped: dict[tuple[str, float], dict[str, list[Result]]] = {}
    for task, result in zip(tasks, lab.run(work, tasks, stage), strict=True):
        grouped.setdefault((task.clip.name, task.rate), {}).setdefault(task.form, []).append(result)
    return grouped


def _summarise(
    clip: str, rate: float, scores: dict[str, list[Score]], best: dict[str, list[float]]
) -> Condition:
    psnr = {form: [score.psnr_y for score in scores[form]] for form in FORMS}
    return Condition(
        clip,
        rate,
        psnr_y={form: mean(psnr[form]) for form in FORMS},
        lost_percent={form: mean(100 * score.lost_share for score in scores[form]) for form in FORMS},
        middle_gain=_gain([scores], MIDDLE, PLAIN),
        bit_position_gain=_gain([scores], BIT_POSITION, MIDDLE),
        best_psnr_y={form: mean(best[form]) for form in FORMS},
        best_gain={form: paired_difference(best[form], psnr[form][: len(best[form])]) for form in FORMS},
    )


def _cost(clip: Clip) -> Cost:
    octets = {form: len(stream.data) for form, stream in material(clip).streams.items()}
    return Cost(
        clip.name,
        trials.run_gao(Trial(clip, 0, PLAIN, 0)).psnr_y,
        float(8 * octets[PLAIN] * streams.FPS / streams.FRAMES),
        {form: 100 * (octets[form] / octets[PLAIN] - 1) for form in (MIDDLE, BIT_POSITION)},
    )


def _gain(scores: Sequence[dict[str, list[Score]]], form: str, rival: str) -> Estimate:
    """Over the runs, each averaged over the given conditions."""
    own, other = (
        np.mean([[score.psnr_y for score in condition[name]] for condition in scores], axis=0)
        for name in (form, rival)
    )
    return paired_difference(own, other)


def _count_ahead(scores: Sequence[dict[str, list[Score]]], form: str, rival: str) -> int:
    return sum(is_above(_gain([condition], form, rival)) for condition in scores)


def _reading(errors_hit: str, scores: list[dict[str, list[Score]]]) -> Reading:
    middle, bits = (scores, MIDDLE, PLAIN), (scores, BIT_POSITION, MIDDLE)
    return Reading(errors_hit, _gain(*middle), _count_ahead(*middle), _gain(*bits), _count_ahead(*bits))


def _readings_table(readings: list[Reading], conditions: int) -> Table:
    rows = [
        [
            each.errors_hit,
            show(each.middle_gain, "+.2f"),
            f"{each.middle_ahead} of {conditions}",
            show(each.bit_position_gain, "+.2f"),
            f"{each.bit_position_ahead} of {conditions}",
        ]
        for each in readings
    ]
    columns = ["errors hit", "middle over H.263", "clearly in", "bit position over middle", "clearly in"]
    return Table("The readings of the paper's errors, dB", columns, rows)


def _claims(
    subject: str, form: str, rival: str, scores: list[dict[str, list[Score]]], paper_db: tuple[float, float]
) -> list[Claim]:
    ahead = _count_ahead(scores, form, rival)
    overall = _gain(scores, form, rival)
    return [
        Claim(
            f"{subject} beats {rival} in every condition",
            "on both clips at every error rate",
            f"clearly ahead in {ahead} of {len(scores)}",
            ahead == len(scores),
        ),
        Claim(
            f"{subject} gains at least as much as in the paper",
            f"{paper_db[0]} to {paper_db[1]} dB",
            f"{show(overall, '+.2f')} dB over all conditions",
            is_above(overall) and overall.mean >= paper_db[0],
        ),
    ]


def _table_1(conditions: list[Condition]) -> Table:
    rows = [
        [
            *c.label,
            *(show(c.psnr_y[form]) for form in FORMS),
            " / ".join(PAPER_PSNR.get((c.clip, c.rate), "-")),
        ]
        for c in conditions
    ]
    note = "Means over runs with 95% intervals. A question mark is a figure that is hard to read in our copy."
    return Table("Table 1: luma PSNR after concealment, dB", ["clip", "BER", *FORMS, "paper"], rows, note)


def _gains(conditions: list[Condition]) -> Table:
    rows = [
        [
            *c.label,
            show(c.middle_gain, "+.2f"),
            show(c.bit_position_gain, "+.2f"),
            " / ".join(f"{c.lost_percent[form].mean:.2f}" for form in FORMS),
        ]
        for c in conditions
    ]
    columns = ["clip", "BER", "middle over H.263", "bit position over middle", "macroblocks lost, %"]
    return Table("Gains on the same errors, dB", columns, rows, f"Losses are for {' / '.join(FORMS)}.")


def _costs(costs: list[Cost]) -> Table:
    rows = [
        [
            cost.clip,
            f"{cost.error_free_psnr_y:.2f}",
            f"{cost.bitrate / 1000:.1f}",
            *(f"{percent:+.2f}%" for percent in cost.overhead_percent.values()),
        ]
        for cost in costs
    ]
    return Table("Bit overhead", ["clip", "error-free dB", "H.263 kbit/s", MIDDLE, BIT_POSITION], rows)


def _best(conditions: list[Condition], runs: int) -> Table:
    rows = [
        [*c.label, *(f"{c.best_psnr_y[form].mean:.2f} ({show(c.best_gain[form], '+.1f')})" for form in FORMS)]
        for c in conditions
    ]
    note = (
        f"The first {runs} of the runs, with the gain over the paper's decoder in brackets. Unlike it, best "
        f"has a sequence number and a CRC-8 on every {trials.SDU_OCTETS} octets or fewer."
    )
    return Table("The best receiver on the same errors, dB", ["clip", "BER", *FORMS], rows, note)


def _gain_charts(lab: Lab, conditions: list[Condition]) -> Figure:
    panels = []
    for clip in dict.fromkeys(c.clip for c in conditions):
        own = [c for c in conditions if c.clip == clip]
        series = {
            "middle over H.263": [c.middle_gain for c in own],
            "bit position over middle": [c.bit_position_gain for c in own],
        }
        panels.append(plots.Chart(clip, [f"{c.rate:g}" for c in own], series, "bit error rate", "gain, dB"))
    return lab.save(
        plots.charts(*panels), "gains", "Gains in luma PSNR on the same errors, with 95% intervals."
    )


def _figure_8(lab: Lab, clip: Clip) -> Figure:
    detector, _ = concealing = trials.gao_stages()
    rate = RATES[0]
    seeds = lab.trial_seeds(clip.name, rate)
    hit = (seed for seed in seeds if next(trials.decode(Trial(clip, rate, PLAIN, seed), concealing))[1])
    seed = next(hit, seeds[0])
    rows = []
    for state, stages in (("lost", [detector, GreyFill()]), ("concealed", concealing)):
        firsts = {form: next(trials.decode(Trial(clip, rate, form, seed), stages)) for form in FORMS}
        rows.append(
            [plots.Picture(f"{form}: {lost} {state}", pixels) for form, (pixels, lost) in firsts.items()]
        )
    caption = (
        f"Figure 8: the first picture of {clip.name} with errors at the same places, before and after "
        f"concealment; from the first run at BER {rate:g} in which H.263 loses any of it."
    )
    return lab.save(plots.pictures(rows), "figure-8", caption)


PAPER = Paper(
    title="Partial backward decodable bitstreams with an adaptive switch point",
    citation="Gao Shaoshuai and Tu Guofang, Adaptive switch point location for PBDBS",
    default_trials=100,
    run=run,
)
