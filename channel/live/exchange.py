"""Places and answers calls at SIP, RTP and TCP addresses, many at once.

The signalling stays in one process, so that one address and one registration serve every call.
"""

import resource
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from channel.blocks import DEFAULT_BITRATE
from channel.errors import ChannelError
from channel.live import passwords, sockets
from channel.live.address import is_sip, parse_address
from channel.live.capture import LiveCapture
from channel.live.leg import Leg
from channel.live.lobby import Lobby
from channel.live.plain_switch import PlainSwitch
from channel.live.sip_switch import SipSwitch
from channel.live.sip_transport import SipTransport
from channel.live.sockets import Place
from channel.sip.address import SipAddress, parse_sip_address
from channel.sip.places import Hop
from channel.sip.stack import Destination
from channel.traces.datagrams import DatagramWriter

MAX_CALLS = 200
"""That a listener holds at once, unless it is told otherwise."""
WANTED_DESCRIPTORS = 16_384
"""A SIP call takes four, and the usual limit is 1,024."""

Switch = SipSwitch | PlainSwitch


class Exchange:
    def __init__(self, lobby: Lobby, calling: Switch | None, listening: Switch | None) -> None:
        self._lobby, self._calling, self._listening = lobby, calling, listening
        shown = listening or calling
        self.local_address = shown.local_address if shown else ""
        self.refusals = listening.agent.stack.refusals if isinstance(listening, SipSwitch) else Counter[int]()
        """Of SIP calls to us, by status."""

    async def place(self, label: str = "") -> Leg:
        """Nothing is sent until the leg is opened. Over SIP, one of our listeners learns the label."""
        assert self._calling is not None
        return self._calling.place(label)

    async def answer(self) -> Leg:
        """The next caller, who rings until the leg is opened."""
        return await self._lobby.next()

    def stop_answering(self) -> None:
        self._lobby.close()


@asynccontextmanager
async def open_exchange(
    connect: str | None = None,
    listen: str | None = None,
    register: str | None = None,
    *,
    bitrate: int = DEFAULT_BITRATE,
    limit: int = MAX_CALLS,
    patient: bool = True,
    recorder: DatagramWriter | None = None,
    tell: Callable[[str], None] = lambda progress: None,
) -> AsyncIterator[Exchange]:
    """Leaving it hangs up every call, and unregisters.

    If `patient`, a peer that refuses a TCP connection is given time to start. `recorder` gets the SIP
    messages that belong to no leg, and `tell` gets progress and each refusal in words.
    """
    called, own = (parse_sip_address(text) if text and is_sip(text) else None for text in (connect, listen))
    record = None
    if register:
        record = _address_of_record(register, own or called).routed_like(own).routed_like(called)
        called = called and called.routed_like(record)
    _allow_descriptors()
    async with AsyncExitStack() as stack:
        capture, lobby = LiveCapture(recorder) if recorder else None, Lobby(limit)
        opener = _Opener(stack, called, own, record, bitrate, patient, capture, tell)
        with sockets.trying_to(f"listen on {own or listen}"):
            listening = await opener.listener(listen, lobby) if listen else None
        with sockets.trying_to(f"call {called}" if called else f"connect to {connect}"):
            calling = await opener.caller(connect, listening) if connect else None
        if record and isinstance(registering := listening if own else calling, SipSwitch):
            with sockets.trying_to(f"register as {record}"):
                await registering.register(await _destination(record), record.expires_s)
        stack.callback(lobby.close)
        yield Exchange(lobby, calling, listening)


@dataclass(frozen=True, slots=True)
class _Opener:
    """Each of the three addresses is None unless it was given, and is SIP's."""

    stack: AsyncExitStack
    called: SipAddress | None
    own: SipAddress | None
    record: SipAddress | None
    bitrate: int
    patient: bool
    capture: LiveCapture | None
    tell: Callable[[str], None]

    async def listener(self, text: str, lobby: Lobby) -> Switch:
        if self.own is None:
            plain = await self._plain(text)
            plain.listen(lobby)
            return plain
        switch = await self._sip(await sockets.resolve(*self.own.place))
        switch.listen(self.own, lobby, passwords.demanded(only_listens=not (self.called or self.record)))
        return switch

    async def caller(self, text: str, listening: Switch | None) -> Switch:
        if self.called is None:
            return await self._plain(text)
        to, (host, port) = await _destination(self.called), self.called.local
        # A proxy may take calls only from the very address that has registered.
        if isinstance(listening, SipSwitch) and self.record and not (host or port):
            switch = listening
        else:
            switch = await self._sip(
                await sockets.resolve(host or sockets.host_toward(to.first_hop.place[0]), port)
            )
        switch.aim(self.called, to, self.record.uri if self.record else None)
        return switch

    async def _plain(self, text: str) -> PlainSwitch:
        address = parse_address(text)
        place = await sockets.resolve(address.host, address.port)
        switch = PlainSwitch(address, place, self.bitrate, self.tell, self.patient)
        self.stack.push_async_callback(switch.close)
        return switch

    async def _sip(self, place: Place) -> SipSwitch:
        credentials = passwords.given(self.record.uri.user if self.record else None)
        needs_tcp = any(each and each.transport == "tcp" for each in (self.called, self.own, self.record))
        transport = SipTransport(place, needs_tcp=needs_tcp, patient=self.patient)
        switch = SipSwitch(transport, self.bitrate, credentials, self.capture, self.tell)
        self.stack.push_async_callback(switch.close)
        await transport.start()
        return switch


def _address_of_record(text: str, beside: SipAddress | None) -> SipAddress:
    if beside is None:
        raise ChannelError("registering needs a sip: address to listen on or to call")
    record = parse_sip_address(text)
    if not record.uri.user:
        raise ChannelError(f"{text!r} names no user to register: write sip:USER@HOST")
    return record


async def _destination(address: SipAddress) -> Destination:
    """Behind a proxy, the address's own host need not be one that we can look up."""
    place = await sockets.resolve(*address.proxy or address.place)
    return Destination(address.uri, Hop(place, address.transport == "tcp"), address.proxy is not None)


def _allow_descriptors() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < WANTED_DESCRIPTORS:
        with suppress(ValueError, OSError):
            wanted = WANTED_DESCRIPTORS if hard < 0 else min(hard, WANTED_DESCRIPTORS)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
