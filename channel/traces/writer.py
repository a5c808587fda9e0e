"""Writes a call as the SIP and RTP CLEARMODE capture that Wireshark dissects down to H.263 unaided."""

from collections.abc import Iterable
from typing import BinaryIO

from channel.blocks import DEFAULT_BITRATE, Arrival, Gap
from channel.rtp.packet import CLEARMODE_PAYLOAD_TYPE, RtpPacket
from channel.traces.datagrams import DatagramWriter
from h223.alignment import mirror

HOSTS = ("192.0.2.1", "192.0.2.2")
"""Terminals A and B, in the range kept for documentation (RFC 5737)."""
FIRST_RTP_PORT = 40000
SIP_PORTS = (5060, 5060)
MAX_PAYLOAD_OCTETS = 8000
"""Above a block at any bit rate; only a replayed TCP segment can be larger."""


class CallPcapWriter:
    """Records both directions as their receivers got them. Time starts at zero, so a seed fixes the file."""

    def __init__(self, file: BinaryIO, bitrate: int = DEFAULT_BITRATE) -> None:
        self._datagrams = DatagramWriter(file)
        self._bitrate = bitrate
        self._calls: dict[int, list[RtpPacket]] = {}
        """The next packet in each direction."""
        self._last_s = 0.0
        self._invite(0)

    @property
    def packets(self) -> int:
        return self._datagrams.packets

    def write(self, direction: int, arrivals: Iterable[Arrival], call: int = 0) -> None:
        """Direction 0 is from A to B. A gap shows as skipped sequence numbers."""
        if call not in self._calls:
            self._invite(call)
        packet = self._calls[call][direction]
        for arrival in arrivals:
            if isinstance(arrival, Gap):
                packet.sequence += max(1, arrival.blocks)
                packet.timestamp += arrival.missing_octets
                continue
            for start in range(0, len(arrival.octets), MAX_PAYLOAD_OCTETS):
                packet.payload = mirror(arrival.octets[start : start + MAX_PAYLOAD_OCTETS])
                self._write_udp(direction, _rtp_ports(call), packet.to_bytes(), arrival.time_s)
                packet.sequence += 1
                packet.timestamp += len(packet.payload)

    def finish(self) -> None:
        """Hangs up, and leaves the file open."""
        for call in self._calls:
            self._write_sip(call, 0, f"BYE sip:b@{HOSTS[1]} SIP/2.0", "2 BYE")
            self._write_sip(call, 1, "SIP/2.0 200 OK", "2 BYE")

    def _invite(self, call: int) -> None:
        self._calls[call] = [RtpPacket(0, 0, b"", ssrc=port) for port in _rtp_ports(call)]
        offer, answer = (_session(*end, self._bitrate) for end in zip(HOSTS, _rtp_ports(call), strict=True))
        self._write_sip(call, 0, f"INVITE sip:b@{HOSTS[1]} SIP/2.0", "1 INVITE", offer)
        self._write_sip(call, 1, "SIP/2.0 200 OK", "1 INVITE", answer)
        self._write_sip(call, 0, f"ACK sip:b@{HOSTS[1]} SIP/2.0", "1 ACK")

    def _write_sip(self, call: int, sender: int, first_line: str, command: str, body: str = "") -> None:
        lines = [
            first_line,
            f"Via: SIP/2.0/UDP {HOSTS[0]};branch=z9hG4bK{call}{command.split()[1]}",
            f"From: <sip:a@{HOSTS[0]}>;tag=a",
            f"To: <sip:b@{HOSTS[1]}>" + ("" if first_line.startswith("INVITE") else ";tag=b"),
            f"Call-ID: emu324-{call}@{HOSTS[0]}",
            f"CSeq: {command}",
            *([f"Contact: <sip:{HOSTS[sender]}>", "Content-Type: application/sdp"] if body else []),
            f"Content-Length: {len(body)}",
        ]
        self._write_udp(sender, SIP_PORTS, "\r\n".join([*lines, "", body]).encode(), self._last_s)

    def _write_udp(self, sender: int, ports: tuple[int, int], payload: bytes, time_s: float) -> None:
        self._last_s = max(self._last_s, time_s)
        places = list(zip(HOSTS, ports, strict=True))
        self._datagrams.write(places[sender], places[1 - sender], payload, time_s)


def _rtp_ports(call: int) -> tuple[int, int]:
    return FIRST_RTP_PORT + 4 * call, FIRST_RTP_PORT + 4 * call + 2


def _session(host: str, port: int, bitrate: int) -> str:
    return (
        f"v=0\r\no=- 1 1 IN IP4 {host}\r\ns=emu324\r\nc=IN IP4 {host}\r\nt=0 0\r\n"
        f"m=audio {port} RTP/AVP {CLEARMODE_PAYLOAD_TYPE}\r\n"
        f"a=rtpmap:{CLEARMODE_PAYLOAD_TYPE} CLEARMODE/{bitrate // 8}\r\na=ptime:20\r\n"
    )
