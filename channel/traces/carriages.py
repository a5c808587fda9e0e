"""Sorts a capture's packets into signalling, and the flows that could hold a bearer."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from channel.rtp.packet import RtpPacket, parse_rtp
from channel.traces import iax2
from channel.traces.files import Capture
from channel.traces.flows import Chunk, Flow, swapped
from channel.traces.network import TCP, UDP, UDP_HEADER_OCTETS, NetworkReader, Segment
from channel.traces.signalling.log import SignallingLog
from channel.traces.unpacking import TraceFile

MAX_REMEMBERED = 10_000
"""Addresses learnt from signalling. Beyond this, calls are still found on the usual ports."""

_TCP = struct.Struct("!4sI4xBB")
_FIN, _SYN, _RST, _ACK = 0x01, 0x02, 0x04, 0x10

_USUAL_FORMS = {
    link_type: struct.Struct(f"!{opening}2xHxB2x12s4xBB6x4s")
    for link_type, opening in {1: "12x6s", 101: "4s", 113: "14x6s", 228: "4s"}.items()
}
"""By link type: what stays the same in IPv4 without options, UDP, and RTP's fixed header."""
_CLOCK = struct.Struct("!HI4x")
"""The end of that header."""
_Layout = tuple[int, tuple[Any, ...]]
_MORE_FRAGMENTS_AND_OFFSET = 0x3FFF
_PLAIN_RTP = 0x80


class ChunkReader:
    """Iterates over the chunks in a capture."""

    def __init__(self, files: Sequence[TraceFile]) -> None:
        self.capture = Capture(files)
        self.network = NetworkReader()
        self.signalling = SignallingLog()
        self._iax2_ends: set[tuple[bytes, bytes]] = set()
        self._usual: dict[_Layout, tuple[Flow, int, int, int, int]] = {}
        """The flow, source and payload type of such packets, and where their payload starts and ends."""

    def __iter__(self) -> Iterator[Chunk]:
        capture, usual, read_clock = self.capture, self._usual, _CLOCK.unpack_from
        for time_s, link_type, frame in capture:
            # Nearly every packet is laid out like an earlier one of its stream, and is read as that was.
            form, layout = _USUAL_FORMS.get(link_type), None
            if form is not None and (size := len(frame)) >= form.size:
                layout = size, form.unpack_from(frame)
                if (known := usual.get(layout)) is not None:
                    flow, ssrc, payload_type, start, end = known
                    sequence, timestamp = read_clock(frame, start - _CLOCK.size)
                    payload = frame[start:end]
                    packet = RtpPacket(sequence, timestamp, payload, ssrc, payload_type)
                    yield Chunk(flow, time_s, sequence, payload, 0, packet, capture.packets)
                    continue
            for chunk in self._chunks(link_type, frame, time_s):
                chunk.packet = capture.packets
                if form is not None and layout is not None:
                    self._learn_layout(layout, chunk, form.size)
                yield chunk

    def _learn_layout(self, layout: _Layout, chunk: Chunk, payload_start: int) -> None:
        if chunk.rtp is None:
            return
        _, fragment, protocol, ends, flags, *_ = layout[1]
        is_usual = (protocol, ends, flags) == (UDP, chunk.flow.hosts + chunk.flow.ports, _PLAIN_RTP)
        if is_usual and not fragment & _MORE_FRAGMENTS_AND_OFFSET and not chunk.missing:
            if len(self._usual) >= MAX_REMEMBERED:
                self._usual.clear()
            rtp, end = chunk.rtp, payload_start + len(chunk.octets)
            self._usual[layout] = chunk.flow, rtp.ssrc, rtp.payload_type, payload_start, end

    def _chunks(self, link_type: int, frame: bytes, time_s: float) -> list[Chunk]:
        segment = self.network.segment(link_type, frame)
        if segment is None or segment.protocol not in (UDP, TCP):
            return []
        try:
            return self._udp(segment, time_s) if segment.protocol == UDP else self._tcp(segment, time_s)
        except struct.error:
            return []

    def _udp(self, segment: Segment, time_s: float) -> list[Chunk]:
        hosts, ports, datagram = segment.hosts, segment.data[:4], segment.data[UDP_HEADER_OCTETS:]
        if iax2.opens_a_call(datagram) and len(self._iax2_ends) < MAX_REMEMBERED:
            self._iax2_ends |= {(hosts, ports), (swapped(hosts), swapped(ports))}
        if iax2.PORT in (ports[:2], ports[2:]) or (hosts, ports) in self._iax2_ends:
            if (frame := iax2.full_frame(datagram)) is not None:
                self.signalling.iax2.take(Flow("IAX2", hosts, ports), frame, time_s, self.capture.packets)
            return iax2.read_iax2(hosts, ports, datagram, segment.missing, time_s)
        packet = parse_rtp(datagram, whole=not segment.missing)
        if packet is None:
            self.signalling.sip.take(Flow("RTP", hosts, ports), datagram, time_s, self.capture.packets)
            self.signalling.take_rtcp(datagram, time_s)
            return []
        flow = Flow("RTP", hosts, ports, ssrc=packet.ssrc)
        return [Chunk(flow, time_s, packet.sequence, packet.payload, segment.missing, packet)]

    def _tcp(self, segment: Segment, time_s: float) -> list[Chunk]:
        ports, sequence, offset, flags = _TCP.unpack_from(segment.data)
        flow, start = Flow("TCP", segment.hosts, ports), 4 * (offset >> 4)
        if flags & _SYN:
            return [Chunk(flow, time_s, sequence + 1, b"", opens=True, calling=not flags & _ACK)]
        if flags & (_FIN | _RST):
            self.signalling.take_closing(flow, "FIN" if flags & _FIN else "RST", time_s, self.capture.packets)
        octets = segment.data[start:]
        length = len(segment.data) + segment.missing - start
        if length <= 0 or flags & _RST:
            return []
        self.signalling.sip.take_segment(flow, sequence, octets, time_s, self.capture.packets)
        return [Chunk(flow, time_s, sequence, octets, length - len(octets))]
