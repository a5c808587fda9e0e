"""A bearer that SIP sets up: sockets for the signalling, RTP and RTCP, and the clock for their timers."""

import asyncio
import os
import random
import secrets
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from functools import lru_cache
from ipaddress import ip_address

from channel.blocks import BLOCK_S, Arrival
from channel.errors import ChannelError
from channel.live.address import Address
from channel.live.bearer import Bearer
from channel.live.ports import RtpPort, describe_error
from channel.rtp.jitter import JitterBuffer
from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.rtcp import Reporter
from channel.sip.address import SipAddress
from channel.sip.agent import Agent, Surroundings
from channel.sip.callee import Callee
from channel.sip.caller import PASSWORD_VARIABLE, USER_VARIABLE, Caller
from channel.sip.digest import Credentials, without_proofs
from channel.sip.messages import Place, host_and_port
from channel.sip.sdp import Describer
from channel.traces.datagrams import DatagramWriter

CALLER_RING_S = 60.0
CALLEE_RING_S = 0.2
"""Long enough for a CANCEL that follows our 180 to find the call unanswered."""
FAREWELL_S = 4.0
"""For our BYE or CANCEL, and three repeats of it, to be answered."""
FIRST_REPORT_S = 1.0
REPORT_INTERVAL_S = 5.0
PORT_PAIR_TRIES = 64


class _Socket(asyncio.DatagramProtocol):
    def __init__(self, bound: socket.socket, recorder: DatagramWriter | None) -> None:
        self.on_datagram: Callable[[bytes, Place], None] = lambda datagram, source: None
        self.for_the_record: Callable[[bytes], bytes] = bytes
        self.place: Place = bound.getsockname()[:2]
        self._socket, self._recorder = bound, recorder

    async def start(self, resources: ExitStack) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._socket)
        resources.callback(self._transport.close)

    def seen_from(self, peer: Place) -> Place:
        host, port = self.place
        return _host_toward(peer[0]) if ip_address(host).is_unspecified else host, port

    def sendto(self, datagram: bytes, peer: Place) -> None:
        self._transport.sendto(datagram, peer)
        if self._recorder is not None:
            self._recorder.write(self.seen_from(peer), peer, self.for_the_record(datagram), time.time())

    def datagram_received(self, data: bytes, addr: tuple[str, int]) -> None:
        peer = addr[:2]
        if self._recorder is not None:
            self._recorder.write(peer, self.seen_from(peer), self.for_the_record(data), time.time())
        self.on_datagram(data, peer)


class _NegotiatedPort(RtpPort):
    """RTP that goes where the session description last said, with RTCP beside it."""

    def __init__(self, address: Address, agent: Agent, rtp: _Socket, rtcp: _Socket, clock_hz: int) -> None:
        super().__init__(address)
        self._agent, self._rtp, self._rtcp = agent, rtp, rtcp
        self._reporter = Reporter(secrets.token_urlsafe(12), clock_hz)
        # RFC 3550 has these start at random. Wireshark mixes up two directions whose numbers meet.
        self._first_sequence = (0x2000 if isinstance(agent, Caller) else 0x8000) + secrets.randbits(13)
        self._first_timestamp = secrets.randbits(31)
        self._report_due_s = time.monotonic() + FIRST_REPORT_S
        rtp.on_datagram, rtcp.on_datagram = self._take_rtp, self._take_rtcp

    def send(self, packet: RtpPacket) -> None:
        media = self._agent.media
        if media is not None and media.rtp is not None and media.receives and not self._agent.has_ended:
            packet = RtpPacket(
                self._first_sequence + packet.sequence,
                self._first_timestamp + packet.timestamp,
                self._convert(packet.payload),
                packet.ssrc,
                media.payload_type,
            )
            self._rtp.sendto(packet.to_bytes(), media.rtp)
            self._reporter.note_sent(packet, time.time())
        if time.monotonic() >= self._report_due_s:
            self._report_due_s = time.monotonic() + REPORT_INTERVAL_S * random.uniform(0.5, 1.5)
            self._report(leaving=False)

    def close(self) -> None:
        self._report(leaving=True)

    def _report(self, leaving: bool) -> None:
        media = self._agent.media
        if media and media.rtcp and (report := self._reporter.report(time.time(), leaving=leaving)):
            self._rtcp.sendto(report, media.rtcp)

    def _is_from_peer(self, source: Place) -> bool:
        """A gateway need not send from the port that it listens on, so only the host is checked."""
        media, dialog = self._agent.media, self._agent.dialog
        return source[0] in (media and media.rtp and media.rtp[0], dialog and dialog.peer_place[0])

    def _take_rtp(self, datagram: bytes, source: Place) -> None:
        if self._is_from_peer(source) and (packet := parse_rtp(datagram)):
            self._reporter.note_received(packet, time.time())
            packet.payload = self._convert(packet.payload)
            self.on_packet(packet)

    def _take_rtcp(self, datagram: bytes, source: Place) -> None:
        if self._is_from_peer(source):
            self._reporter.note_report(datagram, time.time())


