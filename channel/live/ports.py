"""One end of a bearer on a socket. Whatever the carriage, users see RTP packets in logical bit order."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

from channel.live import sockets
from channel.live.address import Address
from channel.live.sockets import MAX_UNSENT_OCTETS, Datagrams, Place
from channel.rtp.packet import RtpPacket, parse_rtp
from h223.alignment import mirror

PEER_SILENCE_S = 2.0
"""After this long a listening RTP port accepts a new peer, such as a restarted one."""


class Port(ABC):
    def __init__(self, address: Address) -> None:
        self.address = address
        self.local_address = address
        self.on_packet: Callable[[RtpPacket], None] = lambda packet: None
        self.connected = asyncio.Event()
        self.closed = asyncio.Event()
        """The peer hung up, which only TCP can tell."""

    @property
    def packets_per_block(self) -> int:
        return 1

    @abstractmethod
    def send(self, packet: RtpPacket) -> None:
        """Drops the packet if there is no peer yet."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def watch(self) -> None:
        """From now on, packets are passed on as they come."""

    def poll(self) -> None:  # noqa: B027
        """Passes on what has come, where `watch` is not needed for that."""

    def _convert(self, octets: bytes) -> bytes:
        return mirror(octets) if self.address.mirrored else octets

    def _note_local_address(self, own: socket.socket) -> None:
        host, port, *_ = own.getsockname()
        self.local_address = replace(self.address, host=host, port=port)


class RtpPort(Port):
    """Symmetric RTP: a listening port answers whoever sent to it first."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._datagrams: Datagrams | None = None
        self._peer: Place | None = None
        self._peer_is_fixed = False
        self._heard_s = 0.0

    def adopt(self, bound: socket.socket) -> None:
        """If the socket is connected, that fixes the peer."""
        self._note_local_address(bound)
        self._datagrams = Datagrams(bound)
        self._datagrams.on_datagram = self._take
        with suppress(OSError):
            self.fix_peer(bound.getpeername()[:2])

    def fix_peer(self, peer: Place) -> None:
        self._peer, self._peer_is_fixed = peer, True
        self.connected.set()

    def watch(self) -> None:
        if self._datagrams:
            self._datagrams.watch()

    def poll(self) -> None:
        if self._datagrams:
            self._datagrams.poll()

    def send(self, packet: RtpPacket) -> None:
        if self._datagrams and self._peer is not None:
            self._datagrams.send(
                replace(packet, payload=self._convert(packet.payload)).to_bytes(), self._peer
            )

    def close(self) -> None:
        if self._datagrams:
            self._datagrams.close()

    def _take(self, datagram: bytes, source: Place, time_s: float) -> None:
        packet = parse_rtp(datagram)
        wants_peer = not self._peer_is_fixed and (
            self._peer is None or time_s - self._heard_s > PEER_SILENCE_S
        )
        if packet is not None and (source == self._peer or wants_peer):
            self._peer, self._heard_s = source, time_s
            self.connected.set()
            packet.payload = self._convert(packet.payload)
            self.on_packet(packet)


class TcpPort(Port):
    """The bare octets over one connection, cut into blocks as they come."""

    def __init__(self, address: Address, block_octets: int) -> None:
        super().__init__(address)
        self._block_octets = block_octets
        self._writer: asyncio.StreamWriter | None = None
        self._reading: asyncio.Task[None] | None = None

    async def adopt(self, connection: socket.socket) -> None:
        self._note_local_address(connection)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._reader, self._writer = await asyncio.open_connection(sock=connection)
        self.connected.set()

    def watch(self) -> None:
        if self._writer and not self._reading:
            self._reading = asyncio.create_task(self._read())

    def send(self, packet: RtpPacket) -> None:
        writer = self._writer
        if (
            writer
            and not writer.is_closing()
            and writer.transport.get_write_buffer_size() < MAX_UNSENT_OCTETS
        ):
            writer.write(self._convert(packet.payload))

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()
        if self._writer:
            # A gentle close would wait for ever on a peer that has stopped reading.
            transport = self._writer.transport
            transport.abort() if transport.get_write_buffer_size() else transport.close()

    async def _read(self) -> None:
        sequence = 0
        while not self.closed.is_set():
            try:
                octets = await self._reader.readexactly(self._block_octets)
            except (asyncio.IncompleteReadError, OSError) as error:
                octets = error.partial if isinstance(error, asyncio.IncompleteReadError) else b""
                self.closed.set()
            if octets:
                self.on_packet(RtpPacket(sequence, sequence * self._block_octets, self._convert(octets)))
                sequence += 1


@asynccontextmanager
async def opened(port: RtpPort, listen: bool) -> AsyncIterator[None]:
    """Its address has an IP address for a host."""
    place = port.address.host, port.address.port
    with sockets.trying_to(f"{'listen on' if listen else 'connect to'} {port.address}"):
        port.adopt(sockets.bind(place if listen else (sockets.host_toward(place[0]), 0)))
    if not listen:
        port.fix_peer(place)
    port.watch()
    try:
        yield
    finally:
        port.close()
