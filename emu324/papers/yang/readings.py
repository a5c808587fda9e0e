"""The experiment under other readings of "10% errors" and of the second step's formulas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from codec.decoder import Decoder
from emu324.papers.clips import Clip
from emu324.papers.statistics import mean, paired_difference, show
from emu324.papers.yang.damage import BITS, CELLS, MACROBLOCKS, SLICES
from emu324.papers.yang.measures import located_pairs
from emu324.papers.yang.stream import sent_pictures
from emu324.papers.yang.thresholds import (
    CB,
    LUMA,
    Roughness,
    Test,
    cb_scale,
    measure,
    threshold_test,
    undamaged,
)
from emu324.papers.yang.trial import (
    RECEIVERS,
    SYNTAX_ONLY,
    TWO_STEP,
    UNCONCEALED,
    Damage,
    Score,
    draw_damage,
    score,
)
from emu324.stored.estimates import Estimate
from emu324.stored.experiment import Table
from receiver.concealment.yang import AdaptiveConcealment
from receiver.detection.yang import THRESHOLDS, TwoStepDetector
from receiver.open_picture import OpenPicture
from receiver.stage import Method

PUBLISHED = "as published"
LITERAL = "equation 1 as printed"
ON_LUMA = "thresholds on luma"
SCALED = "thresholds scaled to Cb"
TOLD = "told the true place"


class Errors(NamedTuple):
    unit: str
    """What a tenth of is hit."""
    spares_first_picture: bool = False

    def __str__(self) -> str:
        return f"{self.unit}, but for the first picture" if self.spares_first_picture else self.unit


USUAL = Errors(SLICES)
READINGS = (
    *((Errors(unit), PUBLISHED) for unit in (SLICES, CELLS, MACROBLOCKS, BITS)),
    *((Errors(unit, spares_first_picture=True), PUBLISHED) for unit in (CELLS, MACROBLOCKS)),
    *((USUAL, step) for step in (LITERAL, ON_LUMA, SCALED, TOLD)),
)
"""The errors, and the second step."""

Task = tuple[Clip, Errors, int]


@dataclass(frozen=True, slots=True)
class Trial:
    scores: dict[str, Score]
    """By receiver, or by second step."""
    last_damaged: dict[str, list[Roughness]]
    """By plane: the macroblocks that the walk back meets first, where they truly are damaged."""


@dataclass(frozen=True, slots=True)
class Outcome:
    errors: str
    second_step: str
    gain_db: Estimate
    """Over no concealment."""
    step_gain_db: Estimate
    """Over the syntax checks alone."""
    moved: Estimate
    nearer_mb: Estimate
    exact: Estimate


@dataclass(frozen=True, slots=True)
class Scale:
    macroblocks: str
    median: Roughness
    percentile_99: Roughness
    share_over: float


class _Oracle:
    """No real receiver has this: it knows where each error fell, and so what any second step could gain."""

    def __init__(self, clip: Clip, damage: Damage) -> None:
        self.last_damaged: dict[str, list[Roughness]] = {CB: [], LUMA: []}
        self._spoilt = (
            {
                mb
                for each, hit in zip(picture.slices, hits, strict=True)
                if hit is not None
                for mb in range(each.macroblock_at(hit.first_bit), each.first_mb + len(each.end_bits))
            }
            for picture, hits in zip(sent_pictures(clip), damage, strict=False)
        )
        self._open = next(self._spoilt)

    def test(self, decoder: Decoder, mb: int) -> str | None:
        return "damaged" if mb in self._open else None

    def process(self, picture: OpenPicture) -> None:
        for segment in picture.damaged:
            if segment.fault and segment.macroblocks and segment.macroblocks[-1] in self._open:
                for plane, found in self.last_damaged.items():
                    found.append(measure(picture.decoder, segment.macroblocks[-1], plane))

    def learn(self, picture: OpenPicture) -> None:
        self._open = next(self._spoilt, set())


def run_trial(task: Task) -> Trial:
    clip, errors, seed = task
    damage = draw_damage(clip, seed, errors.unit)
    if errors.spares_first_picture:
        damage[0] = [None] * len(damage[0])
    oracle = _Oracle(clip, damage)
    methods = {name: RECEIVERS[name]() for name in (UNCONCEALED, SYNTAX_ONLY)} | {
        PUBLISHED: RECEIVERS[TWO_STEP]()
    }
    if errors == USUAL:
        methods |= {
            LITERAL: _two_steps(threshold_test(CB, literal=True)),
            ON_LUMA: _two_steps(threshold_test(LUMA)),
            SCALED: _two_steps(threshold_test(CB, scale=cb_scale(clip))),
            TOLD: _two_steps(oracle.test, oracle),
        }
    return Trial({name: score(clip, damage, method) for name, method in methods.items()}, oracle.last_damaged)


def _two_steps(test: Test, *oracles: _Oracle) -> Method:
    detector = TwoStepDetector(test)
    return Method([AdaptiveConcealment()], [*oracles, detector], [*oracles, detector], salvage=False)


def outcomes(trials: dict[Errors, list[Trial]]) -> list[Outcome]:
    """From the trials of one clip."""
    found = []
    for errors, step in READINGS:
        scores = [trial.scores for trial in trials[errors]]
        ours, grey, syntax = (
            [fmean(each[name].psnr_db) for each in scores] for name in (step, UNCONCEALED, SYNTAX_ONLY)
        )
        pairs = located_pairs(scores, step)
        moved, exact = (
            mean(first != second for first, second in pairs),
            mean(second == 0 for _, second in pairs),
        )
        nearer = mean(abs(first) - abs(second) for first, second in pairs)
        gains = paired_difference(ours, grey), paired_difference(ours, syntax)
        found.append(Outcome(str(errors), step, *gains, moved, nearer, exact))
    return found


def scales(clip: Clip, trials: Sequence[Trial]) -> list[Scale]:
    groups = {}
    for plane in (CB, LUMA):
        groups[f"{plane}, undamaged"] = undamaged(clip, plane)
        groups[f"{plane}, damaged"] = [each for trial in trials for each in trial.last_damaged[plane]]
    return [_scale(name, found) for name, found in groups.items() if found]


def _scale(name: str, found: list[Roughness]) -> Scale:
    median, high = np.percentile([(each.aid, each.aidb) for each in found], [50, 99], axis=0).tolist()
    return Scale(name, Roughness(*median), Roughness(*high), fmean(each.exceeds() for each in found))


def readings_table(by_clip: dict[str, list[Outcome]]) -> Table:
    cells: dict[str, Callable[[Outcome], str]] = {
        "a tenth of": lambda each: each.errors,
        "second step": lambda each: each.second_step,
        "gain (dB)": lambda each: show(each.gain_db, "+.2f"),
        "its share (dB)": lambda each: show(each.step_gain_db, "+.2f"),
        "moves": lambda each: f"{each.moved.mean:.1%}",
        "nearer": lambda each: show(each.nearer_mb, "+.2f"),
        "exact": lambda each: f"{each.exact.mean:.0%}",
    }
    rows = [
        [clip, *(cell(each) for cell in cells.values())] for clip, found in by_clip.items() for each in found
    ]
    note = (
        "Gains are over no concealment, and the second step's share is over the syntax checks alone. "
        f"Nearer is in macroblocks, to a slice's first error. '{TOLD}' is a ceiling, not a receiver."
    )
    return Table("The readings of the paper's errors and thresholds", ["clip", *cells], rows, note)


def scale_table(by_clip: dict[str, list[Scale]]) -> Table:
    rows = [
        [
            clip,
            each.macroblocks,
            f"{each.median.aid:.1f} / {each.percentile_99.aid:.1f}",
            f"{each.median.aidb:.1f} / {each.percentile_99.aidb:.1f}",
            f"{each.share_over:.1%}",
        ]
        for clip, found in by_clip.items()
        for each in found
    ]
    columns = ["clip", "macroblocks", "AID", "AIDB", "over {:g} or {:g}".format(*THRESHOLDS)]
    note = "Median / 99th percentile. Damaged: the last before a syntax error, if it follows the true one."
    return Table("The scale of the second step's measures", columns, rows, note)
