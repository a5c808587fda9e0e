"""One end of a bearer on a socket. Whatever the carriage, users see RTP packets in logical bit order."""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from channel.errors import ChannelError
from channel.live.address import Address
from channel.rtp.packet import RtpPacket, parse_rtp
from h223.alignment import mirror

CONNECT_TIMEOUT_S = 10.0
"""Programs started together need a moment before the other one listens."""
CONNECT_RETRY_S = 0.1
PEER_SILENCE_S = 2.0
"""After this long a listening RTP port accepts a new peer, such as a restarted one."""
MAX_UNSENT_OCTETS = 1 << 20
"""What a TCP peer may leave unread before blocks to it are dropped."""


class Port(ABC):
    def __init__(self, address: Address) -> None:
        self.address = address
        self.local_address = address
        self.on_packet: Callable[[RtpPacket], None] = lambda packet: None
        self.connected = asyncio.Event()
        self.closed = asyncio.Event()
        """The peer hung up, which only TCP can tell."""
        self.flowing = asyncio.Event()
        """While this is cleared, TCP leaves what comes unread. RTP cannot wait."""
        self.flowing.set()

    @abstractmethod
    async def open(self, listen: bool) -> None: ...

    @abstractmethod
    def send(self, packet: RtpPacket) -> None:
        """Drops the packet if there is no peer yet."""

    @abstractmethod
    def close(self) -> None: ...

    def _convert(self, octets: bytes) -> bytes:
        return mirror(octets) if self.address.mirrored else octets

    def _note_local_address(self, socket_name: tuple[Any, ...]) -> None:
        self.local_address = replace(self.address, host=socket_name[0], port=socket_name[1])


class RtpPort(Port, asyncio.DatagramProtocol):
    """Symmetric RTP: a listening port answers whoever sent to it first."""

    def __init__(self, address: Address) -> None:
        super().__init__(address)
        self._peer: tuple[Any, ...] | None = None
        self._peer_is_fixed = False
        self._heard_s = 0.0

    async def open(self, listen: bool) -> None:
        self._loop = asyncio.get_running_loop()
        place = (self.address.host, self.address.port)
        self._transport, _ = await self._loop.create_datagram_endpoint(
            lambda: self, local_addr=place if listen else None, remote_addr=None if listen else place
        )
        self._note_local_address(self._transport.get_extra_info("sockname"))
        if not listen:
            self.fix_peer(self._transport.get_extra_info("peername"))

    def fix_peer(self, peer: tuple[Any, ...]) -> None:
        self._peer, self._peer_is_fixed = peer, True
        self.connected.set()

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        packet = parse_rtp(data)
        if packet is None or (addr != self._peer and not self._wants_peer()):
            return
        self._peer, self._heard_s = addr, self._loop.time()
        self.connected.set()
        packet.payload = self._convert(packet.payload)
        self.on_packet(packet)

    def send(self, packet: RtpPacket) -> None:
        if self._peer is not None and not self._transport.is_closing():
            self._transport.sendto(
                replace(packet, payload=self._convert(packet.payload)).to_bytes(), self._peer
            )

    def close(self) -> None:
        self._transport.close()

    def _wants_peer(self) -> bool:
        return not self._peer_is_fixed and (
            self._peer is None or self._loop.time() - self._heard_s > PEER_SILENCE_S
        )


class TcpPort(Port):
    """The bare octets over one connection, cut into blocks as they come."""

    def __init__(self, address: Address, block_octets: int) -> None:
        super().__init__(address)
        self._block_octets = block_octets
        self._server: asyncio.Server | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._reading: asyncio.Task[None] | None = None

    async def open(self, listen: bool) -> None:
        if listen:
            self._server = await asyncio.start_server(self._adopt, self.address.host, self.address.port)
            self._note_local_address(self._server.sockets[0].getsockname())
            return
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            while not self.connected.is_set():
                try:
                    self._adopt(*await asyncio.open_connection(self.address.host, self.address.port))
                except ConnectionRefusedError:
                    await asyncio.sleep(CONNECT_RETRY_S)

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
        for part in (self._server, self._writer):
            if part:
                part.close()

    def _adopt(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._writer is not None:
            writer.close()
            return
        self._writer = writer
        self._note_local_address(writer.get_extra_info("sockname"))
        self._reading = asyncio.create_task(self._read(reader))
        self.connected.set()

    async def _read(self, reader: asyncio.StreamReader) -> None:
        sequence = 0
        await self.flowing.wait()
        while not self.closed.is_set():
            try:
                octets = await reader.readexactly(self._block_octets)
            except (asyncio.IncompleteReadError, OSError) as error:
                octets = error.partial if isinstance(error, asyncio.IncompleteReadError) else b""
                self.closed.set()
            if octets:
                self.on_packet(RtpPacket(sequence, sequence * self._block_octets, self._convert(octets)))
                sequence += 1


def make_port(address: Address, block_octets: int) -> Port:
    return TcpPort(address, block_octets) if address.scheme == "tcp" else RtpPort(address)


@asynccontextmanager
async def opened(port: Port, listen: bool) -> AsyncIterator[None]:
    try:
        await port.open(listen)
    except (OSError, UnicodeError) as error:
        raise ChannelError(
            f"cannot {'listen on' if listen else 'connect to'} {port.address}: {describe_error(error)}"
        ) from None
    try:
        yield
    finally:
        port.close()


def describe_error(error: OSError | UnicodeError) -> str:
    if isinstance(error, TimeoutError):
        return f"nothing answered in {CONNECT_TIMEOUT_S:g} s"
    if isinstance(error, UnicodeError):
        return "that is not a host name"
    # asyncio's own text repeats the address; name look-ups have negative numbers and a fit text.
    return os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
