"""A capture as a list of packets that a test can alter, and calls to start from."""

import struct
from typing import NamedTuple

UDP, TCP = 17, 6
A, B, RELAY = (bytes([192, 0, 2, host]) for host in (1, 2, 9))
A_SIP, B_SIP, A_RTP, B_RTP = (A, 5060), (B, 5060), (A, 40000), (B, 40002)
CLEARMODE, SPEECH = "97\r\na=rtpmap:97 CLEARMODE/8000", "8\r\na=rtpmap:8 PCMA/8000"


class Packet(NamedTuple):
    time_s: float
    source: tuple[bytes, int]
    destination: tuple[bytes, int]
    body: bytes
    """A datagram's payload, or all of a TCP segment after its ports."""
    protocol: int = UDP
    tunnel: str = ""

    @property
    def is_rtp(self):
        return self.protocol == UDP and self.body[:1] == b"\x80" and not self.is_iax2 and self.body[1] < 192

    @property
    def is_iax2(self):
        return 4569 in (self.source[1], self.destination[1])

    def renumbered(self, packets=0, ticks=0, ssrc=None):
        sequence, timestamp, own = struct.unpack_from("!HII", self.body, 2)
        fields = struct.pack("!HII", (sequence + packets) % 2**16, (timestamp + ticks) % 2**32, ssrc or own)
        return self._replace(body=self.body[:2] + fields + self.body[12:])


def in_time(packets):
    return sorted(packets, key=lambda packet: packet.time_s)


def read(content):
    """The UDP and TCP of a little-endian pcap of IPv4, with times from zero."""
    packets, at, link_octets = [], 24, 14 * (content[20] == 1)
    while at < len(content):
        seconds, microseconds, size, _ = struct.unpack_from("<4I", content, at)
        ip, at = content[at + 16 + link_octets : at + 16 + size], at + 16 + size
        if ip[0] == 0x45 and ip[9] in (UDP, TCP):
            ends = zip((ip[12:16], ip[16:20]), struct.unpack_from("!HH", ip, 20), strict=True)
            body = ip[28 if ip[9] == UDP else 24 : int.from_bytes(ip[2:4])]
            packets.append(Packet(seconds + microseconds / 1e6, *ends, body, ip[9]))
    return [packet._replace(time_s=packet.time_s - packets[0].time_s) for packet in packets]


def _ip(source, destination, protocol, body):
    return struct.pack("!BxH4xBB2x", 0x45, 20 + len(body), 64, protocol) + source + destination + body


def _udp(source, destination, body):
    header = struct.pack("!3H2x", source[1], destination[1], 8 + len(body))
    return _ip(source[0], destination[0], UDP, header + body)


_NEAR, _FAR = bytes([198, 51, 100, 1]), bytes([198, 51, 100, 2])
_VXLAN, _L2TP = b"\x08" + bytes(19) + b"\x08\0", b"\0\x02\0\x01\0\x01\xff\x03\0\x21"
TUNNELS = {
    "": bytes,
    "GRE": lambda ip: _ip(_NEAR, _FAR, 47, b"\0\0\x08\0" + ip),
    "VXLAN": lambda ip: _udp((_NEAR, 50000), (_FAR, 4789), _VXLAN + ip),
    "L2TP to its server": lambda ip: _udp((_NEAR, 50001), (_FAR, 1701), _L2TP + ip),
    "L2TP from its server": lambda ip: _udp((_FAR, 1701), (_NEAR, 50001), _L2TP + ip),
    "GTP-U to a NAT": lambda ip: _udp(
        (_FAR, 2152), (_NEAR, 61000), struct.pack("!BBHI", 48, 255, len(ip), 7) + ip
    ),
}


def pcap(packets):
    """In the order given, whatever their times."""
    records = [struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 0xFFFF, 101)]
    for time_s, source, destination, body, protocol, tunnel in packets:
        if protocol == UDP:
            frame = _udp(source, destination, body)
        else:
            frame = _ip(source[0], destination[0], TCP, struct.pack("!HH", source[1], destination[1]) + body)
        frame, stamp = TUNNELS[tunnel](frame), divmod(round((1e9 + time_s) * 1e6), 10**6)
        records.append(struct.pack("<4I", *stamp, len(frame), len(frame)) + frame)
    return b"".join(records)


def sdp(address, formats=CLEARMODE, direction="sendrecv"):
    host = ".".join(map(str, address[0]))
    lines = (
        f"o=- 1 1 IN IP4 {host}",
        "s=-",
        f"c=IN IP4 {host}",
        "t=0 0",
        f"m=audio {address[1]} RTP/AVP {formats}",
    )
    return "\r\n".join(["v=0", *lines, f"a={direction}", ""])


