"""Reads a run's files back, checking that they are what a run writes."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from emu324.errors import InputError
from emu324.stored.summary import FORMAT
from emu324.version import UNVERSIONED

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Kind:
    kind: str


def read_record(path: Path, record: type[T]) -> T:
    if not path.is_file():
        raise InputError(f"{path.parent} holds no results: {path.name} is missing")
    try:
        content = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not in format {FORMAT}, which this version reads")
    try:
        return TypeAdapter(record).validate_python({"version": UNVERSIONED} | content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path} is damaged: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def file_within(folder: Path, *names: str) -> Path | None:
    """A file that a summary names, if it is there. A folder from elsewhere cannot point outside itself."""
    path = folder.joinpath(*names)
    return path if path.is_file() and path.resolve().is_relative_to(folder.resolve()) else None


def _refuse_constant(name: str) -> float:
    raise ValueError(f"{name} is not a number")
