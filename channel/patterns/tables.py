"""One column of a table in text: CSV, or cells parted by tabs, semicolons, bars or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from channel.patterns.unreadable import UnreadableError, choose_column, quoted

Row = tuple[int, list[str]]
"""With the number of its line."""

_DELIMITERS = ("\t", ";", "|", ",", " ")
"""The later ones also occur inside cells, as decimal commas and in dates."""
_SAMPLE_ROWS = 1000
_WORDS = {"false": 0, "true": 1, "no": 0, "yes": 1, "falsch": 0, "wahr": 1, "faux": 0, "vrai": 1}
_FLAG = re.compile(r"\+?([01])(?:[.,]0*)?(?:e[+-]?0+)?")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?")
_SHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_MISSING = re.compile(rf"(?i)|-|n/?a|nan|null|none|[+-]?inf(?:inity)?|{_SHEET_ERROR}")
COMMENT = re.compile(rf"(?!{_SHEET_ERROR})#[^\r\n]*")


def table_column(text: str, wanted: str | None) -> tuple[str, NDArray[np.bool_]]:
    """The column's name, or else its number, and where it holds 1."""
    delimiter = _find_delimiter(text)
    rows = _rows(text, delimiter)
    sample = list(islice(rows, _SAMPLE_ROWS))
    first = _first_of_data([cells for _, cells in sample])
    before, sample = sample[:first], sample[first:]
    if len(sample) == 1 and not before and wanted is None:
        sample = [(line, [cell]) for line, cells in sample for cell in cells if cell]
    width = len(sample[0][1])
    # A title may stand above the header, and NumPy writes the header as a comment.
    header = before[-1][1] if before else _last_comment(text, delimiter)
    header = header if len(header) == width else [""] * width
    names = [name or str(place) for place, name in enumerate(header, 1)]
    # A column with a stray value still counts, or that value would make us choose another in silence.
    flags_in = Counter(
        place for _, cells in sample for place, cell in enumerate(cells[:width]) if _flag(cell) is not None
    )
    place = choose_column(
        names, sorted(each for each in flags_in if 2 * flags_in[each] > len(sample)), wanted
    )
    flags = bytearray()
    for line, cells in chain(sample, rows):
        if len(cells) <= place or any(cells[width:]):
            raise UnreadableError(f"line {line} does not have {width} cells, as line {sample[0][0]} has")
        if (flag := _flag(cells[place])) is None:
            where = f" in column {quoted(names[place])}" if width > 1 else ""
            raise UnreadableError(
                f"line {line} has {quoted(cells[place])}{where}, where only 0 and 1 may stand"
            )
        flags.append(flag)
    return names[place] if any(header) or width > 1 else "", np.frombuffer(flags, np.bool_)


def table_width(text: str) -> int:
    """The number of cells in each line, if they are single digits and the first lines agree on it; else 0."""
    rows = [[cell for cell in cells if cell] for _, cells in islice(_rows(text, _find_delimiter(text)), 100)]
    # The last line may have been cut short.
    widths = {len(cells) for cells in (rows[:-1] if len(rows) > 2 else rows)}
    is_table = len(rows) > 1 and len(widths) == 1 and all(len(cell) == 1 for row in rows for cell in row)
    return widths.pop() if is_table else 0


def _find_delimiter(text: str) -> str:
    """The first that parts most lines. A single column gets one that it does not hold."""
    lines = [line.partition(" #")[0].strip(" ") for line in text[: 1 << 16].splitlines()[:_SAMPLE_ROWS]]
    lines = [re.sub('"[^"]*"', "x", line) for line in lines if line and not line.startswith("#")]
    return next((each for each in _DELIMITERS if 2 * sum(each in line for line in lines) > len(lines)), "\0")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without comments, and without the empty rows that spreadsheets leave."""
    file = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    lines = ("" if COMMENT.match(line.lstrip()) else line.strip(" \n\x1a") for line in file)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) or row == [""]:
                yield reader.line_num, cells
    except csv.Error:
        raise UnreadableError(f"line {reader.line_num} is not a row of a table") from None


def _last_comment(text: str, delimiter: str) -> list[str]:
    comments = re.match(r"(?:\s*#([^\r\n]*))+", text[: 1 << 16])
    return next(_rows(comments[1], delimiter), (0, []))[1] if comments else []


def _first_of_data(rows: list[list[str]]) -> int:
    """Titles and the header come before it. A spoilt first row must not pass for either."""
    first = next((place for place, cells in enumerate(rows) if any(map(_is_value, cells))), None)
    if first is None:
        raise UnreadableError("it has no 0 or 1")
    if not (first and len(rows[first - 1]) == len(rows[first]) and all(rows[first - 1])):
        first += _is_header(rows[first : first + 2])
    while first and (
        all(map(_MISSING.fullmatch, rows[first - 1]))
        or (first > 1 and len(rows[first - 1]) == 1 and re.search(r"\b[01]$", rows[first - 1][0]))
    ):
        first -= 1
    return first


def _is_header(rows: list[list[str]]) -> bool:
    """Of the first of two rows, which has a number in it. pandas numbers the columns that have no name."""
    if len(rows) < 2:
        return False
    first, second = rows
    return first == ["", *map(str, range(len(first) - 1))] or any(
        _is_value(below) and not _is_value(cell) and not _MISSING.fullmatch(cell) and not cell[-1].isdigit()
        for cell, below in zip(first, second, strict=False)
    )


def _is_value(cell: str) -> bool:
    return _flag(cell) is not None or _NUMBER.fullmatch(cell.lower()) is not None


@lru_cache(64)
def _flag(cell: str) -> int | None:
    number = _FLAG.fullmatch(cell.lower())
    return int(number[1]) if number else _WORDS.get(cell.lower())