def sip(
    time_s, line, command="1 INVITE", body="", *, by_b=False, headers=(), call_id="one", hop=(A_SIP, B_SIP)
):
    """A request's method or a response's status. `by_b` is whether B made the request."""
    is_response, tags = line[0].isdigit(), ("a", "b")[:: -1 if by_b else 1]
    is_new = not is_response and line in ("INVITE", "REGISTER", "CANCEL") and int(command.split()[0]) < 10
    lines = [
        f"SIP/2.0 {line}" if is_response else f"{line} sip:b@example.net SIP/2.0",
        f"Via: SIP/2.0/UDP example.net;branch=z9hG4bK{command.split()[0]}",
        f"From: <sip:{tags[0]}@example.net>;tag={tags[0]}",
        f"To: <sip:{tags[1]}@example.net>" + f";tag={tags[1]}" * (not is_new),
        f"Call-ID: {call_id}",
        f"CSeq: {command}",
        *headers,
        *["Content-Type: application/sdp"] * bool(body),
        f"Content-Length: {len(body)}",
    ]
    return Packet(time_s, *hop[:: -1 if is_response != by_b else 1], "\r\n".join([*lines, "", body]).encode())


def invitation(time_s, offer=None, answer=None, number=1, **options):
    """INVITE, 200 and ACK. From number 10 on it is a re-INVITE."""
    return [
        sip(time_s, "INVITE", f"{number} INVITE", offer or sdp(A_RTP), **options),
        sip(time_s + 0.001, "200 OK", f"{number} INVITE", answer or sdp(B_RTP), **options),
        sip(time_s + 0.002, "ACK", f"{number} ACK", **options),
    ]


def goodbye(time_s, **options):
    return [sip(time_s, "BYE", "99 BYE", **options), sip(time_s + 0.001, "200 OK", "99 BYE", **options)]


def media(content):
    """The RTP of a capture that we wrote, from 0.1 s on."""
    return [packet._replace(time_s=packet.time_s + 0.1) for packet in read(content) if packet.is_rtp]


def with_sip(packets):
    return [*invitation(0), *packets, *goodbye(packets[-1].time_s + 0.01)]


def over_tcp(packets):
    """RTP's payloads, or else whole datagrams, as segments."""
    sent, segments = {}, []
    for packet in packets:
        octets, at = packet.body[12 * packet.is_rtp :], sent.get(packet[1:3], 1000)
        sent[packet[1:3]] = at + len(octets)
        segments.append(packet._replace(body=struct.pack("!I4xBB6x", at, 0x50, 0x18) + octets, protocol=TCP))
    return segments


def iax2(time_s, kind, subclass, data=b"", *, by_b=False, timestamp=None):
    calls, ends = (4, 0 if (kind, subclass) == (6, 1) else 9), ((A, 4569), (B, 4569))
    call, peer = calls[:: -1 if by_b else 1]
    stamp = round(1000 * time_s) if timestamp is None else timestamp
    header = struct.pack("!HHI2xBB", 0x8000 | call, peer, stamp, kind, subclass)
    return Packet(time_s, *ends[:: -1 if by_b else 1], header + data)


def over_iax2(packets):
    frames = [
        iax2(0, 6, 1, b"\x0b\x02\0\x02\x01\x03123"),
        iax2(0.01, 6, 7, by_b=True),
        iax2(0.02, 4, 4, by_b=True),
    ]
    for packet in packets:
        by_b, stamp_ms = packet.source[0] == B, 100 + int.from_bytes(packet.body[4:8]) // 8
        mini = struct.pack("!HH", 9 if by_b else 4, stamp_ms % 2**16) + packet.body[12:]
        frames.append(iax2(packet.time_s, 2, 4, by_b=by_b)._replace(body=mini))
    return [*frames, iax2(packets[-1].time_s + 0.01, 6, 5)]


def relayed(packets, onward=lambda packet: [packet], delay_s=0.002):
    """Both sides of a relay, which does `onward` to each packet of A's."""
    legs = []
    for packet in packets:
        inner = ((RELAY, 31000), (RELAY, 31002))[:: 1 if packet.source[0] == A else -1]
        later = packet._replace(time_s=packet.time_s + delay_s, source=inner[1])
        legs += [
            packet._replace(destination=inner[0]),
            *(onward(later) if packet.source[0] == A else [later]),
        ]
    return in_time(legs)
