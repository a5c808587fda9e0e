"""Finds the line of a user's own code that is to blame."""

import sys
import sysconfig
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from traceback import walk_tb
from types import FrameType
from typing import Any, NamedTuple

MAX_WATCHED_LINES = 200_000
"""Some seconds of watching."""

_PACKAGES = ("h223", "codec", "channel", "receiver", "scenarios", "emu324")
_OURS = tuple(Path(__file__).parents[2] / package for package in _PACKAGES)


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def place_of_error(error: BaseException, home: str) -> Place | None:
    """The innermost line that is the user's, though the error may come from a library that it called.

    `home` is a file that is known to be theirs.
    """
    if isinstance(error, SyntaxError) and error.filename and _is_users(error.filename, home):
        return Place(error.filename, error.lineno or 1)
    places = [Place(frame.f_code.co_filename, line) for frame, line in walk_tb(error.__traceback__)]
    return next((place for place in reversed(places) if _is_users(place.file, home)), None)


def in_words(error: BaseException) -> str:
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return f"{type(error).__name__}: {text}".removesuffix(": ")


def first_line_after_which(
    happened: Callable[[], object], run: Callable[[], object], home: str
) -> Place | None:
    """Steps through `run`, and returns the user's line that made `happened` true."""
    watcher, earlier = _Watcher(happened, home), sys.gettrace()
    sys.settrace(watcher.enter)
    try:
        with suppress(Exception, SystemExit):
            run()
    finally:
        sys.settrace(earlier)
    return watcher.culprit


def is_installed(file: str) -> bool:
    """Whether it is Python's own, ours or an installed package's."""
    path = Path(file)
    standard = Path(sysconfig.get_path("stdlib"))
    in_packages = "site-packages" in path.parts or "dist-packages" in path.parts
    return in_packages or any(path.is_relative_to(folder) for folder in (standard, *_OURS))


@lru_cache(maxsize=256)
def _is_users(file: str, home: str) -> bool:
    """Frozen, generated and compiled code have no absolute path. The user's may itself be installed."""
    path, folder = Path(file), Path(home).parent
    in_their_package = path.is_relative_to(folder) and (folder / "__init__.py").exists()
    return file == home or (path.is_absolute() and (in_their_package or not is_installed(file)))


class _Watcher:
    def __init__(self, happened: Callable[[], object], home: str) -> None:
        self.culprit: Place | None = None
        self._happened, self._home = happened, home
        self._running: Place | None = None
        self._lines = 0

    def enter(self, frame: FrameType, event: str, argument: object) -> Any:
        return self._step if _is_users(frame.f_code.co_filename, self._home) else None

    def _step(self, frame: FrameType, event: str, argument: object) -> Any:
        self._lines += 1
        if self._happened():
            self.culprit = self._running
        if self.culprit is not None or self._lines > MAX_WATCHED_LINES:
            sys.settrace(None)
            return None
        # After a return, the rest of the caller's line runs without an event of its own.
        running: FrameType | None = frame.f_back if event == "return" else frame
        while running is not None and not _is_users(running.f_code.co_filename, self._home):
            running = running.f_back
        if running is not None:
            self._running = Place(running.f_code.co_filename, running.f_lineno)
        return self._step
