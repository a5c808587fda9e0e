"""Sets records aside in a temporary file, so that a capture is read once and memory stays flat."""

import marshal
import os
import weakref
from collections.abc import Iterator
from tempfile import TemporaryFile
from typing import IO, Generic, TypeVar

from channel.errors import ChannelError

PAGE_OCTETS = 20_000
RECORD_OCTETS = 40
"""Roughly what a record takes beside its payload."""

T = TypeVar("T")


class Spool:
    """The file is made when it is first needed, and goes when the last tape does."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._size = 0

    def store(self, page: bytes) -> tuple[int, int]:
        try:
            if self._file is None:
                self._file = TemporaryFile(prefix="emu324-")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.write(page)
            self._file.flush()
        except OSError as error:
            raise ChannelError(f"cannot set the trace's streams aside: {error}; set TMPDIR") from None
        self._size += len(page)
        return self._size - len(page), len(page)

    def load(self, start: int, size: int) -> bytes:
        assert self._file is not None
        return os.pread(self._file.fileno(), size, start)


class Tape(Generic[T]):
    """Plain tuples in order. Any number of readers can go through them side by side."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._pages: list[tuple[int, int]] = []
        self._records: list[T] = []
        self._octets = 0

    def append(self, record: T, payload_octets: int) -> None:
        self._records.append(record)
        self._octets += payload_octets + RECORD_OCTETS
        if self._octets >= PAGE_OCTETS:
            self._pages.append(self._spool.store(marshal.dumps(self._records)))
            self._records, self._octets = [], 0

    def __iter__(self) -> Iterator[T]:
        for page in self._pages:
            yield from marshal.loads(self._spool.load(*page))
        yield from self._records
