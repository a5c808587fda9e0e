"""A trace's files as one capture, or as one raw dump."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from heapq import heappop, heappush, heapreplace
from pathlib import Path

from channel.errors import ChannelError
from channel.traces.records import Record, reader_for
from channel.traces.unpacking import Content, DamagedFileError, TraceFile

MAX_OPEN_FILES = 64
"""Files whose times overlap are read side by side."""

Packet = tuple[float, int, bytes]
"""Seconds, link type and frame."""


def open_files(paths: Sequence[Path]) -> tuple[tuple[TraceFile, ...], bool]:
    """The files, and whether they are captures. A file that is named twice counts once."""
    files = tuple(map(TraceFile, dict.fromkeys(paths)))
    kinds: dict[bool, TraceFile] = {}
    for file in files:
        with file.open() as content:
            # The newest file of a ring may still be empty.
            if content.head:
                kinds.setdefault(reader_for(content.head) is not None, file)
    if len(kinds) > 1:
        raise ChannelError(f"{kinds[True]} is a capture and {kinds[False]} is not; replay them one at a time")
    return files, True in kinds


class Dump:
    """Raw files, one after the other. A WAV file of one 8-bit channel counts, without its header."""

    def __init__(self, files: Sequence[TraceFile]) -> None:
        self._files = files
        self.damaged: TraceFile | None = None

    def chunks(self, size: int) -> Iterator[bytes]:
        for file in self._files:
            with file.open() as content:
                try:
                    left = _wav_samples(content, file) if content.head.startswith(b"RIFF") else math.inf
                    while left and (chunk := content.read(int(min(size, left)))):
                        left -= len(chunk)
                        yield chunk
                except DamagedFileError:
                    self.damaged = file


def _wav_samples(content: Content, file: TraceFile) -> float:
    """Reads up to the samples, and says how many there are."""
    is_bearer = False
    if content.read(12).endswith(b"WAVE"):
        with suppress(struct.error):
            name, size = struct.unpack("<4sI", content.read(8))
            while name != b"data":
                body = content.read(min(size + size % 2, 0xFFFF))
                is_bearer |= name == b"fmt " and struct.unpack_from("<2xH10xH", body) == (1, 8)
                name, size = struct.unpack("<4sI", content.read(8))
            if is_bearer:
                return float(size or math.inf)
    raise ChannelError(f"no H.223 in {file}: a WAV file can hold a bearer only as one channel of 8 bits")


class Capture:
    """Iterates over the packets, as mergecap would join the files. Times count from the first packet."""

    def __init__(self, files: Sequence[TraceFile]) -> None:
        self.files = files
        self.packets = 0
        """So far, which makes it the number that Wireshark gives the latest."""
        self.packets_cut = 0
        """By the snap length."""
        self.end_s = 0.0
        self.damaged: dict[TraceFile, int] = {}
        """The files that were cut off or broke off, and after which packet."""

    def __iter__(self) -> Iterator[Packet]:
        origin_s: float | None = None
        time_s = 0.0
        records = self._records(self.files[0]) if len(self.files) == 1 else self._merged()
        for clock_s, link_type, frame, is_cut in records:
            if clock_s is not None:
                origin_s = clock_s if origin_s is None else origin_s
                time_s = clock_s - origin_s
            self.packets += 1
            if is_cut:
                self.packets_cut += 1
            yield time_s, link_type, frame
        self.end_s = time_s

    def _records(self, file: TraceFile) -> Iterator[Record]:
        with file.open() as content:
            try:
                if read := reader_for(content.head):
                    yield from read(content)
            except DamagedFileError:
                self.damaged[file] = self.packets

    def _merged(self) -> Iterator[Record]:
        starts_s = [(next(self._records(file), (None,))[0] or 0.0) for file in self.files]
        unopened = sorted(zip(starts_s, range(len(starts_s)), strict=True), reverse=True)
        reading: list[tuple[float, int, Record, Iterator[Record]]] = []
        while reading or unopened:
            if unopened and (
                not reading or (unopened[-1] < reading[0][:2] and len(reading) < MAX_OPEN_FILES)
            ):
                start_s, number = unopened.pop()
                records = self._records(self.files[number])
                if record := next(records, None):
                    heappush(reading, (start_s, number, record, records))
                continue
            time_s, number, record, records = reading[0]
            yield record
            if record := next(records, None):
                heapreplace(reading, (record[0] or time_s, number, record, records))
            else:
                heappop(reading)
