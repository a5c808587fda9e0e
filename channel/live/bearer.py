"""A terminal's end of a bearer to other equipment, whose packets carry no simulated time."""

import secrets

from channel.blocks import BLOCK_S, Arrival, Block, block_octets
from channel.live.ports import Port, TcpPort
from channel.rtp import iuup
from channel.rtp.jitter import JitterBuffer
from channel.rtp.packet import RtpPacket
from channel.rtp.receiver import RtpReceiver
from h223.alignment import mirror

DEFAULT_BUFFER_MS = 100.0
"""Only a missing block makes the receiver wait, so a generous depth costs a clean call nothing."""


class Bearer:
    """Blocks to and from a port."""

    def __init__(self, port: Port, buffer: JitterBuffer) -> None:
        self.port = port
        self.is_circuit = isinstance(port, TcpPort)
        self._buffer = buffer
        self._receiver = RtpReceiver(port.address.payload_type)
        self._framer = iuup.Framer()
        self._now_s = 0.0
        self._ssrc = secrets.randbits(32)
        self._next_block = self._sequence = self._timestamp = self._packet_octets = 0
        port.on_packet = self._take

    @property
    def closed(self) -> bool:
        """Whether a TCP peer has hung up."""
        return self.port.closed.is_set()

    def send(self, octets: bytes, number: int | None = None) -> None:
        """A `number` other than the next shows on the wire as blocks lost, repeated or out of turn."""
        pieces, payload_type = self._pieces(octets), self.port.address.payload_type
        skipped = 0 if number is None else number - self._next_block
        self._next_block += skipped + 1
        self._sequence += skipped * sum(ticks > 0 for _, ticks in pieces)
        self._timestamp += skipped * sum(ticks for _, ticks in pieces)
        for payload, ticks in pieces:
            self.port.send(RtpPacket(self._sequence, self._timestamp, payload, self._ssrc, payload_type))
            self._sequence += 1
            self._timestamp += ticks

    def receive(self, now_s: float) -> list[Arrival]:
        """What has come since the last call, in order."""
        self.port.poll()
        self._now_s = now_s
        arrivals = self._buffer.release(now_s)
        for arrival in arrivals:
            if isinstance(arrival, Block):
                self._packet_octets = len(arrival.octets) or self._packet_octets
            elif self._packet_octets:
                # The peer's packets need not be the size of our blocks.
                arrival.missing_octets = arrival.blocks * self._packet_octets
        return [each for each in arrivals if not isinstance(each, Block) or each.octets]

    def _pieces(self, octets: bytes) -> list[tuple[bytes, int]]:
        """A block's payloads, each with its length in ticks of the RTP clock."""
        if self._receiver.form == "Iu-UP":
            ticks_per_octet = BLOCK_S * iuup.CLOCK_HZ / len(octets)
            frames = self._framer.frames(self._on_wire(octets))
            return [
                (self._on_wire(each), round(len(iuup.bearer_octets(each)) * ticks_per_octet))
                for each in frames
            ]
        size = -(-len(octets) // self.port.packets_per_block) or 1
        return [(piece := octets[start : start + size], len(piece)) for start in range(0, len(octets), size)]

    def _take(self, packet: RtpPacket) -> None:
        if self.is_circuit:
            self._buffer.push(Block(packet.sequence, packet.payload, self._now_s))
            return
        packet.payload = self._on_wire(packet.payload)
        for number, octets in self._receiver.take(packet, self._now_s):
            self._buffer.push(Block(number, self._on_wire(octets), self._now_s))
        if self._receiver.form == "Iu-UP":
            self._framer.hear(packet.payload)

    def _on_wire(self, octets: bytes) -> bytes:
        """To or from the order on the wire: a port mirrors whole payloads, a format's headers too."""
        return mirror(octets) if self.port.address.mirrored else octets


def jitter_buffer(bitrate: int, buffer_ms: float | None) -> JitterBuffer:
    depth_s = (DEFAULT_BUFFER_MS if buffer_ms is None else buffer_ms) / 1000
    return JitterBuffer(depth_s, block_octets(bitrate), first_sequence=None)
