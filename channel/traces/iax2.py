"""The voice frames of IAX2 (RFC 5456), which carry the bearer: full, mini and trunked."""

import struct
from typing import NamedTuple

from channel.traces.flows import Chunk, Flow

PORT = (4569).to_bytes(2)

_FULL = struct.Struct("!HHIxxBB")
_MINI = struct.Struct("!HH")
_TRUNK = struct.Struct("!HBBI")
_TRUNK_ENTRY = struct.Struct("!HH")
_TIMED_TRUNK_ENTRY = struct.Struct("!HHH")
_TOP_BIT = 0x8000
"""On the source call number it marks a full frame; on the destination's, a retransmission."""
_VOICE, CONTROL, SIGNALLING = 2, 4, 6
_NEW, _ACCEPT = 1, 7
_TRUNK_COMMAND = 1
_NEW_OF_VERSION_2 = bytes((SIGNALLING, _NEW)) + b"\x0b\x02\x00\x02"


class FullFrame(NamedTuple):
    call: int
    peer_call: int
    is_repeat: bool
    timestamp: int
    kind: int
    subclass: int
    data: bytes


def opens_a_call(datagram: bytes) -> bool:
    """Recognises IAX2 away from its usual port, by a NEW that leads with the protocol's version."""
    return datagram.startswith(_NEW_OF_VERSION_2, _FULL.size - 2) and datagram[0] >= 0x80


def full_frame(datagram: bytes) -> FullFrame | None:
    if len(datagram) < _FULL.size or datagram[0] < 0x80:
        return None
    call, peer, timestamp, kind, subclass = _FULL.unpack_from(datagram)
    return FullFrame(
        call & ~_TOP_BIT,
        peer & ~_TOP_BIT,
        peer >= _TOP_BIT,
        timestamp,
        kind,
        subclass,
        datagram[_FULL.size :],
    )


def read_iax2(hosts: bytes, ports: bytes, datagram: bytes, missing: int, time_s: float) -> list[Chunk]:
    """Raises `struct.error` if a header is cut short."""
    call, timestamp = _MINI.unpack_from(datagram)
    if call == 0:
        return _read_trunk(hosts, ports, datagram, time_s)
    flow = Flow("IAX2", hosts, ports, call & ~_TOP_BIT)
    if (frame := full_frame(datagram)) is None:
        return [] if call & _TOP_BIT else [Chunk(flow, time_s, timestamp, datagram[_MINI.size :], missing)]
    if frame.kind == _VOICE:
        return [Chunk(flow, time_s, frame.timestamp, frame.data, missing, peer_call_number=frame.peer_call)]
    if frame.kind == SIGNALLING and frame.subclass in (_NEW, _ACCEPT) and not frame.is_repeat:
        opening = Chunk(flow, time_s, frame.timestamp, b"", opens=True, peer_call_number=frame.peer_call)
        opening.calling = frame.subclass == _NEW
        return [opening]
    return []


def _read_trunk(hosts: bytes, ports: bytes, datagram: bytes, time_s: float) -> list[Chunk]:
    _, command, options, trunk_timestamp = _TRUNK.unpack_from(datagram)
    timed = options & 1
    entry = _TIMED_TRUNK_ENTRY if timed else _TRUNK_ENTRY
    chunks: dict[tuple[int, int], Chunk] = {}
    start = _TRUNK.size
    while command == _TRUNK_COMMAND and start + entry.size <= len(datagram):
        if timed:
            length, call, timestamp = entry.unpack_from(datagram, start)
        else:
            (call, length), timestamp = entry.unpack_from(datagram, start), trunk_timestamp
        start += entry.size + length
        octets = datagram[start - length : start]
        # Untimed entries of one call share a timestamp, so they must travel on as one chunk.
        flow = Flow("IAX2", hosts, ports, call & ~_TOP_BIT)
        chunk = chunks.setdefault(
            (call, timestamp), Chunk(flow, time_s, timestamp, b"", trunk_clock=not timed)
        )
        chunk.octets += octets
        chunk.missing = length - len(octets)
    return list(chunks.values())
