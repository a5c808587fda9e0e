"""Reads pattern files. None of the formats has a header, so one is guessed only where it is beyond doubt."""

import codecs
import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from channel.errors import ChannelError
from channel.models.pattern_options import BitOrder, PatternFormat, PatternUnit, Polarity
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import G192_SYMBOLS, Pattern
from h223.alignment import mirror

MAX_FILE_OCTETS = 128 << 20
"""Over four hours of a 64 kbit/s line when packed, and a quarter of an hour as G.192 words."""
NOISE_RATES = (0.25, 0.75)
"""Any file reads as packed bits. One with about as many ones as zeros is more likely something else."""

Patterns = dict[str, Pattern]

_READ_OCTETS = 1 << 16
_COMMENT = re.compile(r"#[^\r\n]*")
_SEPARATORS = " \t\r\n,;\x1a"
_STRANGER = re.compile(f"[^01{_SEPARATORS}]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_G192_GOOD_BYTES = (b"\x7f", b"\x21")


class _UnreadableError(Exception):
    """What is wrong with the content, and the option, if any, that settles it."""

    def __init__(self, problem: str, option: str = "", choices: str = "") -> None:
        self.problem, self.option, self.choices = problem, option, choices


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
    option_prefix: str = "channel.pattern_",
) -> Pattern:
    """`option_prefix` is how the user spells the options, for the message that refuses an ambiguous file."""
    try:
        data = _read_file(path)
        pattern = _parse(data, file_format or _guess_format(data), unit, bit_order)
        if (
            file_format is None
            and pattern.format == "packed"
            and NOISE_RATES[0] < pattern.rate < NOISE_RATES[1]
        ):
            raise _UnreadableError(f"as packed bits it would hit {pattern.rate:.0%}", "format", "packed")
        return _apply_polarity(pattern, polarity)
    except _UnreadableError as error:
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
        raise _UnreadableError(error.strerror or str(error)) from None
    if len(data) > MAX_FILE_OCTETS:
        raise _UnreadableError(f"it is larger than the limit of {MAX_FILE_OCTETS >> 20} MiB")
    if not data:
        raise _UnreadableError("it is empty")
    return data


def _guess_format(data: bytes) -> PatternFormat:
    if _g192_flags(data, "g192"):
        return "g192"
    if _g192_flags(data, "g192-bytes"):
        return "g192-bytes"
    if b"\x01" in data and not data.translate(None, b"\x00\x01"):
        raise _UnreadableError(
            "its bytes, all 0 or 1, may each be one position or eight", "format", "unpacked or packed"
        )
    if not _CONTROL.search(_decode_text(data)) and data.count(0xFF) < len(data) / 2:
        return "ascii"
    # Words hold a good symbol in every other byte; a true packed pattern has almost none.
    if any(data.count(symbol) > len(data) / 4 for symbol in _G192_GOOD_BYTES):
        raise _UnreadableError("it looks like G.192, but holds other symbols too", "format", "packed")
    return "packed"


def _parse(data: bytes, file_format: PatternFormat, unit: PatternUnit | None, bit_order: BitOrder) -> Pattern:
    if file_format == "packed":
        return Pattern(
            mirror(data) if bit_order == "msb" else data, 8 * len(data), unit or "bits", file_format
        )
    natural_unit: PatternUnit
    if file_format == "ascii":
        flags, natural_unit = _ascii_flags(data), "blocks"
    elif file_format == "unpacked":
        if data.translate(None, b"\x00\x01"):
            raise _UnreadableError("it has bytes other than 0 and 1")
        flags, natural_unit = np.frombuffer(data, np.bool_), "bits"
    elif found := _g192_flags(data, file_format):
        flags, natural_unit = found
    else:
        raise _UnreadableError(f"it has symbols that the {file_format} format does not")
    return Pattern(
        np.packbits(flags, bitorder="little").tobytes(), len(flags), unit or natural_unit, file_format
    )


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
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if zeros and not zeros.strip(b"\x00"):
            return data.decode(encoding, "replace")
    # Only comments can hold anything but ASCII, so the code page does not matter.
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _ascii_flags(data: bytes) -> NDArray[np.bool_]:
    text = _COMMENT.sub("", _decode_text(data))
    if stranger := _STRANGER.search(text):
        line = text.count("\n", 0, stranger.start()) + 1
        raise _UnreadableError(f"line {line} has {stranger[0]!r}, where only 0 and 1 may stand")
    digits = text.encode("ascii").translate(None, _SEPARATORS.encode())
    if not digits:
        raise _UnreadableError("it has no 0 or 1")
    flags: NDArray[np.bool_] = np.frombuffer(digits, np.uint8) == ord("1")
    return flags


def _apply_polarity(pattern: Pattern, polarity: Polarity | None) -> Pattern:
    if polarity is None and pattern.rate > 0.5 and not pattern.format.startswith("g192"):
        problem = f"{pattern.rate:.0%} of it is 1, which may mean good here"
        raise _UnreadableError(problem, "polarity", "inverted (1 is good) or normal")
    if polarity != "inverted":
        return pattern
    inverted = ~np.frombuffer(pattern.packed, np.uint8)
    inverted[-1] &= 0xFF >> -pattern.length % 8
    return Pattern(inverted.tobytes(), pattern.length, pattern.unit, pattern.format)
