"""Numbered images as one source: `frame%04d.png`, `frame*.png`, or the folder that holds them."""

import re
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

from codec.errors import MediaError

_COUNTER = re.compile(r"%(\d{0,2})d")
_SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".bmp",
    ".tif",
    ".tiff",
    ".webp",
    ".ppm",
    ".pgm",
    ".pnm",
    ".tga",
    ".jp2",
)


def names_images(path: Path) -> bool:
    """A file of that very name is only ever that file."""
    return path.is_dir() or (
        not path.exists() and re.search(rf"{_COUNTER.pattern}|[*?[]", path.name) is not None
    )


def files_of(path: Path) -> list[Path]:
    """The images that a name stands for, in order; or just the file. All lie under `path.parent`."""
    if not names_images(path):
        return [path]
    folder = path if path.is_dir() else path.parent
    try:
        names = [file.name for file in folder.iterdir() if file.is_file() and not file.name.startswith(".")]
    except OSError as error:
        raise MediaError(f"{folder}: {error.strerror}") from None
    if path.is_dir():
        names = _one_series([name for name in names if name.lower().endswith(_SUFFIXES)], path)
    elif counter := _COUNTER.search(path.name):
        names = _counted(names, counter, path)
    else:
        names = [name for name in names if fnmatchcase(name, path.name)]
        if stranger := next((name for name in names if not name.lower().endswith(_SUFFIXES)), None):
            raise MediaError(f"{path} matches {stranger}, which is not an image")
    if not names:
        raise MediaError(f"{path} is a folder with no images" if path.is_dir() else f"{path}: no such files")
    return [folder / name for name in sorted(names, key=_by_number)]


def _by_number(name: str) -> tuple[list[str | int], str]:
    """So that 9 comes before 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))], name


def _one_series(names: list[str], folder: Path) -> list[str]:
    series = sorted({re.sub(r"\d+", "*", name) for name in names})
    if len(series) > 1:
        raise MediaError(f"{folder} holds several series of images; name one, such as {folder / series[0]}")
    return names


def _counted(names: list[str], counter: re.Match[str], path: Path) -> list[str]:
    before, after = path.name[: counter.start()], path.name[counter.end() :]
    found = (re.fullmatch(f"{re.escape(before)}([0-9]+){re.escape(after)}", name) for name in names)
    width = int(counter[1] or 0)
    numbered = {int(each[1]): each[0] for each in found if each and each[1] == str(int(each[1])).zfill(width)}
    for number, following in pairwise(sorted(numbered)):
        if following != number + 1:
            raise MediaError(f"{path} lacks number {number + 1}; {before}*{after} plays those that there are")
    return list(numbered.values())
