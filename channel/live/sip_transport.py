"""SIP's sockets: UDP and TCP on one port, and the connections that we make."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import cast

from channel.live import sockets
from channel.live.sockets import MAX_UNSENT_OCTETS, Datagrams, Place
from channel.sip.framing import PING, PONG, MessageSplitter
from channel.sip.places import Hop

KEEP_ALIVE_S = 25.0
"""Within the half minute after which some firewalls forget a connection."""
MAX_CONNECTIONS = 512
"""Beyond this, the one that has been quiet for longest is closed."""


class SipTransport:
    def __init__(self, place: Place, *, needs_tcp: bool, patient: bool) -> None:
        """Without `needs_tcp`, it makes do with UDP if something else has the TCP port."""
        self.on_message: Callable[[bytes, Hop], None] = lambda octets, source: None
        self.on_lost: Callable[[Hop, str, bool], None] = lambda hop, error, was_connected: None
        self.patient = patient
        self.connections: dict[Hop, _Connection] = {}
        """The one last heard from comes last."""
        self._listener: socket.socket | None = None
        self._server: asyncio.Server | None = None
        try:
            bound, self._listener = sockets.bind_two(place, sockets.listening)
        except OSError:
            if needs_tcp:
                raise
            bound = sockets.bind(place)
        # A burst of calls must not overflow it while we are busy.
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self._udp = Datagrams(bound)
        self._udp.on_datagram = lambda datagram, source, time_s: self.on_message(datagram, Hop(source))
        self.place = self._udp.place

    async def start(self) -> None:
        self._udp.watch()
        if self._listener is not None:
            loop = asyncio.get_running_loop()
            self._server = await loop.create_server(
                lambda: _Connection(self), sock=self._listener, backlog=MAX_CONNECTIONS
            )

    def is_connected(self, hop: Hop) -> bool:
        return hop in self.connections

    def send(self, octets: bytes, hop: Hop) -> None:
        if not hop.is_tcp:
            self._udp.send(octets, hop.place)
            return
        if hop not in self.connections:
            _Connection(self).dial(hop)
        self.connections[hop].write(octets)

    def keep(self, connection: "_Connection") -> None:
        self.connections.pop(connection.hop, None)
        if len(self.connections) >= MAX_CONNECTIONS:
            self.connections.pop(next(iter(self.connections))).close()
        self.connections[connection.hop] = connection

    def close(self) -> None:
        self._udp.close()
        for each in (self._server, self._listener):
            if each is not None:
                each.close()
        while self.connections:
            self.connections.popitem()[1].close()


class _Connection(asyncio.Protocol):
    hop: Hop

    def __init__(self, owner: SipTransport) -> None:
        self._owner, self._loop = owner, asyncio.get_running_loop()
        self._framer = MessageSplitter()
        self._transport: asyncio.Transport | None = None
        self._unsent = bytearray()
        self._dialling: asyncio.Task[None] | None = None
        self._keep_alive: asyncio.TimerHandle | None = None

    def dial(self, hop: Hop) -> None:
        self.hop = hop
        self._owner.keep(self)
        self._dialling = asyncio.create_task(self._connect())

    def write(self, octets: bytes) -> None:
        if self._transport is None:
            self._unsent += octets * (len(self._unsent) < MAX_UNSENT_OCTETS)
        elif self._transport.get_write_buffer_size() > MAX_UNSENT_OCTETS:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(octets)

    def close(self) -> None:
        for each in (self._dialling, self._keep_alive):
            if each is not None:
                each.cancel()
        if self._transport is not None:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        with suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if self._dialling is not None:
            self.write(bytes(self._unsent))
            self._keep_alive = self._loop.call_later(KEEP_ALIVE_S, self._ping)
        else:
            self.hop = Hop((transport.get_extra_info("peername") or ("", 0))[:2], is_tcp=True)
            self._owner.keep(self)

    def data_received(self, data: bytes) -> None:
        pings = self._framer.pings
        self._owner.keep(self)
        for message in self._framer.feed(data):
            self._owner.on_message(message, self.hop)
        # On a connection of our own making, line ends are the answers to our pings.
        if self._framer.pings > pings and self._dialling is None:
            self.write(PONG)
        if self._framer.is_broken:
            self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lose(sockets.describe_error(exc) if isinstance(exc, OSError) else "it closed the connection")

    async def _connect(self) -> None:
        owner = self._owner
        try:
            own_host = sockets.seen_from(owner.place, self.hop.place)[0]
            # Only a peer that has never answered may still be starting.
            connection = await sockets.connect(self.hop.place, patient=owner.patient, own_host=own_host)
            owner.patient = False
            await self._loop.create_connection(lambda: self, sock=connection)
        except OSError as error:
            self._lose(sockets.describe_error(error))

    def _ping(self) -> None:
        self.write(PING)
        self._keep_alive = self._loop.call_later(KEEP_ALIVE_S, self._ping)

    def _lose(self, error: str) -> None:
        if self._keep_alive is not None:
            self._keep_alive.cancel()
        if self._owner.connections.get(self.hop) is self:
            del self._owner.connections[self.hop]
            self._owner.on_lost(self.hop, error, self._transport is not None)
