"""Places and answers calls at SIP, RTP and TCP addresses, many at once.

The signalling stays in one process, so that one address and one registration serve every call.
"""

import resource
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from channel.blocks import DEFAULT_BITRATE
from channel.errors import ChannelError
from channel.live import passwords, sockets
from channel.live.address import is_sip, parse_address
from channel.live.capture import Capture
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


class Exchange:
    def __init__(
        self, lobby: Lobby, calling: SipSwitch | PlainSwitch | None, listening: SipSwitch | PlainSwitch | None
    ) -> None:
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
    record = (
        _address_of_record(register, own or called).routed_like(own).routed_like(called) if register else None
    )
    called = called and called.routed_like(record)
    user = record.uri if record else None
    credentials = passwords.given(user.user if user else None) if called or own else None
    capture, lobby = Capture(recorder) if recorder else None, Lobby(limit)
    _allow_descriptors()

    async def open_plain(text: str) -> PlainSwitch:
        address = parse_address(text)
        place = await sockets.resolve(address.host, address.port)
        switch = PlainSwitch(address, place, bitrate, tell, patient)
        switches.push_async_callback(switch.close)
        return switch

    async def open_sip(place: Place) -> SipSwitch:
        needs_tcp = any(each and each.transport == "tcp" for each in (called, own, record))
        transport = SipTransport(place, needs_tcp=needs_tcp, patient=patient)
        switch = SipSwitch(transport, bitrate, credentials, capture, tell)
        switches.push_async_callback(switch.close)
        await transport.start()
        return switch

    calling: SipSwitch | PlainSwitch | None = None
    listening: SipSwitch | PlainSwitch | None = None
    registering: SipSwitch | None = None
    async with AsyncExitStack() as switches:
        with sockets.trying_to(f"listen on {own or listen}"):
            if own:
                listening = registering = await open_sip(await sockets.resolve(*own.place))
                registering.listen(own, lobby, passwords.demanded(only_listens=not (called or record)))
            elif listen:
                listening = await open_plain(listen)
                listening.listen(lobby)
        with sockets.trying_to(f"call {called}" if called else f"connect to {connect}"):
            if called:
                to, (host, port) = await _destination(called), called.local
                # A proxy may take calls only from the very address that has registered.
                if not (registering and record and called.local == (None, 0)):
                    calling = await open_sip(
                        await sockets.resolve(host or sockets.host_toward(to.first_hop.place[0]), port)
                    )
                calling = calling or registering
                assert isinstance(calling, SipSwitch)
                calling.aim(called, to, user)
                registering = registering or calling
            elif connect:
                calling = await open_plain(connect)
        if record and registering:
            with sockets.trying_to(f"register as {record}"):
                await registering.register(await _destination(record), record.expires_s)
        switches.callback(lobby.close)
        yield Exchange(lobby, calling, listening)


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
            resource.setrlimit(
                resource.RLIMIT_NOFILE,
                (WANTED_DESCRIPTORS if hard < 0 else min(hard, WANTED_DESCRIPTORS), hard),
            )
