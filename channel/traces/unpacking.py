"""Opens a trace through whatever compressed it, and refuses the containers that we know but do not read."""

import os
import re
import shutil
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import mkstemp
from typing import Any

from channel.errors import ChannelError

STANDARD_INPUT = Path("-")
MAX_PACKINGS = 3
CHUNK_OCTETS = 1 << 16
HEAD_OCTETS = 512
"""A tar archive names itself in its first block."""

_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": lambda file: import_module("gzip").open(file),
    rb"BZh[1-9]": lambda file: import_module("bz2").open(file),
    rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}": lambda file: import_module("lzma").open(file),
    rb"\x04\x22\x4d\x18": lambda file: import_module("lz4.frame").open(file),
    # A frame, or a skippable one as pzstd writes first.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda file: (
        import_module("zstandard").ZstdDecompressor().stream_reader(file, read_across_frames=True)
    ),
}
_CONVERT = "capture; convert it with editcap -F pcapng"
_UNPACK = "archive; unpack it first"
_REFUSED = {
    rb"GMBU|RTSS": f"a Network Monitor {_CONVERT}",
    rb"snoop\0": f"a snoop {_CONVERT}",
    rb"XCP\0": f"a NetXray {_CONVERT}",
    rb"TRSNIFF data": f"a Sniffer {_CONVERT}",
    rb"\x34\xcd\xb2\xa1|\xa1\xb2\xcd\x34": f"a modified pcap {_CONVERT}",
    rb"\0\0\x02\0\x12\x05\0\x10": f"a Tektronix K12 {_CONVERT}",
    rb"\x7fver": f"an OmniPeek {_CONVERT}",
    rb"ObserverPktBuffer": f"an Observer {_CONVERT}",
    rb"PK\x03\x04": f"a ZIP {_UNPACK}",
    rb".{257}ustar": f"a tar {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": f"a 7-Zip {_UNPACK}",
    rb"Rar!\x1a": f"a RAR {_UNPACK}",
    rb"!<arch>\n": f"an ar {_UNPACK}",
    rb"07070[127]": f"a cpio {_UNPACK}",
    rb"MSCF\0": f"a cabinet {_UNPACK}",
    rb"\x1f\x9d[\x89-\x90]": f"a compress {_UNPACK}",
    rb"LZIP\x01": f"an lzip {_UNPACK}",
    rb"\x89LZO": f"an lzop {_UNPACK}",
    rb"\x02\x21\x4c\x18": f"a legacy lz4 {_UNPACK}",
    rb"\xff\x06\0\0sNaPpY": f"a Snappy {_UNPACK}",
    rb"RIFF....AVI ": "an AVI file, not a trace",
    rb"....ftyp": "an MP4 or 3GP file, not a trace",
    rb"\x1a\x45\xdf\xa3": "a Matroska file, not a trace",
    rb"OggS\0|fLaC\0|\.snd\0|FORM....AIF": "a sound file, not a trace",
}


class DamagedFileError(Exception):
    """Nothing more can be read. It never leaves this package: what came before is used."""


class Content:
    """A file's octets, unpacked."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._held = b""
        self._is_broken = False
        self._fill(HEAD_OCTETS)
        self.head = self._held[:HEAD_OCTETS]

    def read(self, size: int = CHUNK_OCTETS) -> bytes:
        """Less than `size` only at the end. Where the packing is damaged, the call after that raises."""
        self._fill(size)
        if self._is_broken and not self._held:
            raise DamagedFileError
        octets, self._held = self._held[:size], self._held[size:]
        return octets

    def _fill(self, size: int) -> None:
        parts, held = [self._held], len(self._held)
        while held < size and not self._is_broken:
            try:
                part = self._file.read1(CHUNK_OCTETS)
            except Exception as error:
                # Each library has errors of its own for damaged input; only the system's carry a number.
                if isinstance(error, OSError) and error.errno:
                    raise
                self._is_broken = True
                break
            if not part:
                break
            parts.append(part)
            held += len(part)
        self._held = b"".join(parts)


class TraceFile:
    """One file as the user named it. A pipe is copied to a temporary file, since a trace is read twice."""

    def __init__(self, name: Path) -> None:
        self.name = self._path = name
        if name == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise ChannelError("'-' reads a trace from standard input, but nothing is piped in")
            self._copy(sys.stdin.buffer)
        elif name.is_fifo():
            with name.open("rb") as pipe:
                self._copy(pipe)
        elif not name.is_file():
            raise ChannelError(f"{name} is not a regular file" if name.exists() else f"{name}: no such file")

    def __str__(self) -> str:
        return "standard input" if self.name == STANDARD_INPUT else str(self.name)

    @contextmanager
    def open(self) -> Iterator[Content]:
        with ExitStack() as stack:
            content = Content(stack.enter_context(self._path.open("rb")))
            for packings in range(MAX_PACKINGS + 1):
                unpack = _match(_PACKINGS, content.head)
                if unpack is None:
                    break
                if packings == MAX_PACKINGS:
                    raise ChannelError(f"{self} is compressed more than {MAX_PACKINGS} times over")
                content = Content(stack.enter_context(unpack(content)))
                if not content.head:
                    raise ChannelError(f"{self} is compressed, and is empty or too damaged to unpack")
            # Read as a raw dump, such a file would play with its own headers in the bearer.
            if what := _match(_REFUSED, content.head):
                raise ChannelError(f"{self} is {what}")
            yield content

    def _copy(self, pipe: Any) -> None:
        descriptor, name = mkstemp(prefix="emu324-")
        self._path = Path(name)
        weakref.finalize(self, self._path.unlink, missing_ok=True)
        with os.fdopen(descriptor, "wb") as copy:
            shutil.copyfileobj(pipe, copy)


def _match(table: dict[bytes, Any], head: bytes) -> Any:
    return next((value for magic, value in table.items() if re.match(magic, head, re.DOTALL)), None)
