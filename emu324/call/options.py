"""How a call is run and watched. None of this changes what happens in it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from emu324.call.cache import MediaCache
from emu324.controls import Controls
from emu324.events import Listener


@dataclass(frozen=True, slots=True)
class RunOptions:
    folder: Path | None = None
    """Where summary.json and the history go."""
    keep: bool = False
    baseline: bool = False
    """Whether to run FFmpeg beside our receiver, for the frames' `baseline`."""
    listener: Listener | None = None
    controls: Controls = field(default_factory=Controls)
    cache: MediaCache | None = None
    heartbeat: Callable[[float], None] | None = None
    """Told the time on the bearer five times in each of its seconds: cheaper than a listener."""
    sound: bool = False
    """Whether the listener is sent the received sound."""
    checked: bool = True
    """Whether to make findings even with no expectation of them; it takes a second demultiplexer."""

    @property
    def is_watched(self) -> bool:
        """An unwatched call skips the running totals and the history, for speed."""
        return self.folder is not None or self.listener is not None

    def kept(self, stream: str) -> Path | None:
        return self.folder / stream if self.keep and self.folder is not None else None
