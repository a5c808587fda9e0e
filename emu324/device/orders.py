"""What passes between a crew and its processes. Pickle is safe here: both ends are our own code."""

import asyncio
import pickle
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from emu324.device.roles import Role
from emu324.events import FrameShown
from emu324.stored.summary import Summary

_LENGTH = struct.Struct("!I")


@dataclass(frozen=True, slots=True)
class TerminalPart:
    """What a terminal is to do in a call."""

    scenario: dict[str, Any]
    role: Role
    plugin: bytes | None = None
    """The user's own method, packed."""

    @property
    def bitrate(self) -> int:
        return int(self.scenario["bearer"]["bitrate"])


@dataclass(frozen=True, slots=True)
class CallOrder:
    part: TerminalPart
    answers: bool
    address: str
    command: str = ""
    folder: Path | None = None
    keep: bool = False
    wants_capture: bool = False
    """In the answer, and not in `folder`."""
    pair: str | None = None
    """Shared by the two ends of one call, when one process holds both."""


@dataclass(frozen=True, slots=True)
class Held:
    """With neither a summary nor a fault, there was no call: its caller gave up, or the crew was stopping."""

    summary: Summary | None = None
    capture: bytes | None = None
    peak_memory_mb: float | None = None
    worst_frame: FrameShown | None = None
    """Of those that were scored."""
    status: Literal["refused", "failed", "crashed", "hung"] = "crashed"
    fault: str | None = None
    """What went wrong on our side, of which `status` is the kind."""


@dataclass(frozen=True, slots=True)
class Greeting:
    authkey: bytes
    """For taking over a call's sockets."""
    parts: Sequence[TerminalPart]


class Stop:
    pass


def write_message(writer: asyncio.StreamWriter, message: object) -> None:
    body = pickle.dumps(message)
    if not writer.is_closing():
        writer.write(_LENGTH.pack(len(body)) + body)


async def read_message(reader: asyncio.StreamReader) -> Any:
    (length,) = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
    return pickle.loads(await reader.readexactly(length))
