"""The part of a soak's report that is about its device."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from emu324.errors import InputError
from emu324.showing.figures import UNKNOWN, figure
from emu324.showing.markup.charts import Axis, Chart, Point, Series, covering_axis
from emu324.showing.night import TIMES, clock_time, explanation, share
from emu324.showing.report.images import picture_address
from emu324.stored.history import MOMENTS
from emu324.stored.reading import file_within
from emu324.stored.soak import DeviceSummary, NotableCall, Period

_MOST_TICKS = 5
_Reader = Callable[[Period], float | None]


def _time(name: str, rank: str) -> _Reader:
    return lambda period: getattr(period.times.get(name), rank, None)


def _figure(name: str, which: str = "mean", scale: float = 1.0) -> _Reader:
    return lambda period: scale * getattr(period.figures[name], which) if name in period.figures else None


def _percent(count: Callable[[Period], int]) -> _Reader:
    return lambda period: 100 * count(period) / period.judged if period.judged else None


def _ranks(name: str) -> dict[str, _Reader]:
    return {"median": _time(name, "p50"), "90th percentile": _time(name, "p90"), "worst": _time(name, "max")}


# Each chart's title, the least span of its axis, and its curves.
_CHARTS: tuple[tuple[str, float, dict[str, _Reader]], ...] = (
    (
        "Calls, %",
        10,
        {
            "did not pass": _percent(lambda period: period.faults - period.our_faults),
            "not set up": _percent(lambda period: period.judged - period.set_up),
            "dropped": _percent(lambda period: period.dropped),
        },
    ),
    (
        "Luma PSNR, dB",
        4,
        {
            "mean": _figure("psnr_y"),
            "5th percentile of frames": _figure("psnr_y_p5"),
            "worst call": _figure("psnr_y", "min"),
        },
    ),
    ("Frozen in a call, s", 1, {"mean": _figure("freeze_s"), "worst call": _figure("freeze_s", "max")}),
    ("Frames a second", 5, {"mean": _figure("fps"), "worst call": _figure("fps", "min")}),
    ("Speech, STOI", 0.1, {"mean": _figure("stoi"), "worst call": _figure("stoi", "min")}),
    (
        "Sound lost, %",
        1,
        {"mean": _figure("audio_loss", scale=100), "worst call": _figure("audio_loss", "max", 100)},
    ),
    ("Set-up, s", 1, _ranks("setup_s")),
    ("First picture, s", 1, _ranks("first_picture_s")),
    ("Our own lag, ms", 100, _ranks("max_lag_ms")),
)
_FROM_THEIR_LOWEST = ("Luma PSNR, dB", "Speech, STOI")


def night_values(device: DeviceSummary) -> dict[str, Any]:
    whole = device.whole
    return {
        "tiles": _tiles(whole),
        "charts": [chart for each in _CHARTS if (chart := _chart(device.periods, *each))],
        "causes": [(each, explanation(each.cause)) for each in device.causes],
        "times": [
            [label, *(figure(value, form) for value in (ranks.p50, ranks.p90, ranks.p99, ranks.max))]
            for name, (label, form) in TIMES.items()
            if (ranks := whole.times.get(name))
        ],
        "clock_time": clock_time,
    }


def worst_frames(folder: Path, calls: Sequence[NotableCall]) -> dict[str, dict[str, Any]]:
    """By the name of each call's still."""
    if (path := file_within(folder, MOMENTS)) is None:
        return {}
    try:
        with np.load(path) as arrays:
            return {
                name: {part: picture_address(arrays[f"{name} {part}"]) for part in ("source", "received")}
                | dict(zip(("bearer_s", "psnr_y"), arrays[f"{name} about"].tolist(), strict=True))
                for call in calls
                if (name := call.still) and f"{name} about" in arrays
            }
    except (BadZipFile, EOFError, KeyError, ValueError):
        raise InputError(f"{path} is damaged, or from another run") from None


def _tiles(whole: Period) -> list[tuple[str, str, str]]:
    tiles = [
        ("Set up", share(whole.set_up, whole.judged), f"{whole.set_up:,} of {whole.judged:,} calls"),
        ("Dropped", share(whole.dropped, whole.set_up), f"{whole.dropped:,} of those"),
    ]
    for name, label in (("setup_s", "Set-up"), ("first_picture_s", "First picture")):
        if ranks := whole.times.get(name):
            tiles.append((label, f"{ranks.p50:.2f} s", f"median; worst {ranks.max:.2f} s"))
    if psnr := whole.figures.get("psnr_y"):
        tiles.append(("Luma PSNR", f"{psnr.mean:.1f} dB", f"worst call {psnr.min:.1f} dB"))
    if frozen := whole.figures.get("freeze_s"):
        tiles.append(("Frozen in a call", f"{frozen.mean:.2f} s", f"worst call {frozen.max:.2f} s"))
    return tiles


def _chart(
    periods: Sequence[Period], title: str, least_span: float, curves: dict[str, _Reader]
) -> Chart | None:
    series: list[Series] = []
    for tone, (label, read) in enumerate(curves.items()):
        points: list[Point] = [(place, read(period)) for place, period in enumerate(periods)]
        # With one call to a point, the mean and the worst are one curve.
        if all(points != each.points for each in series):
            series.append(Series(label, tone, points))
    values = [value for each in series for _, value in each.points if value is not None]
    if not any(values) or len(periods) < 2:
        return None
    every = -(-len(periods) // _MOST_TICKS)
    ticks = [(place, clock_time(period.started_at) or UNKNOWN) for place, period in enumerate(periods)]
    x = Axis(-0.5, len(periods) - 0.5, ticks[::every])
    return Chart(
        title, x, covering_axis(values if title in _FROM_THEIR_LOWEST else [0, *values], least_span), series
    )
