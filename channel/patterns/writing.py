"""Writes pattern files, a piece at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from channel.models.pattern_options import BitOrder, PatternUnit, PlainFormat
from channel.patterns.pattern import G192_SYMBOLS, Flags, Pattern

_CLEAN_RUN = np.zeros(1 << 16, np.uint8)


class PatternWriter:
    """Leaves the file open. The packed format is padded with clean positions to a whole octet."""

    def __init__(
        self, file: BinaryIO, file_format: PlainFormat, unit: PatternUnit, bit_order: BitOrder = "lsb"
    ) -> None:
        self._file = file
        self._bit_order = bit_order
        words = np.array(G192_SYMBOLS[unit], "<u2")
        self._symbols = {
            "g192": words,
            "g192-bytes": words.astype(np.uint8),
            "unpacked": np.array((0, 1), np.uint8),
            "ascii": np.frombuffer(b"01", np.uint8),
        }.get(file_format)
        self._unwritten: Flags = _CLEAN_RUN[:0]
        self._length = 0

    def write(self, flags: Flags) -> None:
        self._length += len(flags)
        if self._symbols is not None:
            self._file.write(self._symbols[flags].tobytes())
            return
        flags = np.concatenate((self._unwritten, flags))
        whole = len(flags) & ~7
        self._file.write(
            np.packbits(flags[:whole], bitorder="big" if self._bit_order == "msb" else "little").tobytes()
        )
        self._unwritten = flags[whole:]

    def skip_to(self, position: int) -> None:
        """Writes clean positions up to this one."""
        while self._length < position:
            self.write(_CLEAN_RUN[: position - self._length])

    def finish(self) -> None:
        self.skip_to(self._length + -len(self._unwritten) % 8)


def write_pattern(
    pattern: Pattern, path: Path, file_format: PlainFormat, bit_order: BitOrder = "lsb"
) -> None:
    write_flags(pattern.chunks(), pattern.unit, path, file_format, bit_order)


def write_flags(
    chunks: Iterable[Flags], unit: PatternUnit, path: Path, file_format: PlainFormat, bit_order: BitOrder
) -> None:
    with path.open("wb") as file:
        writer = PatternWriter(file, file_format, unit, bit_order)
        for flags in chunks:
            writer.write(flags)
        writer.finish()
