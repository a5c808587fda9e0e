"""Random pictures of Foreman at a bit error rate of 5e-4, and where each method thinks the damage is."""

import math
from dataclasses import asdict, dataclass
from textwrap import wrap
from typing import Any

from emu324.papers import plots
from emu324.papers.kong import stream as setup
from emu324.papers.kong.examples import example_rows
from emu324.papers.kong.methods import FIXED_SPATIAL, JOINT, METHODS, SPATIAL, SYNTAX, TEMPORAL, Method
from emu324.papers.kong.stream import Stream
from emu324.papers.kong.trials import Score, batches, score_batch
from emu324.papers.lab import Lab, Paper
from emu324.papers.statistics import is_above, mean, overlaps, paired_difference, show
from emu324.stored.estimates import Estimate
from emu324.stored.experiment import Claim, Figure, Findings, Table

CALL_FORM = "video packets of 100 octets"
PACKET_OCTETS = {CALL_FORM: setup.SDU_OCTETS, "one video packet a picture": 1_000_000}
"""The paper does not say how often its stream resynchronises. Its main claim is judged on both forms, and
the rest on what calls send."""

PAPER_SYNTAX_EXACT_PERCENT = (5, 15)
CLEAR_SHARE = 0.1
"""How we read the paper's "clearly" and "close": more, and less, than a tenth apart."""

LABEL_CHARACTERS = 8

Scores = dict[Method, list[Score]]


@dataclass(frozen=True, slots=True)
class Measures:
    """Blocks are per picture; the rest is per video packet that was hit."""

    misjudged_blocks: Estimate
    false_alarms: Estimate
    misses: Estimate
    noticed_percent: Estimate
    exact_percent: Estimate
    distance_macroblocks: Estimate
    """Over the packets in which it noticed something."""


def run(lab: Lab) -> Findings:
    (clip,) = lab.clips("foreman")
    streams = {form: Stream(clip, octets) for form, octets in PACKET_OCTETS.items()}
    scores = {form: _score(lab, form, stream) for form, stream in streams.items()}
    measures = {form: {method: _measures(scores[form][method]) for method in METHODS} for form in streams}
    caption = "The paper's figure 8. Grey blocks lie behind a syntax error, and every method rejects them."
    examples = lab.save(plots.pictures(example_rows(streams[CALL_FORM], lab.seed)), "figure8", caption)
    return Findings(
        [*(_joint_claim(form, scores[form]) for form in streams), *_other_claims(scores[CALL_FORM])],
        [table for form in streams for table in _tables(form, measures[form])],
        [examples, _comparison(lab, measures)],
        _parameters(),
        {form: {method.name: each for method, each in measures[form].items()} for form in streams},
    )


def _score(lab: Lab, form: str, stream: Stream) -> Scores:
    done = lab.run(score_batch, batches(stream, METHODS, lab.trial_seeds()), form)
    trials = [trial for batch in done for trial in batch]
    return {method: [trial[index] for trial in trials] for index, method in enumerate(METHODS)}


def _misjudged(scores: list[Score]) -> list[int]:
    return [score.misjudged for score in scores]


def _exact(scores: list[Score]) -> list[int]:
    return [100 * (offset == 0) for score in scores for offset in score.offsets]


def _measures(scores: list[Score]) -> Measures:
    offsets = [offset for score in scores for offset in score.offsets]
    return Measures(
        mean(_misjudged(scores)),
        mean(score.false_alarms for score in scores),
        mean(score.misses for score in scores),
        mean(100 * (offset is not None) for offset in offsets),
        mean(_exact(scores)),
        mean(abs(offset) for offset in offsets if offset is not None),
    )


def _tables(form: str, measures: dict[Method, Measures]) -> list[Table]:
    blocks = [
        [method.name, show(each.misjudged_blocks), show(each.false_alarms), show(each.misses)]
        for method, each in measures.items()
    ]
    places = [
        [
            method.name,
            show(each.noticed_percent, ".1f"),
            show(each.exact_percent, ".1f"),
            show(each.distance_macroblocks),
        ]
        for method, each in measures.items()
    ]
    return [
        Table(
            f"Misjudged blocks, with {form}",
            ["method", "misjudged", "false alarms", "misses"],
            blocks,
            "Luma blocks a picture, with 95% confidence intervals.",
        ),
        Table(
            f"Where the error is put, with {form}",
            ["method", "noticed, %", "exact, %", "distance"],
            places,
            "Of the video packets that were hit; distance is in macroblocks, where noticed.",
        ),
    ]


