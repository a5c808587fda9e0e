"""Calls that are answered, held, challenged, refused and given up."""

import struct
from collections.abc import Iterator

from fuzz.records import Record, join
from fuzz.targets.signalling import KINDS
from tests.support.recordings import A_RTP, B_RTP, SPEECH, B, Packet, goodbye, iax2, invitation, sdp, sip


def _joined(kind: str, packets: list[Packet]) -> bytes:
    return join(*(Record(each.body, (KINDS.index(kind), each.source[0] == B, 100)) for each in packets))


def signalling_seeds() -> Iterator[bytes]:
    invite, routed = sip(0, "INVITE", body=sdp(A_RTP)), ["Record-Route: <sip:192.0.2.9;lr>"]
    retry = sip(0, "INVITE", "2 INVITE", headers=["Authorization: Digest username=a"])
    hold = invitation(0, sdp(B_RTP, direction="inactive"), sdp((bytes(4), 9)), 10, by_b=True)
    for packets in (
        [*invitation(0, headers=routed), *hold, *invitation(0, number=11), *goodbye(0)],
        invitation(0, answer=sdp(B_RTP, SPEECH)),
        [invite, sip(0, "401 Unauthorized"), retry, sip(0, "403 No", "2 INVITE", headers=["Reason: Q.850"])],
        [invite, invite, sip(0, "180 Ringing"), sip(0, "CANCEL", "1 CANCEL"), sip(0, "487 Terminated")],
        [sip(0, "REGISTER", "1 REGISTER"), sip(0, "401 Unauthorized", "1 REGISTER")],
    ):
        yield from (_joined(kind, packets) for kind in KINDS[:2])
    new = iax2(0, 6, 1, b"\x01\x03123")
    yield _joined("IAX2", [new, iax2(1, 4, 4, by_b=True), iax2(2, 4, 16), iax2(3, 4, 17), iax2(4, 6, 5)])
    yield _joined(
        "IAX2", [new, iax2(1, 6, 8, by_b=True), iax2(2, 6, 9), iax2(3, 6, 6, b"\x2a\x01\x32", by_b=True)]
    )
    yield join(Record(struct.pack("!BBHII20x", 0x81, 201, 7, 1, 2), (KINDS.index("RTCP"),)))
