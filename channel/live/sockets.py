"""Binding, connecting and reading sockets."""

import asyncio
import os
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from ipaddress import ip_address

from channel.errors import ChannelError

Place = tuple[str, int]

CONNECT_TIMEOUT_S = 10.0
"""Programs started together need a moment before the other one listens."""
CONNECT_RETRY_S = 0.1
MAX_DATAGRAM_OCTETS = 65_535
MAX_READ_AT_ONCE = 512
"""Ten seconds of one call's packets. A flood must not keep us from everything else."""
MAX_UNSENT_OCTETS = 1 << 20
"""What a TCP peer may leave unread before what we send it is dropped."""
PORT_PAIR_TRIES = 64
HAS_ARRIVAL_TIMES = sys.platform == "linux"
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("ll")


class Datagrams:
    """A UDP socket, read on demand by `poll` or, after `watch`, as things come."""

    def __init__(self, bound: socket.socket) -> None:
        self.place: Place = bound.getsockname()[:2]
        self.on_datagram: Callable[[bytes, Place, float], None] = lambda datagram, source, time_s: None
        """The time is the wall clock's when it arrived, however late it is read."""
        self._socket, self._loop = bound, asyncio.get_running_loop()
        self._is_open = True
        bound.setblocking(False)
        if HAS_ARRIVAL_TIMES:
            bound.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, True)

    def watch(self) -> None:
        self._loop.add_reader(self._socket, self.poll)

    def poll(self) -> None:
        for _ in range(MAX_READ_AT_ONCE * self._is_open):
            try:
                datagram, stamps, _, source = self._socket.recvmsg(MAX_DATAGRAM_OCTETS, 64)
            except BlockingIOError:
                return
            except OSError:
                # It tells of an earlier datagram of ours that found nobody.
                continue
            seconds, microseconds = _TIMEVAL.unpack(stamps[0][2]) if stamps else (time.time(), 0)
            self.on_datagram(datagram, source[:2], seconds + microseconds / 1e6)

    def send(self, datagram: bytes, peer: Place) -> None:
        """What cannot be sent is lost, as any datagram may be."""
        with suppress(OSError):
            self._socket.sendto(datagram, peer)

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._loop.remove_reader(self._socket)
            self._socket.close()


def seen_from(own: Place, peer: Place) -> Place:
    return host_toward(peer[0]) if own[0] in ("0.0.0.0", "::") else own[0], own[1]


@lru_cache(maxsize=256)
def host_toward(host: str) -> str:
    """Ours, by the routing table: connecting a UDP socket sends nothing."""
    with _new_socket(host, socket.SOCK_DGRAM) as probe:
        with suppress(OSError):
            probe.connect((host, 9))
        return str(probe.getsockname()[0])


def check_reach(own_host: str, peer_host: str, what: str) -> None:
    if (":" in own_host) != (":" in peer_host):
        raise ChannelError(f"cannot {what} from {own_host}: one is IPv4 and the other IPv6")
    if (
        ip_address(own_host).is_loopback
        and host_toward(peer_host) != peer_host
        and not ip_address(peer_host).is_loopback
    ):
        raise ChannelError(f"cannot {what} from {own_host}, which only this machine can reach")


async def resolve(host: str, port: int) -> Place:
    """IPv4 if the name has both kinds of address, as most gateways have only that."""
    with suppress(ValueError):
        return str(ip_address(host)), port
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    return str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0]), port


def _new_socket(host: str, kind: socket.SocketKind) -> socket.socket:
    opened = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    if ":" in host:
        # An IPv4 peer would otherwise appear under an address that no description can name.
        opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
    return opened


def bind(place: Place, kind: socket.SocketKind = socket.SOCK_DGRAM, *, reuse: bool = False) -> socket.socket:
    with ExitStack() as on_failure:
        opened = on_failure.enter_context(_new_socket(place[0], kind))
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, reuse)
        opened.setblocking(False)
        opened.bind(place)
        on_failure.pop_all()
    return opened


def listening(place: Place) -> socket.socket:
    with ExitStack() as on_failure:
        opened = on_failure.enter_context(bind(place, socket.SOCK_STREAM, reuse=True))
        opened.listen(socket.SOMAXCONN)
        on_failure.pop_all()
    return opened


def bind_two(place: Place, partner: Callable[[Place], socket.socket]) -> tuple[socket.socket, socket.socket]:
    """A UDP socket, and another whose port follows from it. With the port 0, any two that are free."""
    for _ in range(0 if place[1] else PORT_PAIR_TRIES):
        with suppress(OSError):
            return _bind_two(place, partner)
    return _bind_two(place, partner)


def _bind_two(place: Place, partner: Callable[[Place], socket.socket]) -> tuple[socket.socket, socket.socket]:
    with ExitStack() as on_failure:
        first = on_failure.enter_context(bind(place))
        second = partner((place[0], first.getsockname()[1]))
        on_failure.pop_all()
    return first, second


def bind_rtp(host: str, port: int) -> list[socket.socket]:
    """RTP's even port, and RTCP's above it."""
    pair = bind_two((host, port), lambda first: bind((host, first[1] ^ 1)))
    return sorted(pair, key=lambda each: each.getsockname()[1])


async def connect(place: Place, *, patient: bool, own_host: str | None = None) -> socket.socket:
    """Over TCP. If `patient`, a refusal is taken to mean that the peer is still starting."""
    loop = asyncio.get_running_loop()
    last_try_s = loop.time() + CONNECT_TIMEOUT_S - 2 * CONNECT_RETRY_S
    async with asyncio.timeout(CONNECT_TIMEOUT_S):
        while True:
            with ExitStack() as on_failure:
                opened = on_failure.enter_context(
                    bind((own_host or host_toward(place[0]), 0), socket.SOCK_STREAM)
                )
                opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                try:
                    await loop.sock_connect(opened, place)
                except ConnectionRefusedError:
                    if not patient or loop.time() >= last_try_s:
                        raise
                else:
                    on_failure.pop_all()
                    return opened
            await asyncio.sleep(CONNECT_RETRY_S)


@contextmanager
def trying_to(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise ChannelError(f"cannot {what}: {describe_error(error)}") from None


def describe_error(error: OSError | UnicodeError) -> str:
    if isinstance(error, TimeoutError):
        return f"nothing answered in {CONNECT_TIMEOUT_S:g} s"
    if isinstance(error, UnicodeError):
        return "that is not a host name"
    # asyncio's own text repeats the address; name look-ups have negative numbers and a fit text.
    return os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
