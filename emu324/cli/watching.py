"""What the commands that run a call or a replay share: the display, Ctrl-C, and the closing table."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rich.console import Console

from emu324.controls import Controls
from emu324.errors import RunError
from emu324.events import Event, Listener
from emu324.showing.console.live import live_display
from emu324.showing.console.tables import plain, print_location, print_summary
from emu324.stored.summary import Summary
from scenarios import Scenario


@dataclass(slots=True)
class Watch:
    console: Console = field(default_factory=Console)
    controls: Controls = field(default_factory=Controls)
    listeners: list[Listener] = field(default_factory=list)
    viewer_line: str | None = None
    """For a terminal to print, after its own address."""

    def listener(self, event: Event) -> None:
        for listener in self.listeners:
            listener(event)


@contextmanager
def watching(
    title: str, duration_s: float | None, viewed: Scenario | None = None, kind: str = "call"
) -> Iterator[Watch]:
    """With `viewed`, the scenario that is about to run, it also serves the viewer."""
    watch = Watch()
    with ExitStack() as stack:
        stack.enter_context(stopping_on_signal(watch.controls.stop))
        if viewed is not None:
            from emu324.showing.viewer.server import Viewer

            viewer = stack.enter_context(
                Viewer(title, viewed, watch.controls, kind.replace("terminal", "call"))
            )
            watch.listeners.append(viewer.listener)
            watch.viewer_line = f"The viewer is at {viewer.address}"
            if kind != "terminal":
                watch.console.print(plain(watch.viewer_line), soft_wrap=True)
        watch.listeners.append(stack.enter_context(live_display(watch.console, title, duration_s)))
        yield watch


@contextmanager
def stopping_on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM asks the run to stop and keep its results. A second does not wait."""

    def on_signal(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop()

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, on_signal))
        yield


def close_with(summary: Summary, out: Path | None) -> None:
    """Prints the closing table, then raises whatever gives the run's exit status."""
    console = Console()
    print_summary(console, summary)
    if out is not None:
        print_location(console, out)
    raise_for_outcome(summary.status, summary.fault)


def raise_for_outcome(status: str, fault: str | None) -> None:
    if status == "interrupted":
        raise KeyboardInterrupt
    if fault is not None:
        raise RunError(fault)