def _saving(scores: Scores, better: Method, worse: Method) -> Estimate:
    return paired_difference(_misjudged(scores[worse]), _misjudged(scores[better]))


def _joint_claim(form: str, scores: Scores) -> Claim:
    savings = {single: _saving(scores, JOINT, single) for single in (SPATIAL, TEMPORAL)}
    theirs = {single: mean(_misjudged(scores[single])).mean for single in savings}
    return Claim(
        f"The joint method misjudges clearly fewer blocks, with {form}",
        f"clearly fewer than either single test, taken here as by {CLEAR_SHARE:.0%} or more",
        "; ".join(
            f"{show(blocks)} fewer than the {theirs[single]:.2f} of {single.name}"
            for single, blocks in savings.items()
        ),
        all(is_above(blocks, CLEAR_SHARE * theirs[single]) for single, blocks in savings.items()),
    )


def _other_claims(scores: Scores) -> list[Claim]:
    syntax_exact = mean(_exact(scores[SYNTAX]))
    exact_gains = {
        single: paired_difference(_exact(scores[JOINT]), _exact(scores[single]))
        for single in (SPATIAL, TEMPORAL)
    }
    apart, adaptive = _saving(scores, TEMPORAL, SPATIAL), _saving(scores, SPATIAL, FIXED_SPATIAL)
    return [
        Claim(
            "The joint method finds the true place more often",
            "more accurately than either single test (no figure)",
            "; ".join(
                f"{show(gain, '+.1f')} points over {single.name}" for single, gain in exact_gains.items()
            ),
            all(map(is_above, exact_gains.values())),
        ),
        Claim(
            "Syntax alone seldom finds the true place",
            "in 5-15% of cases",
            f"in {show(syntax_exact, '.1f')}% of the video packets that were hit",
            overlaps(syntax_exact, *PAPER_SYNTAX_EXACT_PERCENT),
        ),
        Claim(
            "The two single tests are close",
            f"close, taken here as within {CLEAR_SHARE:.0%}",
            f"spatial misjudges {show(apart, '+.2f')} blocks against temporal",
            abs(apart.mean) <= CLEAR_SHARE * mean(_misjudged(scores[SPATIAL])).mean,
        ),
        Claim(
            "Adaptive spatial thresholds beat fixed ones",
            "more reliable (argued, not measured)",
            f"they save {show(adaptive, '+.2f')} misjudged blocks",
            is_above(adaptive),
        ),
    ]


def _comparison(lab: Lab, measures: dict[str, dict[Method, Measures]]) -> Figure:
    names = ["\n".join(wrap(method.name, LABEL_CHARACTERS)) for method in METHODS]
    panels = []
    for form, by_method in measures.items():
        blocks = {
            "misjudged": [each.misjudged_blocks for each in by_method.values()],
            "false alarms": [each.false_alarms for each in by_method.values()],
            "misses": [each.misses for each in by_method.values()],
        }
        exact = {"exact": [each.exact_percent for each in by_method.values()]}
        panels.append(plots.Chart(form, names, blocks, y_label="luma blocks a picture"))
        panels.append(plots.Chart(form, names, exact, y_label="first macroblock exact, %"))
    return lab.save(
        plots.charts(*panels), "figure9", "The paper's figure 9, and how often the place is exact."
    )


def _parameters() -> dict[str, Any]:
    chosen: dict[str, Any] = {
        "bit_error_rate": setup.BIT_ERROR_RATE,
        "bitrate": setup.BITRATE,
        "fps": float(setup.FPS),
        "sdu_octets": setup.SDU_OCTETS,
    }
    for method in METHODS:
        if method.parameters is not None:
            # JSON has no infinity, which is the threshold that never picks the spatial test.
            values = asdict(method.parameters).items()
            chosen[method.name] = {key: value for key, value in values if math.isfinite(value)}
    return chosen


PAPER = Paper(
    "Joint space-time video error detection",
    "Kong Fanzeng, Ji Zhongmei, Cui Weijia and Wang Jianhui, Journal of Image and Graphics 16(5), 2011",
    default_trials=10_000,
    run=run,
)
