"""Joins a call's signalling to its bearer, which may be in another process. Neither waits for the other."""

import asyncio
import pickle
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from channel.live.lockstep import MESSAGE_LENGTH, frame_message
from channel.live.sockets import MAX_UNSENT_OCTETS, Place
from channel.sip.outcome import Signalling
from channel.sip.sdp import RemoteMedia


@dataclass(frozen=True, slots=True)
class LegCommand:
    """From the bearer. To go is to dial, or to pick up."""

    action: Literal["go", "leave"]
    refusal: tuple[int, str] | None = None
    """For a caller who is left ringing: the status, and why."""


@dataclass(frozen=True, slots=True)
class Standing:
    """To the bearer, at each change."""

    signalling: Signalling
    media: RemoteMedia | None = None
    peer_host: str | None = None


@dataclass(slots=True)
class Passed:
    """Something sent or received, for a capture. SIP messages are sent to the bearer so."""

    source: Place
    target: Place
    octets: bytes
    time_s: float
    is_tcp: bool = False


class Link:
    def __init__(
        self, end: socket.socket, on_message: Callable[[Any], None], on_closed: Callable[[], None]
    ) -> None:
        """`on_closed` is called if the other end closes first."""
        self.is_open = True
        self._socket, self._on_message, self._on_closed = end, on_message, on_closed
        self._loop = asyncio.get_running_loop()
        self._unread, self._unsent = bytearray(), bytearray()
        end.setblocking(False)
        self._loop.add_reader(end, self._read)

    def send(self, message: LegCommand | Standing | Passed) -> None:
        if self.is_open and not (isinstance(message, Passed) and len(self._unsent) > MAX_UNSENT_OCTETS):
            self._unsent += frame_message(message)
            self._write()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            # A forked process may have a copy, so closing alone would tell the other end nothing.
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        try:
            del self._unsent[: self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()
        if self._unsent:
            self._loop.add_writer(self._socket, self._write)
        else:
            self._loop.remove_writer(self._socket)

    def _read(self) -> None:
        try:
            octets = self._socket.recv(1 << 16)
        except BlockingIOError:
            return
        except OSError:
            octets = b""
        unread, start = self._unread, MESSAGE_LENGTH.size
        unread += octets
        while len(unread) >= start and len(unread) >= (end := start + MESSAGE_LENGTH.unpack_from(unread)[0]):
            message = pickle.loads(unread[start:end])
            del unread[:end]
            self._on_message(message)
        if not octets and self.is_open:
            self.close()
            self._on_closed()
