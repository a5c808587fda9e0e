"""One call at an exchange of its own."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from channel.live.exchange import open_exchange
from channel.live.leg import LegBearer
from channel.rtp.jitter import JitterBuffer
from channel.sip.address import SipAddress
from channel.traces.datagrams import DatagramWriter


class _Awaited:
    closed = peer_hung_up = is_held = is_circuit = False
    failure = None

    def __init__(self, local_address: str, get: Callable[[], Any]) -> None:
        self.local_address, self._get = local_address, get

    async def connected(self) -> None:
        bearer = await self._get()
        self.__dict__, self.__class__ = bearer.__dict__, bearer.__class__

    def send(self, octets: bytes, number: int | None = None) -> None:
        pass

    def receive(self, now_s: float) -> list[Any]:
        return []


@asynccontextmanager
async def open_one(
    address: str,
    listen: bool,
    bitrate: int,
    buffer_ms: float | None,
    recorder: DatagramWriter | None = None,
    tell: Callable[[str], None] = lambda progress: None,
) -> AsyncIterator[Any]:
    ends = (None, address) if listen else (address, None)
    async with (
        open_exchange(*ends, bitrate=bitrate, limit=1, recorder=recorder, tell=tell) as exchange,
        AsyncExitStack() as stack,
    ):

        async def get() -> LegBearer:
            while True:
                leg = await (exchange.answer() if listen else exchange.place())
                bearer = await stack.enter_async_context(leg.open(buffer_ms, recorder))
                await bearer.connected()
                if bearer.signalling.was_up or not listen:
                    return bearer
                await stack.aclose()

        yield _Awaited(exchange.local_address, get)


def open_sip_bearer(
    address: SipAddress,
    *,
    listen: bool,
    bitrate: int,
    buffer: JitterBuffer,
    recorder: DatagramWriter | None = None,
    tell: Callable[[str], None] = lambda progress: None,
) -> Any:
    return open_one(address.text, listen, bitrate, None, recorder, tell)
