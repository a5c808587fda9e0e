"""The three kinds of figure that the papers use. Colours stay apart for colour-blind readers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from codec.encoder import Pixels
from codec.media.conversion import to_rgb
from emu324.stored.estimates import Estimate

COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
MARK_COLOURS = ("#56b4e9", "#e69f00", "#ffffff", "#cc79a7")
MARKERS = "osD^vPX"
MOST_MARKED_POINTS = 30
LEGEND_HEADROOM = 0.3
PANELS_ACROSS = 2
PANEL_INCHES = (4.6, 3.4)
PICTURE_INCHES = 2.5

Series = Mapping[str, Sequence[Estimate | float]]
"""By legend entry. An `Estimate` is drawn with its interval."""


@dataclass(frozen=True, slots=True)
class Chart:
    """Bars if `x` holds names, lines if it holds numbers."""

    title: str
    x: Sequence[float] | Sequence[str]
    series: Series
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True, slots=True)
class Picture:
    title: str
    pixels: Pixels
    marks: Mapping[str, Sequence[tuple[int, int, int]]] = field(default_factory=dict)
    """Squares to outline, as (left, top, side) in pixels, by legend entry."""


def charts(*panels: Chart) -> Figure:
    columns = min(PANELS_ACROSS, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows), layout="constrained")
    for number, chart in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        (_draw_bars if isinstance(chart.x[0], str) else _draw_lines)(axes, chart)
        axes.set_title(chart.title, fontsize=10, parse_math=False)
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label, axisbelow=True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        if len(chart.series) > 1:
            axes.legend(fontsize=8, frameon=False)
    return figure


def pictures(rows: Sequence[Sequence[Picture]]) -> Figure:
    columns = max(map(len, rows))
    figure = Figure(figsize=(PICTURE_INCHES * columns, PICTURE_INCHES * len(rows)), layout="constrained")
    labels = dict.fromkeys(label for row in rows for picture in row for label in picture.marks)
    colours = {label: MARK_COLOURS[index % len(MARK_COLOURS)] for index, label in enumerate(labels)}
    for row_number, row in enumerate(rows):
        for column, picture in enumerate(row):
            axes = figure.add_subplot(len(rows), columns, row_number * columns + column + 1)
            _draw_picture(axes, picture, colours)
    if colours:
        handles = [
            Patch(facecolor=colour, edgecolor="grey", label=label) for label, colour in colours.items()
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    return figure


def _means_and_spreads(values: Sequence[Estimate | float]) -> tuple[np.ndarray, np.ndarray]:
    pairs = [(each.mean, each.ci95 or 0) if isinstance(each, Estimate) else (each, 0) for each in values]
    means, spreads = np.array(pairs, float).T
    return means, spreads


def _draw_bars(axes: Axes, chart: Chart) -> None:
    width = 0.8 / len(chart.series)
    places = np.arange(len(chart.x))
    for index, (label, values) in enumerate(chart.series.items()):
        means, spreads = _means_and_spreads(values)
        centres = places - 0.4 + width * (index + 0.5)
        colour = COLOURS[index % len(COLOURS)]
        axes.bar(centres, means, width, yerr=spreads if spreads.any() else None, label=label, color=colour)
    axes.margins(y=LEGEND_HEADROOM)
    axes.set_xticks(places, [str(name) for name in chart.x], fontsize=8)


def _draw_lines(axes: Axes, chart: Chart) -> None:
    x = np.array(chart.x, float)
    for index, (label, values) in enumerate(chart.series.items()):
        means, spreads = _means_and_spreads(values)
        colour = COLOURS[index % len(COLOURS)]
        marker = MARKERS[index % len(MARKERS)] if len(x) <= MOST_MARKED_POINTS else None
        axes.plot(x, means, label=label, color=colour, marker=marker, markersize=4)
        axes.fill_between(x, means - spreads, means + spreads, color=colour, alpha=0.2, linewidth=0)


def _draw_picture(axes: Axes, picture: Picture, colours: Mapping[str, str]) -> None:
    axes.imshow(to_rgb(picture.pixels), interpolation="nearest")
    axes.set_title(picture.title, fontsize=9, parse_math=False)
    axes.set_axis_off()
    for label, squares in picture.marks.items():
        for left, top, side in squares:
            corner = (left - 0.5, top - 0.5)
            axes.add_patch(Rectangle(corner, side, side, fill=False, edgecolor=colours[label], linewidth=0.9))
