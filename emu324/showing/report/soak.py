"""The report of a soak: curves with confidence bands, a table of cases, and the worst seeds."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emu324.showing.figures import UNKNOWN
from emu324.showing.markup.charts import Axis, Chart, Point, Series, covering_axis
from emu324.showing.report.night import night_values, worst_frames
from emu324.showing.report.verdict import Verdict
from emu324.stored.estimates import Estimate
from emu324.stored.folder import SUMMARY
from emu324.stored.reading import read_record
from emu324.stored.soak import CaseSummary, SoakSummary, compared_key

MOST_CASES = 200
MOST_CHART_GROUPS = 12
_MOST_SERIES = 6
_MOST_TICKS = 6
_LONGEST_TICK_LABEL = 14

_GAIN = "gain_db"
# A figure's heading, and its format.
_FIGURES = {
    "psnr_y": ("Luma PSNR, dB", ".2f"),
    _GAIN: ("Gain, dB", "+.2f"),
    "psnr_y_p5": ("5th percentile, dB", ".2f"),
    "psnr_u": ("Cb, dB", ".2f"),
    "psnr_v": ("Cr, dB", ".2f"),
    "false_colour": ("Share of frames with false colour", ".1%"),
    "delay_ms": ("Delay, ms", ".0f"),
    "freeze_s": ("Frozen, s", ".2f"),
    "recovery_s_mean": ("Recovery, s", ".2f"),
    "audio_loss": ("Audio lost", ".1%"),
    "stoi": ("Speech, STOI", ".3f"),
    "setup_s": ("Set-up, s", ".2f"),
    "first_picture_s": ("First picture, s", ".2f"),
}
_CHARTED = ("psnr_y", _GAIN, "psnr_y_p5", "false_colour", "freeze_s", "recovery_s_mean", "stoi")


def page_values(folder: Path, _kind: str) -> dict[str, Any]:
    summary = read_record(folder / SUMMARY, SoakSummary)
    cases = summary.cases[:MOST_CASES]
    figures = [name for name in _FIGURES if any(_estimate(case, name) for case in cases)]
    return {
        "title": summary.scenario.get("name"),
        "summary": summary,
        "verdict": _verdict(summary),
        "night": summary.device and night_values(summary.device),
        "stills": worst_frames(folder, summary.worst) if summary.device else {},
        "chart_groups": _chart_groups(summary),
        "columns": ["Calls", "Not passed", *(_FIGURES[name][0] for name in figures)],
        "rows": [
            [", ".join(case.keys.values()) or "all", case.calls, case.faults]
            + [_with_interval(_estimate(case, name), _FIGURES[name][1]) for name in figures]
            for case in cases
        ],
    }


def _verdict(summary: SoakSummary) -> Verdict:
    detail = f"{summary.call_s:,.0f} s of call time."
    gains = defaultdict(list)
    for case in summary.cases:
        if case.gain_db is not None:
            gains[case.keys.get(compared_key(summary.sweeps))].append(case.gain_db.mean)
    if gains:
        means = ", ".join(f"{method} {sum(each) / len(each):+.1f} dB" for method, each in gains.items())
        detail += f" Mean gain over {summary.baseline_method} on the same errors: {means}."
    if summary.status == "interrupted":
        return Verdict(False, f"Interrupted after {summary.calls:,} of {summary.planned:,} calls", detail)
    if faults := summary.calls - summary.statuses.get("passed", 0):
        counts = ", ".join(f"{count:,} {status}" for status, count in summary.statuses.items())
        return Verdict(False, f"{faults:,} of {summary.calls:,} calls did not pass", f"{counts}. {detail}")
    return Verdict(True, f"{summary.calls:,} of {summary.calls:,} calls passed", detail)


def _estimate(case: CaseSummary, name: str) -> Estimate | None:
    return case.gain_db if name == _GAIN else case.figures.get(name)


def _with_interval(estimate: Estimate | None, form: str) -> str:
    return UNKNOWN if estimate is None else estimate.text(form, "\N{NBSP}")


def _chart_groups(summary: SoakSummary) -> list[tuple[str, list[Chart]]]:
    """Along the first swept key, a curve for each method; each value of any further key is a group."""
    compared = compared_key(summary.sweeps)
    keys = sorted(summary.sweeps, key=lambda key: (key == compared, not _is_scale(summary.sweeps[key])))
    if not keys:
        return []
    x_key, series_key = keys[0], keys[-1] if len(keys) > 1 else None
    groups = defaultdict(list)
    for case in summary.cases:
        groups[", ".join(f"{key} = {case.keys.get(key)}" for key in keys[1:-1])].append(case)
    return [
        (name, [chart for figure in _CHARTED if (chart := _chart(summary, cases, figure, x_key, series_key))])
        for name, cases in list(groups.items())[:MOST_CHART_GROUPS]
    ]


def _chart(
    summary: SoakSummary, cases: Sequence[CaseSummary], figure: str, x_key: str, series_key: str | None
) -> Chart | None:
    values = summary.sweeps[x_key]
    labels = summary.sweeps[series_key][:_MOST_SERIES] if series_key else [""]
    known = {
        (case.keys.get(series_key or "", ""), case.keys.get(x_key)): estimate
        for case in cases
        if (estimate := _estimate(case, figure))
    }
    if not any(estimate.mean for estimate in known.values()):
        return None
    is_scale, series = _is_scale(values), []
    for tone, label in enumerate(labels):
        # Unordered values are not joined by lines, so their dots stand side by side.
        nudge = 0 if is_scale else (tone - (len(labels) - 1) / 2) / 10
        found = [
            (place, known[label, value]) for place, value in enumerate(values) if (label, value) in known
        ]
        points: list[Point] = [(place + nudge, each.mean) for place, each in found]
        if points:
            spreads = [each.ci95 or 0.0 for _, each in found]
            series.append(Series(label, tone, points, "line" if is_scale else "dots", spreads))
    ends = [each.mean + sign * (each.ci95 or 0) for each in known.values() for sign in (1, -1)]
    if figure != "psnr_y":
        ends = [0, *(ends if figure == _GAIN else (max(0, end) for end in ends))]
    title = f"Gain over {summary.baseline_method}, dB" if figure == _GAIN else _FIGURES[figure][0]
    return Chart(title, _value_axis(values), covering_axis(ends, least_span=0.1), series, x_key)


def _is_scale(values: Sequence[str]) -> bool:
    return len(values) > 1 and all(value.lstrip(".")[:1].isdigit() for value in values)


def _value_axis(values: Sequence[str]) -> Axis:
    """Evenly spaced and named as the user wrote them, which suits both 1e-4, 1e-3 and 0, 10, 20."""
    every = -(-len(values) // _MOST_TICKS)
    ticks = [(place, Path(value).name[-_LONGEST_TICK_LABEL:]) for place, value in enumerate(values)]
    margin = 0.15 if _is_scale(values) else 0.5
    return Axis(-margin, len(values) - 1 + margin, ticks[::every])
