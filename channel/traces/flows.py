"""A flow is one direction of one conversation in a capture; a chunk is what one packet adds to it."""

from dataclasses import dataclass
from functools import lru_cache
from ipaddress import ip_address
from typing import Literal, NamedTuple

from channel.blocks import Block, Gap
from channel.rtp.packet import RtpPacket

Carriage = Literal["RTP", "IAX2", "TCP"]


class TransportAddress(NamedTuple):
    host: bytes
    port: int

    @property
    def host_name(self) -> str:
        return str(ip_address(self.host))

    def __str__(self) -> str:
        return f"[{self.host_name}]:{self.port}" if len(self.host) > 4 else f"{self.host_name}:{self.port}"


class Flow(NamedTuple):
    carriage: Carriage
    hosts: bytes
    ports: bytes
    """Both hold the source, then the destination."""
    call_number: int = 0
    """The sender's, in IAX2, where calls share their ports."""
    ssrc: int = 0

    @property
    def ends(self) -> tuple[TransportAddress, TransportAddress]:
        """The source, then the destination."""
        return _ends(self.hosts, self.ports)

    @property
    def source(self) -> str:
        return str(self.ends[0])

    @property
    def destination(self) -> str:
        return str(self.ends[1])

    def reversed(self) -> "Flow":
        return Flow(self.carriage, swapped(self.hosts), swapped(self.ports))


@dataclass(slots=True)
class Chunk:
    flow: Flow
    time_s: float
    position: int
    """As sent: a sequence number in RTP and TCP, a timestamp in IAX2."""
    octets: bytes
    missing: int = 0
    """Octets that the capture cut from the end."""
    rtp: RtpPacket | None = None
    packet: int = 0
    """As Wireshark counts."""
    opens: bool = False
    """It starts a connection or a call, and carries no octets."""
    calling: bool = False
    """It shows that the sender placed the call."""
    trunk_clock: bool = False
    """IAX2: `position` is on the trunk's clock, not the call's."""
    peer_call_number: int = 0


@dataclass(slots=True)
class CapturedBlock(Block):
    packet: int
    captured_s: float
    """Earlier than `time_s` if it overtook a block before it."""
    restarts: bool = False
    """Its sender has just begun its numbering anew."""


@dataclass(slots=True)
class MissedGap(Gap):
    """Octets that only the capture lacks: they are known to have gone by."""


@lru_cache(maxsize=4096)
def _ends(hosts: bytes, ports: bytes) -> tuple[TransportAddress, TransportAddress]:
    half = len(hosts) // 2
    return TransportAddress(hosts[:half], int.from_bytes(ports[:2])), TransportAddress(
        hosts[half:], int.from_bytes(ports[2:])
    )


def swapped(pair: bytes) -> bytes:
    half = len(pair) // 2
    return pair[half:] + pair[:half]
