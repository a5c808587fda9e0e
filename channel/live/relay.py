"""The channel between two outside endpoints. Over SIP it is an end of two calls, one with each."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass

from channel.errors import ChannelError
from channel.line import Channel
from channel.live.address import is_sip, parse_address
from channel.live.exchange import MAX_CALLS, Exchange, open_exchange
from channel.live.forwarder import Forwarder
from channel.live.leg import Leg, LegBearer, first_of
from channel.sip.outcome import Signalling

_STATUS_FOR_CAUSE = {"no-answer": 408, "not-picked-up": 480, "no-clearmode": 488, "transport": 503}
_OURS_TO_MEET = (401, 405, 407, 420, 421, 422, 423)
"""Refusals of our own INVITE, which the caller could do nothing about. It gets 502, as for a redirection."""


@dataclass(frozen=True, slots=True)
class End:
    address: str
    listens: bool


@dataclass(frozen=True, slots=True)
class Relay:
    ends: Sequence[End]
    """A, then B. If only one listens, it is A."""
    bitrate: int
    make_channels: Callable[[int], Sequence[Channel]]
    """From A and from B, for the call of that number, counted from 0."""
    on_done: Callable[[int, Sequence[Channel]], None] = lambda number, channels: None
    calls: int = 1
    """How many to relay, several at once; 0 for no end."""
    register: str | None = None
    tell: Callable[[str], None] = lambda progress: None


async def run_relay(relay: Relay, announce: Callable[[list[str]], None]) -> None:
    """Until its calls are over. `announce` is given the two addresses as soon as peers can call."""
    a, b = relay.ends
    can_hang_up = any(is_sip(end.address) or parse_address(end.address).scheme == "tcp" for end in relay.ends)
    if relay.calls != 1 and not (a.listens and can_hang_up):
        raise ChannelError(
            "to relay several calls, one end must listen, and one must be at a sip: or tcp:// address"
        )
    limit = 1 if relay.calls == 1 else MAX_CALLS
    async with AsyncExitStack() as stack:

        async def exchange(connect: str | None, listen: str | None, register: str | None) -> Exchange:
            return await stack.enter_async_context(
                open_exchange(
                    connect,
                    listen,
                    register,
                    bitrate=relay.bitrate,
                    limit=limit,
                    patient=limit == 1,
                    tell=relay.tell,
                )
            )

        if a.listens and not b.listens:
            exchanges = [await exchange(b.address, a.address, relay.register)] * 2
        else:
            registers = (relay.register, None) if is_sip(a.address) else (None, relay.register)
            exchanges = [
                await exchange(
                    None if end.listens else end.address, end.address if end.listens else None, register
                )
                for end, register in zip(relay.ends, registers, strict=True)
            ]
        announce(
            [
                each.local_address if end.listens else end.address
                for end, each in zip(relay.ends, exchanges, strict=True)
            ]
        )
        await _Calls(relay, exchanges).serve()


class _Calls:
    def __init__(self, relay: Relay, exchanges: Sequence[Exchange]) -> None:
        self._relay, self._exchanges = relay, exchanges
        self._joined = 0

    @property
    def _is_full(self) -> bool:
        return 0 < self._relay.calls <= self._joined

    async def serve(self) -> None:
        """An attempt that comes to nothing does not count."""
        if self._relay.calls == 1:
            while not self._is_full:
                await self._hold(await self._leg(0))
            return
        async with asyncio.TaskGroup() as self._group:
            self._answering = self._group.create_task(self._answer())

    async def _answer(self) -> None:
        while True:
            self._group.create_task(self._hold(await self._leg(0)))

    async def _leg(self, side: int, label: str = "") -> Leg:
        exchange = self._exchanges[side]
        return await (exchange.answer() if self._relay.ends[side].listens else exchange.place(label))

    async def _hold(self, leg: Leg) -> None:
        """A SIP caller rings until B has answered, and is refused as B refuses."""
        is_ringing = leg.is_sip and not leg.is_outgoing
        async with leg.open(go=not is_ringing) as a, AsyncExitStack() as stack:

            async def reach_b() -> LegBearer:
                b = await stack.enter_async_context((await self._leg(1, leg.label)).open())
                await b.settled()
                return b

            if not is_ringing:
                await a.settled()
            if a.signalling.has_ended:
                self._fail(a, a.signalling, is_ringing)
                return
            reaching = asyncio.create_task(reach_b())
            try:
                await first_of(reaching, a.ended())
                b = None if reaching.cancelled() else reaching.result()
            except ChannelError as error:
                self._fail(a, Signalling(cause="transport", failure=str(error)), is_ringing)
                return
            if b is None or not b.signalling.was_up:
                self._fail(a, (b or a).signalling, is_ringing)
                return
            if is_ringing and not self._is_full:
                a.go()
                await first_of(a.settled(), b.ended())
            if a.signalling.was_up and not self._is_full:
                await self._join(
                    a, b, has_waited=is_sip(self._relay.ends[1].address) or self._relay.ends[1].listens
                )

    def _fail(self, a: LegBearer, signalling: Signalling, is_ringing: bool) -> None:
        if signalling.failure is None:
            return
        if is_ringing:
            is_passed_on = (signalling.status or 0) >= 400 and signalling.status not in _OURS_TO_MEET
            status = _STATUS_FOR_CAUSE.get(signalling.cause or "", signalling.status if is_passed_on else 502)
            a.hang_up((status or 502, f"towards B, {signalling.failure}"))
        elif self._relay.calls == 1:
            raise ChannelError(signalling.failure)
        else:
            self._relay.tell(f"A call was not relayed: {signalling.failure}")

    async def _join(self, a: LegBearer, b: LegBearer, has_waited: bool) -> None:
        relay, number = self._relay, self._joined
        self._joined += 1
        if self._is_full and relay.calls > 1:
            self._answering.cancel()
            self._exchanges[0].stop_answering()
        if has_waited:
            # What A has sent meanwhile is stale.
            a.port.poll()
        channels = relay.make_channels(number)
        try:
            forwarders = Forwarder(channels[0], a.port, b.port), Forwarder(channels[1], b.port, a.port)
            for bearer in (a, b):
                await bearer.connected()
                bearer.port.watch()
            await first_of(a.ended(), b.ended())
            for name, bearer, forwarder in zip("AB", (a, b), forwarders, strict=True):
                if bearer.failure:
                    relay.tell(f"Towards {name}, {bearer.failure}")
                if bearer.closed:
                    bearer.port.poll()
                    await forwarder.drain()
        finally:
            relay.on_done(number, channels)
