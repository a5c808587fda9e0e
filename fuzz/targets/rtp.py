"""A live port's reception. Each record is a datagram, and its first knob the pause before it."""

from channel.rtp.iuup import Framer
from channel.rtp.packet import parse_rtp
from channel.rtp.receiver import RtpReceiver
from fuzz.records import pause_s, split


def run(data: bytes) -> None:
    receiver, framer, now_s = RtpReceiver(99), Framer(), 0.0
    for record in split(data):
        now_s += pause_s(record.knobs[0])
        if (packet := parse_rtp(record.body)) is not None:
            assert all(len(octets) < len(data) for _, octets in receiver.take(packet, now_s))
            framer.hear(packet.payload)
            assert len(framer.frames(bytes(8))) <= len(data)
