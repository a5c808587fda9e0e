"""A running call in the terminal: a progress bar, the picture as it is received, and the main figures."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.color import Color
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.measure import Measurement
from rich.progress_bar import ProgressBar
from rich.segment import Segment
from rich.style import Style
from rich.table import Table

from codec.encoder import Pixels
from codec.media.conversion import video_frame
from codec.pixels import has_even_sides
from emu324.events import Event, FrameShown, Listener, Progressed
from emu324.showing.console.progress import CALL_LINES_APART_S, LogTimer
from emu324.showing.console.tables import LIVE_ROWS, STREAMS_PER_TABLE, plain, streams_table
from emu324.showing.figures import figure

REFRESHES_PER_S = 5
WIDEST_PICTURE, NARROWEST_PICTURE = 44, 20
"""In characters, each of which shows two pixels, one above the other."""
GAP_COLUMNS = 3


class _Thumbnail:
    def __init__(self, pixels: Pixels, columns: int) -> None:
        frame = video_frame(pixels)
        lines = max(1, round(columns * frame.height / frame.width / 2))
        self._rows = frame.reformat(columns, 2 * lines, "rgb24", interpolation="AREA").to_ndarray().tolist()

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Measurement:
        return Measurement(len(self._rows[0]), len(self._rows[0]))

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        for upper, lower in zip(self._rows[::2], self._rows[1::2], strict=True):
            for top, bottom in zip(upper, lower, strict=True):
                yield Segment("▀", Style.from_color(Color.from_rgb(*top), Color.from_rgb(*bottom)))
            yield Segment.line()


class _Dashboard:
    """Events only replace what it holds. It is drawn in rich's own thread, so it never holds up the call."""

    def __init__(self, console: Console, title: str, duration_s: float | None) -> None:
        self._console, self._title, self._duration_s = console, title, duration_s
        self._progress = Progressed(0.0, "starting", 0.0, [])
        self._frames: dict[str, FrameShown] = {}
        self._columns = WIDEST_PICTURE

    def note(self, event: Event) -> None:
        if isinstance(event, Progressed):
            self._progress = event
        elif isinstance(event, FrameShown) and has_even_sides(event.pixels):
            self._frames[event.stream] = event

    def draw(self) -> RenderableType:
        progress = self._progress
        heading = plain(f"{self._title}: {progress.phase}, {progress.call_s:.1f} s", "bold")
        bar = Table.grid()
        bar.add_row(ProgressBar(self._duration_s, progress.call_s, width=WIDEST_PICTURE))
        if not progress.streams:
            return Group(heading, bar)
        figures = streams_table(progress.streams[:STREAMS_PER_TABLE], LIVE_ROWS)
        panels = Table.grid(padding=(0, GAP_COLUMNS))
        panels.add_row(
            figures, self._picture(progress.streams[0].name, self._console.measure(figures).maximum)
        )
        return Group(heading, bar, "", panels)

    def _picture(self, stream: str, columns_taken: int) -> _Thumbnail | None:
        console, frame = self._console, self._frames.get(stream)
        self._columns = min(
            self._columns, console.width - columns_taken - GAP_COLUMNS, 2 * console.height - 4
        )
        can_draw = console.color_system in ("256", "truecolor") and console.encoding.startswith("utf")
        if frame is None or not can_draw or self._columns < NARROWEST_PICTURE:
            return None
        return _Thumbnail(frame.pixels, self._columns)


class _Log:
    """For output that is not a terminal."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._timer = LogTimer(console, CALL_LINES_APART_S)

    def note(self, event: Event) -> None:
        if isinstance(event, Progressed) and self._timer.take_turn():
            streams = "".join(
                f"; {each.name} {each.video.pictures} pictures, {figure(each.video.psnr_y, '.1f')} dB"
                for each in event.streams
            )
            self._console.print(plain(f"{event.phase} {event.call_s:.1f} s{streams}"), soft_wrap=True)


@contextmanager
def live_display(console: Console, title: str, duration_s: float | None) -> Iterator[Listener]:
    if not console.is_terminal:
        yield _Log(console).note
        return
    dashboard = _Dashboard(console, title, duration_s)
    with Live(
        console=console, get_renderable=dashboard.draw, refresh_per_second=REFRESHES_PER_S, transient=True
    ):
        yield dashboard.note
