"""Calls at an `rtp://` or `tcp://` address, which have no signalling."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

from channel.live import sockets
from channel.live.address import Address
from channel.live.leg import Leg
from channel.live.link import Link, Standing
from channel.live.lobby import Lobby
from channel.live.ports import PEER_SILENCE_S
from channel.live.sockets import MAX_DATAGRAM_OCTETS, Place
from channel.rtp.packet import parse_rtp
from channel.sip.outcome import Signalling
from channel.sip.places import host_and_port

MAX_IGNORED = 4096


class PlainSwitch:
    def __init__(
        self, address: Address, place: Place, bitrate: int, tell: Callable[[str], None], patient: bool
    ) -> None:
        self._written, self._address = str(address), replace(address, host=place[0])
        self._bitrate, self._tell, self._patient = bitrate, tell, patient
        self._loop = asyncio.get_running_loop()
        self._links: set[Link] = set()
        self._listener: socket.socket | None = None
        # An RTP source that was refused, or whose call is over, is no new caller until it has paused.
        self._ignored: dict[tuple[Place, int], float] = {}

    @property
    def local_address(self) -> str:
        return str(self._address)

    def listen(self, lobby: Lobby) -> None:
        self._lobby, place = lobby, (self._address.host, self._address.port)
        self._listener = sockets.listening(place) if self._address.scheme == "tcp" else sockets.bind(place)
        self._address = replace(self._address, port=self._listener.getsockname()[1])
        self._resume()

    def place(self, label: str) -> Leg:
        return self._new_leg(self._written, [], lambda: None)

    async def close(self) -> None:
        if self._listener is not None:
            self._loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None
        for link in self._links:
            link.send(Standing(Signalling(ended_by="us")))
            link.close()

    def _resume(self) -> None:
        if self._listener is not None:
            take = self._take_connection if self._address.scheme == "tcp" else self._take_datagram
            self._loop.add_reader(self._listener, take, self._listener)

    def _new_leg(self, peer: str, ends: list[socket.socket], on_end: Callable[[], None]) -> Leg:
        def end(*_: object) -> None:
            if link in self._links:
                self._links.remove(link)
                link.send(Standing(Signalling(ended_by="us")))
                link.close()
                on_end()

        near, far = socket.socketpair()
        link = Link(near, end, end)
        self._links.add(link)
        leg = Leg(self._address, self._bitrate, not ends, peer, self.local_address, patient=self._patient)
        leg.ends, leg.abandon = [far, *ends], end
        return leg

    def _admits(self, source: Place) -> bool:
        if obstacle := self._lobby.obstacle(len(self._links)):
            self._tell(f"Refused a call from {host_and_port(source)}: {obstacle}")
        return obstacle is None

    def _take_connection(self, listener: socket.socket) -> None:
        with suppress(OSError), ExitStack() as on_refusal:
            connection, source = listener.accept()
            on_refusal.enter_context(connection)
            if self._admits(source[:2]):
                self._lobby.add(self._new_leg(host_and_port(source[:2]), [connection], lambda: None))
                on_refusal.pop_all()

    def _take_datagram(self, listener: socket.socket) -> None:
        with suppress(OSError):
            datagram, source = listener.recvfrom(MAX_DATAGRAM_OCTETS, socket.MSG_PEEK)
            packet = parse_rtp(datagram)
            is_new = (
                packet is not None and self._is_new((source[:2], packet.ssrc)) and self._admits(source[:2])
            )
            if not (is_new and self._lobby.limit == 1):
                listener.recv(1)
            if packet is not None and is_new:
                self._take_source(listener, source[:2], packet.ssrc)

    def _is_new(self, source: tuple[Place, int]) -> bool:
        heard_s, now_s = self._ignored.pop(source, None), time.monotonic()
        self._ignored[source] = now_s
        if len(self._ignored) > MAX_IGNORED:
            del self._ignored[next(iter(self._ignored))]
        return heard_s is None or now_s - heard_s > PEER_SILENCE_S

    def _take_source(self, listener: socket.socket, source: Place, ssrc: int) -> None:
        """A lone call has the whole port, so that it can follow a peer that restarts."""

        def end() -> None:
            self._is_new((source, ssrc))
            self._resume()

        if self._lobby.limit == 1:
            own = listener.dup()
            self._loop.remove_reader(listener)
        else:
            # The system gives a datagram to the socket that is connected to its source, if there is one.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            own = sockets.bind(listener.getsockname()[:2], reuse=True)
            own.connect(source)
        self._lobby.add(self._new_leg(host_and_port(source), [own], end))
