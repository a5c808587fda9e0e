"""A run's results folder.

A run writes into a hidden folder inside it and moves the files out when all are whole, summary.json
last. So a full disk or a kill leaves earlier results as they were, and a summary means a whole run.
"""

import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from emu324.errors import InputError

SUMMARY = "summary.json"
JOURNAL = "journal.sqlite"
# In the folder that `--keep` gives each stream.
SOURCE, RECEIVED = "source.y4m", "received.y4m"
SOUND = "audio.wav"
FRAME_TABLE = "frames.csv"

_STAGING = ".unfinished"
_LISTING = ".files"
"""Names the files beyond the usual ones, so that a later run can replace exactly those."""
_RESULTS = (
    SUMMARY,
    "report.html",
    "history.json",
    "moments.npz",
    "call.pcap",
    "calls.csv",
    "junit.xml",
    JOURNAL,
)


@contextmanager
def results_folder(
    out: str | Path | None, *, force: bool = False, keep: bool = False
) -> Iterator[Path | None]:
    """Claims a folder and yields the place to write to; with no folder, yields None.

    The files are published if the block ends without an error, and dropped otherwise.
    """
    if out is None:
        if keep:
            raise InputError("--keep needs --out, a folder to keep the files in")
        yield None
        return
    folder = Path(out)
    with locked(folder):
        if not force:
            refuse_earlier_results(folder)
        staging = folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _publish(staging, folder, force)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder and keeps other runs out. The lock ends with the process, however that ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder for results")
    with ExitStack() as stack:
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(_remove_if_empty, folder)
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}") from None
        yield


def refuse_earlier_results(folder: Path) -> None:
    for name in _RESULTS:
        if (folder / name).exists():
            raise InputError(f"{folder} already holds results ({name}); choose another folder or add --force")


def remove_results(folder: Path) -> None:
    """Removes an earlier run's files, and leaves whatever else the user keeps there."""
    listing = folder / _LISTING
    written = listing.read_text(encoding="utf-8").splitlines() if listing.is_file() else []
    for name in (*_RESULTS, f"{JOURNAL}-wal", f"{JOURNAL}-shm", *written, _LISTING):
        path = folder / name
        if path.parent.resolve().is_relative_to(folder.resolve()) and path.is_file():
            path.unlink()
            if path.parent != folder:
                _remove_if_empty(path.parent)


def list_as_results(folder: Path, names: Iterable[str]) -> None:
    """For a run that writes as it goes: `remove_results` will take these too."""
    with (folder / _LISTING).open("a", encoding="utf-8") as listing:
        listing.writelines(f"{name}\n" for name in names)


def write_json(path: Path, content: dict[str, Any], *, indent: int | None = 1) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content, indent=indent, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text)


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A text file that takes the place of `path` in one step, or not at all."""
    with (
        stand_in_for(path) as unfinished,
        unfinished.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


@contextmanager
def stand_in_for(path: Path) -> Iterator[Path]:
    """A hidden name to write to, which becomes `path` if the block ends without an error."""
    unfinished = path.parent / f".{path.name}.unfinished"
    try:
        yield unfinished
        unfinished.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        unfinished.unlink(missing_ok=True)


def _publish(staging: Path, folder: Path, force: bool) -> None:
    files = sorted(path.relative_to(staging) for path in staging.rglob("*") if path.is_file())
    if extras := [f"{file.as_posix()}\n" for file in files if str(file) not in _RESULTS]:
        write_text(staging / _LISTING, "".join(extras))
        files.append(Path(_LISTING))
    if force:
        remove_results(folder)
    for file in sorted(files, key=lambda file: str(file) == SUMMARY):
        target = folder / file
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.exists() and not force:
            _set_aside(target)
        (staging / file).replace(target)


def _set_aside(path: Path) -> None:
    """A file of the user's that happens to have one of our names is kept under a new one."""
    names = (path.with_name(f"{path.name}.~{number}~") for number in count(1))
    path.rename(next(name for name in names if not name.exists()))


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
