"""Progress of a long run: a bar on a terminal, and elsewhere a line now and then."""

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeRemainingColumn

_FIRST_LINE_S = 2.0
"""A shorter run prints no progress at all."""
CALL_LINES_APART_S = 2.0
BATCH_LINES_APART_S = 10.0


class LogTimer:
    """When to print the next line, by the real clock. Never on a terminal, which has a bar instead."""

    def __init__(self, console: Console, apart_s: float) -> None:
        self._console, self._apart_s = console, apart_s
        self._due_s = console.get_time() + _FIRST_LINE_S

    def take_turn(self) -> bool:
        now_s = self._console.get_time()
        if self._console.is_terminal or now_s < self._due_s:
            return False
        self._due_s = now_s + self._apart_s
        return True


def progress_bar(console: Console, after_bar: ProgressColumn) -> Progress:
    columns = (TextColumn("{task.description}"), BarColumn(), after_bar, TimeRemainingColumn())
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
