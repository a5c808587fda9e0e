"""A live port's RTP and RTCP. Each record is a datagram, and its first knob the pause before it."""

from channel.rtp.iuup import Framer
from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.receiver import RtpReceiver
from channel.rtp.rtcp import Reporter
from fuzz.records import pause_s, split


def run(data: bytes) -> None:
    receiver, framer, reporter, now_s = RtpReceiver(99), Framer(), Reporter("fuzz", 8000), 0.0
    reporter.note_sent(RtpPacket(0, 0, b""), now_s)
    for record in split(data):
        now_s += pause_s(record.knobs[0])
        reporter.note_report(record.body, now_s)
        if (packet := parse_rtp(record.body)) is not None:
            assert all(len(octets) < len(data) for _, octets in receiver.take(packet, now_s))
            reporter.note_received(packet, now_s)
            framer.hear(packet.payload)
            assert len(framer.frames(bytes(8))) <= len(data)
    assert len(reporter.report(now_s)) % 4 == 0
