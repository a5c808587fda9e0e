"""The channel process's own side. It lives until its standard input closes, as when its parent dies."""

import asyncio
import pickle
import signal
import sys
from contextlib import suppress
from typing import Any

from channel.line import Channel
from channel.live.lockstep import MESSAGE_LENGTH, ChannelRequest, LockstepForwarder, frame_message
from channel.live.ports import RtpPort, opened


def _read_message() -> Any:
    sys.stdin.buffer.read(MESSAGE_LENGTH.size)
    return pickle.load(sys.stdin.buffer)


def _reply(message: object) -> None:
    # Not through sys.stdout, where a reply that a dead parent never took would fail again at exit.
    with open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
        pipe.write(frame_message(message))


def _answer(channel: Channel, request: ChannelRequest) -> object:
    attribute = getattr(channel, request.attribute)
    return attribute if request.arguments is None else attribute(*request.arguments)


async def _serve() -> None:
    channels, terminal_addresses = _read_message()
    a, b = (RtpPort(address) for address in terminal_addresses)
    LockstepForwarder(channels[0], a, b)
    LockstepForwarder(channels[1], b, a)
    async with opened(a, listen=False), opened(b, listen=False):
        _reply((a.local_address, b.local_address))
        while True:
            request = await asyncio.to_thread(_read_message)
            _reply(_answer(channels[request.direction], request))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        asyncio.run(_serve())
