"""Reads pattern files. Several formats have no header, so one is guessed only where it is beyond doubt."""

import codecs
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from channel.errors import ChannelError
from channel.models.pattern_options import BitOrder, PatternFormat, PatternUnit, PlainFormat, Polarity
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import G192_SYMBOLS, Pattern
from channel.patterns.tables import COMMENT, table_column, table_width
from channel.patterns.unreadable import MAX_FILE_OCTETS, UnreadableError, quoted, require_within_limit
from codec import signatures
from h223.alignment import mirror

NOISE_RATES = (0.25, 0.75)
"""Any file reads as packed bits. One with about as many ones as zeros is more likely something else."""

Patterns = dict[str, Pattern]

_READ_OCTETS = 1 << 16
_SEPARATORS = " \t\r\n,;\x1a"
_STRANGER = re.compile(f"[^01{_SEPARATORS}]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_G192_GOOD_BYTES = (b"\x7f", b"\x21")
_RUN_OF_DIGITS = re.compile(r"\s*[01]{2}[^\s,;|]*[ \t]*(?:[\r\n]|$)")
_WRAPPED_CELLS = 10
"""Lines with this many digits or more are one series, wrapped; narrower ones may be a table's rows."""
_TABLE_SUFFIXES = (".csv", ".tsv")
_MEANS_GOOD = re.compile(
    r"(?i)(?:.*\.)?(?:is.?)?(?:received|recv|rx|ok|good|success|delivered|arrived|valid)"
)
_ARRAY_FORMATS: dict[str, PatternFormat] = {
    signatures.NPY: "npy",
    signatures.ZIP: "npz",
    signatures.MATLAB_4: "mat",
    signatures.MATLAB_5: "mat",
    signatures.HDF5: "hdf5",
}


def load_patterns(settings: ChannelSettings) -> Patterns:
    """The files that the settings name, by key. The result can be pickled and sent to another machine."""
    patterns = {}
    if settings.pattern is not None:
        patterns["pattern"] = read_pattern(
            settings.pattern,
            settings.pattern_format,
            settings.pattern_unit,
            settings.pattern_bit_order,
            settings.pattern_polarity,
            settings.pattern_column,
        )
    if settings.loss_pattern is not None:
        hint = "it as channel.pattern, with channel.pattern_"
        patterns["loss_pattern"] = read_pattern(settings.loss_pattern, unit="blocks", option_prefix=hint)
    return patterns


def read_pattern(
    path: Path,
    file_format: PatternFormat | None = None,
    unit: PatternUnit | None = None,
    bit_order: BitOrder = "lsb",
    polarity: Polarity | None = None,
    column: str | None = None,
    option_prefix: str = "channel.pattern_",
) -> Pattern:
    """`option_prefix` is how the user spells the options, for the message that refuses an ambiguous file."""
    try:
        data = _read_file(path)
        found = file_format or _guess_format(data, column is not None, path.suffix.lower() in _TABLE_SUFFIXES)
        pattern = _parse(data, found, unit, bit_order, column)
        if (
            file_format is None
            and pattern.format == "packed"
            and NOISE_RATES[0] < pattern.rate < NOISE_RATES[1]
        ):
            raise UnreadableError(f"as packed bits it would hit {pattern.rate:.0%}", "format", "packed")
        return _apply_polarity(pattern, polarity)
    except UnreadableError as error:
        advice = (
            f"; to use it anyway, set {option_prefix}{error.option} to {error.choices}"
            if error.option
            else ""
        )
        raise ChannelError(f"cannot use {path} as a pattern: {error.problem}{advice}") from None


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # One `read` up to the limit would allocate the limit, however short the file.
            chunks = iter(partial(file.read, _READ_OCTETS), b"")
            data = b"".join(islice(chunks, MAX_FILE_OCTETS // _READ_OCTETS + 1))
    except OSError as error:
        raise UnreadableError(error.strerror or str(error)) from None
    require_within_limit(len(data))
    if not data:
        raise UnreadableError("it is empty")
    return data


def _guess_format(data: bytes, has_columns: bool, is_named_as_table: bool) -> PatternFormat:
    if known := signatures.known_format(data):
        if known not in _ARRAY_FORMATS:
            raise UnreadableError(
                f"it is {known}, and patterns are read from CSV, NumPy, MATLAB, HDF5 and headerless files",
                "format",
                "packed, if it only begins like one",
            )
        return _ARRAY_FORMATS[known]
    if _g192_flags(data, "g192"):
        return "g192"
    if _g192_flags(data, "g192-bytes"):
        return "g192-bytes"
    if b"\x01" in data and not data.translate(None, b"\x00\x01"):
        raise UnreadableError(
            "its bytes, all 0 or 1, may each be one position or eight", "format", "unpacked or packed"
        )
    if not _CONTROL.search(text := _decode_text(data)) and data.count(0xFF) < len(data) / 2:
        return "csv" if has_columns else _guess_text_format(text, is_named_as_table)
    if kind := _bare_floats(data):
        raise UnreadableError(
            f"it seems to be bare {kind} values; save them with numpy.save", "format", "packed"
        )
    # Words hold a good symbol in every other byte; a true packed pattern has almost none.
    if any(data.count(symbol) > len(data) / 4 for symbol in _G192_GOOD_BYTES):
        raise UnreadableError("it looks like G.192, but holds other symbols too", "format", "packed")
    return "packed"


def _guess_text_format(text: str, is_named_as_table: bool) -> PatternFormat:
    bare = COMMENT.sub("", text)
    if _STRANGER.search(bare):
        return "ascii" if _RUN_OF_DIGITS.match(bare) else "csv"
    width = table_width(bare)
    if width > 1 and (is_named_as_table or width < _WRAPPED_CELLS):
        raise UnreadableError(
            f"it has {width} columns of 0 and 1",
            "column",
            "the number of one, or the format to ascii to read them all, line by line",
        )
    return "ascii"


def _bare_floats(data: bytes) -> str | None:
    for kind in map(np.dtype, ("<f8", ">f8", "<f4", ">f4")):
        if len(data) % kind.itemsize == 0:
            words = np.frombuffer(data, f"u{kind.itemsize}")
            if words.any() and ((words == 0) | (words == np.ones(1, kind).view(words.dtype))).all():
                return str(kind.name)
    return None


def _parse(
    data: bytes, file_format: PatternFormat, unit: PatternUnit | None, bit_order: BitOrder, column: str | None
) -> Pattern:
    if column is not None and file_format in get_args(PlainFormat):
        raise UnreadableError(f"the {file_format} format has no columns, so none is {quoted(column)}")
    if file_format == "packed":
        return Pattern(
            mirror(data) if bit_order == "msb" else data, 8 * len(data), unit or "bits", file_format
        )
    natural_unit: PatternUnit = "blocks"
    if file_format == "ascii":
        flags = _ascii_flags(data)
    elif file_format == "csv":
        column, flags = table_column(_decode_text(data), column)
    elif file_format in _ARRAY_FORMATS.values():
        from channel.patterns.arrays import array_column

        column, flags = array_column(data, file_format, column)
    elif file_format == "unpacked":
        if data.translate(None, b"\x00\x01"):
            raise UnreadableError("it has bytes other than 0 and 1")
        flags, natural_unit = np.frombuffer(data, np.bool_), "bits"
    elif found := _g192_flags(data, file_format):
        flags, natural_unit = found
    else:
        raise UnreadableError(f"it has symbols that the {file_format} format does not")
    packed = np.packbits(flags, bitorder="little").tobytes()
    return Pattern(packed, len(flags), unit or natural_unit, file_format, column or "")


def _g192_flags(data: bytes, file_format: PatternFormat) -> tuple[NDArray[np.bool_], PatternUnit] | None:
    layouts, keep = (("<u2", ">u2"), 0xFFFF) if file_format == "g192" else (("u1",), 0xFF)
    if file_format == "g192" and len(data) % 2:
        return None
    for layout in layouts:
        symbols = np.frombuffer(data, layout)
        for unit, (good, hit) in G192_SYMBOLS.items():
            flags = symbols == hit & keep
            if (flags | (symbols == good & keep)).all():
                return flags, unit
    return None


def _decode_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if zeros and not zeros.strip(b"\x00"):
            return data.decode(encoding, "replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")
    # Only comments and headings hold anything but ASCII, so the code page hardly matters.
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _ascii_flags(data: bytes) -> NDArray[np.bool_]:
    text = COMMENT.sub("", _decode_text(data))
    if stranger := _STRANGER.search(text):
        line = text.count("\n", 0, stranger.start()) + 1
        raise UnreadableError(f"line {line} has {stranger[0]!r}, where only 0 and 1 may stand")
    digits = text.encode("ascii").translate(None, _SEPARATORS.encode())
    if not digits:
        raise UnreadableError("it has no 0 or 1")
    flags: NDArray[np.bool_] = np.frombuffer(digits, np.uint8) == ord("1")
    return flags


def _apply_polarity(pattern: Pattern, polarity: Polarity | None) -> Pattern:
    if polarity is None and pattern.rate > 0.5 and not pattern.format.startswith("g192"):
        problem = f"{pattern.rate:.0%} of it is 1, which may mean good here"
        raise UnreadableError(problem, "polarity", "inverted (1 is good) or normal")
    if polarity is None and _MEANS_GOOD.fullmatch(pattern.column):
        problem = f"in a column named {quoted(pattern.column)}, 1 may mean good"
        raise UnreadableError(problem, "polarity", "inverted (1 is good) or normal")
    if polarity != "inverted":
        return pattern
    inverted = ~np.frombuffer(pattern.packed, np.uint8)
    inverted[-1] &= 0xFF >> -pattern.length % 8
    return replace(pattern, packed=inverted.tobytes())
