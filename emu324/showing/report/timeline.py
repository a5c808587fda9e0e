"""A stream's history, as charts and as its worst moments."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from codec.pixels import has_even_sides, picture_size
from emu324.showing.markup.charts import (
    Chart,
    Point,
    Series,
    covering_axis,
    errors_chart,
    exact_axis,
    psnr_chart,
)
from emu324.showing.markup.overlay import MarkedBlock, marked_blocks
from emu324.showing.report.images import picture_address
from emu324.stored.history import Moment, StreamHistory

# Each mark is an element of the page; this is every macroblock of a CIF picture.
_MOST_MARKS = 396
_VISIBLE_LOSS_DB = 0.5
# The mean of a longer step hides the dips, so its worst frame is drawn too.
_LONG_STEP_FRAMES = 10


@dataclass(frozen=True, slots=True)
class Still:
    moment: Moment
    width: int
    height: int
    received: str
    source: str | None
    baseline: str | None
    blocks: Sequence[MarkedBlock]
    tally: Sequence[tuple[str, int]]
    """How many macroblocks have each mark."""


def timeline_charts(history: StreamHistory) -> list[Chart]:
    steps, step_s = history.timeline, history.step_s
    if not steps:
        return []
    x = exact_axis(steps[0].bearer_s, steps[-1].bearer_s + step_s)

    def line(field: str) -> list[Point]:
        return [(step.bearer_s + step_s / 2, getattr(step, field)) for step in steps if step.frames]

    def bars(part: str, whole: str) -> list[Point]:
        points: list[Point] = []
        for step in steps:
            share = getattr(step, part) / max(1, getattr(step, whole))
            points += [(step.bearer_s, share), (step.bearer_s + step_s, None)]
        return points

    freezes = [(s.bearer_s, s.bearer_s + step_s * s.frozen / max(1, s.frames)) for s in steps if s.frozen]
    concealed = bars("concealed", "frames")
    y = covering_axis([0, *(count for _, count in concealed)], least_span=4)
    # A real line's flipped bits cannot be counted, only the SDUs that they spoil.
    is_real_line = any(step.crc_failed for step in steps) and not any(step.bits_flipped for step in steps)
    label, *fields = (
        ("SDUs damaged", "crc_failed", "sdus") if is_real_line else ("bits flipped", "bits_flipped", "bits")
    )
    charts = [
        Chart("Macroblocks concealed per picture", x, y, [Series("", 0, concealed, "bars")]),
        errors_chart(x, bars(*fields), bars("blocks_lost", "blocks"), label),
    ]
    if any(step.refreshed or step.mended_late for step in steps):
        healed = [
            Series("refreshed", 0, bars("refreshed", "frames"), "bars"),
            Series("mended late", 1, bars("mended_late", "frames"), "bars"),
        ]
        y = covering_axis([0, *(count for series in healed for _, count in series.points)], least_span=4)
        charts.insert(1, Chart("Macroblocks healed per picture", x, y, healed))
    if any(step.psnr_y is not None for step in steps):
        lines = [Series("without errors", 2, line("psnr_y_clean")), Series("received", 0, line("psnr_y"))]
        if max(step.frames for step in steps) > _LONG_STEP_FRAMES:
            lines.insert(0, Series("worst frame", 3, line("psnr_y_min")))
        charts.insert(0, psnr_chart(x, lines, freezes))
    return charts


def stills(history: StreamHistory, arrays: Mapping[str, Any], method: str) -> list[Still]:
    """A stream that met no damage has one, to show what it looked like."""
    moments = [moment for moment in history.worst if has_even_sides(arrays[moment.pixels])]
    damaged = [moment for moment in moments if is_damaged(moment)]
    return [_still(moment, arrays, method) for moment in damaged or moments[:1]]


def is_damaged(moment: Moment) -> bool:
    is_worse = (moment.psnr_y_clean or 0) - (moment.psnr_y or 0) >= _VISIBLE_LOSS_DB
    return moment.frozen or moment.verdicts is not None or is_worse


def _still(moment: Moment, arrays: Mapping[str, Any], method: str) -> Still:
    pixels = arrays[moment.pixels]
    source, baseline = (name and picture_address(arrays[name]) for name in (moment.source, moment.baseline))
    verdicts = arrays[moment.verdicts] if moment.verdicts and not moment.frozen else None
    healing = arrays[moment.healing] if moment.healing and not moment.frozen else None
    blocks = marked_blocks(verdicts, moment.reasons, method, healing, picture_size(pixels))[:_MOST_MARKS]
    tally = Counter(block.mark.label for block in blocks).most_common()
    width, height = picture_size(pixels)
    return Still(moment, width, height, picture_address(pixels), source, baseline, blocks, tally)
