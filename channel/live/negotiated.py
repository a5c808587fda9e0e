"""RTP that goes where the session description last said, with RTCP beside it."""

import random
import secrets
import socket
import time

from channel.live.address import Address
from channel.live.capture import LiveCapture
from channel.live.link import Passed, Standing
from channel.live.ports import Port
from channel.live.sockets import HAS_ARRIVAL_TIMES, Datagrams, Place, seen_from
from channel.rtp.packet import RtpPacket, parse_rtp
from channel.rtp.rtcp import Reporter
from channel.sip.outcome import Signalling
from channel.sip.sdp import PACKET_MS

FIRST_REPORT_S = 1.0
REPORT_INTERVAL_S = 5.0


class NegotiatedPort(Port):
    """Packets have the payload type of `address` on our side of it, whatever the peer calls CLEARMODE."""

    def __init__(
        self,
        address: Address,
        pair: list[socket.socket],
        clock_hz: int,
        capture: LiveCapture | None,
        *,
        is_caller: bool,
    ) -> None:
        super().__init__(address)
        self.standing = Standing(Signalling())
        self.is_flowing = False
        """Until it is, what comes is dropped."""
        self._rtp, self._rtcp = map(Datagrams, pair)
        self._rtp.on_datagram, self._rtcp.on_datagram = self._take_rtp, self._take_rtcp
        self._capture = capture
        self._reporter = Reporter(secrets.token_urlsafe(12), clock_hz)
        # RFC 3550 has these start at random. Wireshark mixes up two directions whose numbers meet.
        self._first_sequence = (0x2000 if is_caller else 0x8000) + secrets.randbits(13)
        self._first_timestamp = secrets.randbits(31)
        self._report_due_s: float | None = None
        self._rtcp.watch()
        if not HAS_ARRIVAL_TIMES:
            self.watch()

    @property
    def packets_per_block(self) -> int:
        """As the peer's description asks, down to packets of 5 ms."""
        packet_ms = self.standing.media.packet_ms if self.standing.media else PACKET_MS
        return 1 if packet_ms >= PACKET_MS else 2 if packet_ms >= PACKET_MS / 2 else 4

    def watch(self) -> None:
        self._rtp.watch()

    def poll(self) -> None:
        self._rtp.poll()
        if self._capture is not None:
            self._capture.flush()

    def send(self, packet: RtpPacket) -> None:
        media, signalling = self.standing.media, self.standing.signalling
        if media is None or not signalling.was_up or signalling.has_ended:
            return
        if media.rtp is not None and media.receives:
            packet = RtpPacket(
                self._first_sequence + packet.sequence,
                self._first_timestamp + packet.timestamp,
                self._convert(packet.payload),
                packet.ssrc,
                media.payload_type,
            )
            self._send(self._rtp, packet.to_bytes(), media.rtp)
            self._reporter.note_sent(packet, time.time())
        now_s = time.monotonic()
        if self._report_due_s is None:
            self._report_due_s = now_s + FIRST_REPORT_S
        elif now_s >= self._report_due_s:
            self._report_due_s = now_s + REPORT_INTERVAL_S * random.uniform(0.5, 1.5)
            self._report(leaving=False)

    def close(self) -> None:
        if self._report_due_s is not None:
            self._report(leaving=True)
        self.is_flowing = False
        self.poll()
        self._rtp.close()
        self._rtcp.close()

    def _report(self, leaving: bool) -> None:
        media = self.standing.media
        if media and media.rtcp and (report := self._reporter.report(time.time(), leaving=leaving)):
            self._send(self._rtcp, report, media.rtcp)

    def _send(self, own: Datagrams, datagram: bytes, peer: Place) -> None:
        if self._capture is not None:
            self._capture.record(Passed(seen_from(own.place, peer), peer, datagram, time.time()))
        own.send(datagram, peer)

    def _admits(self, own: Datagrams, datagram: bytes, source: Place, time_s: float) -> bool:
        """A gateway need not send from the port that it listens on, so only the host is checked."""
        if self._capture is not None:
            self._capture.record(Passed(source, seen_from(own.place, source), datagram, time_s))
        media = self.standing.media
        return self.is_flowing and source[0] in (
            media and media.rtp and media.rtp[0],
            self.standing.peer_host,
        )

    def _take_rtp(self, datagram: bytes, source: Place, time_s: float) -> None:
        if self._admits(self._rtp, datagram, source, time_s) and (packet := parse_rtp(datagram)):
            self._reporter.note_received(packet, time_s)
            if self.standing.media and packet.payload_type == self.standing.media.payload_type:
                packet.payload_type = self.address.payload_type
            packet.payload = self._convert(packet.payload)
            self.on_packet(packet)

    def _take_rtcp(self, datagram: bytes, source: Place, time_s: float) -> None:
        if self._admits(self._rtcp, datagram, source, time_s):
            self._reporter.note_report(datagram, time_s)