class SipBearer:
    """As `Bearer`, once `connected` has returned and there is no `failure`."""

    def __init__(self, agent: Agent, local_address: str, open_media: Callable[[int], Bearer]) -> None:
        self.local_address = local_address
        self._agent, self._open_media = agent, open_media
        self._media: Bearer | None = None

    @property
    def closed(self) -> bool:
        return self._agent.has_ended

    @property
    def peer_hung_up(self) -> bool:
        return self._agent.peer_hung_up

    @property
    def is_held(self) -> bool:
        return self._agent.media is not None and self._agent.media.is_held

    @property
    def failure(self) -> str | None:
        return self._agent.failure

    async def connected(self) -> None:
        while not (self._agent.is_up or self._agent.has_ended):
            await asyncio.sleep(BLOCK_S)
        if self._agent.is_up and self._agent.media is not None:
            self._media = self._open_media(self._agent.media.payload_type)

    def send(self, octets: bytes) -> None:
        if self._media is not None:
            self._media.send(octets)

    def receive(self, now_s: float) -> list[Arrival]:
        return [] if self._media is None else self._media.receive(now_s)


@asynccontextmanager
async def open_sip_bearer(
    address: SipAddress,
    *,
    listen: bool,
    bitrate: int,
    buffer: JitterBuffer,
    recorder: DatagramWriter | None = None,
    tell: Callable[[str], None] = lambda progress: None,
) -> AsyncIterator[SipBearer]:
    """Leaving it hangs up. `recorder` is given every datagram, and `tell` the call's progress in words."""
    clock = asyncio.get_running_loop().time
    with ExitStack() as resources:
        try:
            place = await _resolve(address.host, address.port)
            local_host, local_port = address.local
            own = place if listen else await _resolve(local_host or _host_toward(place[0]), local_port)
            bound = [resources.enter_context(_bind(own))]
            bound += map(resources.enter_context, _bind_pair(own[0], address.rtp_port))
        except (OSError, UnicodeError) as error:
            verb = "listen on" if listen else "call"
            raise ChannelError(f"cannot {verb} {address}: {describe_error(error)}") from None
        if (":" in own[0]) != (":" in place[0]):
            raise ChannelError(f"cannot call {address} from {own[0]}: one is IPv4 and the other IPv6")
        signalling, rtp, rtcp = sockets = [_Socket(each, recorder) for each in bound]
        describer = Describer(secrets.randbits(31), rtp.place[1], address.payload_type, bitrate // 8)
        around = Surroundings(signalling.sendto, signalling.seen_from, describer, _credentials(), tell)
        agent = _agent(around, address, None if listen else place)
        signalling.for_the_record = without_proofs
        signalling.on_datagram = lambda datagram, source: agent.receive(datagram, source, clock())
        for each in sockets:
            await each.start(resources)

        def open_media(payload_type: int) -> Bearer:
            local = Address("rtp", *rtp.place, address.mirrored, payload_type)
            port = _NegotiatedPort(local, agent, rtp, rtcp, describer.clock_hz)
            return Bearer(resources.enter_context(closing(port)), buffer)

        if isinstance(agent, Caller):
            agent.call(clock())
        timers = asyncio.create_task(_run_timers(agent, clock))
        resources.callback(timers.cancel)
        user = f"{address.uri.user}@" if listen and address.uri.user else ""
        try:
            yield SipBearer(agent, f"sip:{user}{host_and_port(signalling.place)}", open_media)
        finally:
            agent.hang_up(clock())
            deadline_s = clock() + FAREWELL_S
            while not agent.idle and clock() < deadline_s:
                await asyncio.sleep(BLOCK_S)


def _agent(around: Surroundings, address: SipAddress, called: Place | None) -> Agent:
    if called is None:
        return Callee(around, address.uri.user, CALLEE_RING_S if address.ring_s is None else address.ring_s)
    return Caller(around, address.uri, called, CALLER_RING_S if address.ring_s is None else address.ring_s)


async def _run_timers(agent: Agent, clock: Callable[[], float]) -> None:
    while True:
        await asyncio.sleep(BLOCK_S)
        agent.tick(clock())


def _credentials() -> Credentials | None:
    password, user = os.environ.get(PASSWORD_VARIABLE), os.environ.get(USER_VARIABLE)
    if user and not user.isprintable():
        raise ChannelError(f"{USER_VARIABLE} has a character in it that cannot be sent")
    return Credentials(password, user or None) if password else None


async def _resolve(host: str, port: int) -> Place:
    """IPv4 if the name has both kinds of address, as most gateways have only that."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    return str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0]), port


@lru_cache(maxsize=16)
def _host_toward(host: str) -> str:
    """Ours, by the routing table: connecting a UDP socket sends nothing."""
    with _udp_socket(host) as probe:
        with suppress(OSError):
            probe.connect((host, 9))
        return str(probe.getsockname()[0])


def _udp_socket(host: str) -> socket.socket:
    if ":" not in host:
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    # An IPv4 peer would otherwise appear under an address that no description can name.
    opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
    return opened


def _bind(place: Place) -> socket.socket:
    with ExitStack() as on_failure:
        opened = on_failure.enter_context(_udp_socket(place[0]))
        opened.bind(place)
        on_failure.pop_all()
    return opened


def _bind_pair(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    """RTP's even port and RTCP's above it; with `port` 0, any such pair."""
    for tries_left in reversed(range(1 if port else PORT_PAIR_TRIES)):
        first = _bind((host, port))
        number = first.getsockname()[1]
        try:
            second = _bind((host, number ^ 1))
        except OSError:
            first.close()
            if not tries_left:
                raise
        else:
            break
    return (second, first) if number % 2 else (first, second)
