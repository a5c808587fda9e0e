"""A gateway's side of a call, in each role."""

from collections.abc import Iterator

from channel.rtp.packet import RtpPacket
from channel.rtp.rtcp import Reporter
from fuzz.records import Record, join
from fuzz.targets.sip import HANG_UP

OFFER = (
    "v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\nm=video 9 RTP/AVP 34\r\n"
    "m=audio 7000 RTP/AVP 8 99\r\na=rtpmap:99 CLEARMODE/8000\r\na=rtcp:7003 IN IP4 192.0.2.3\r\n"
)
ROUTES = (
    'Record-Route: <sip:192.0.2.8;lr>,<sip:old.example>\r\nm: "G;w" <sip:gw@192.0.2.2:5062>;expires=9\r\n'
)
DIGEST = 'Digest realm="a, b", nonce="{nonce}", qop="auth-int", algorithm=SHA-256-sess, stale=true'
PAUSE = 20


def _request(method: str, sequence: int, call: str, tag: str, more: str = "", body: str = "") -> bytes:
    return (
        f"{method} sip:us@192.0.2.1 SIP/2.0\r\n"
        f"Via: SIP/2.0/UDP gw.example:5062;rport;branch=z9hG4bK{sequence}\r\n"
        f"From: <sip:gw@192.0.2.2>;tag=gw\r\nTo: <sip:us@192.0.2.1>{tag}\r\nCall-ID: {call}\r\n"
        f"CSeq: {sequence} {method}\r\n{ROUTES}{more}\r\n{body}"
    ).encode()


def _response(status: str, method: str = "INVITE", more: str = "", body: str = "") -> bytes:
    return (
        f"SIP/2.0 {status}\r\nVia: SIP/2.0/UDP 192.0.2.1;branch={{branch}}\r\n"
        "From: <sip:us@192.0.2.1>;tag={tag}\r\n"
        f"To: <sip:gw@192.0.2.2>;tag=gw\r\nCall-ID: {{call}}\r\nCSeq: 1 {method}\r\n{ROUTES}{more}\r\n{body}"
    ).encode()


def _in_call(call: str) -> list[bytes]:
    tag, reporter, packet = ";tag={tag}", Reporter("gw", 8000), RtpPacket(1, 160, bytes(8), ssrc=7)
    reporter.note_sent(packet, 0.0)
    return [
        _request("INVITE", 5, call, tag, body=OFFER + "a=sendonly\r\n"),
        _request("ACK", 5, call, tag),
        _request("INVITE", 6, call, tag),
        _request("ACK", 6, call, tag, body=OFFER),
        _request("UPDATE", 7, call, tag, "Require: timer\r\n"),
        _request("OPTIONS", 8, call, tag),
        packet.to_bytes(),
        reporter.report(1.0),
        _request("BYE", 9, call, tag),
    ]


def sip_seeds() -> Iterator[bytes]:
    parts = f"--x\r\nContent-Type: application/sdp\r\n\r\n{OFFER}--x--"
    invite = _request("INVITE", 1, "call", "", "Content-Type: multipart/mixed;boundary=x\r\n", parts)
    proved = _request("INVITE", 2, "call", "", f'Authorization: {DIGEST}, response="00"\r\n', OFFER)
    challenge = _response("407 Who", more=f"Proxy-Authenticate: {DIGEST}\r\n")
    answers = [_response("183 Soon", body=OFFER), _response("200 OK")]
    for knobs, datagrams in (
        ((0, 0), [invite, _request("ACK", 1, "call", ";tag={tag}"), *_in_call("call")]),
        ((0, 0), [invite, _request("CANCEL", 1, "call", "")]),
        ((0, 1), [invite, proved]),
        ((1, 0), [*answers, *_in_call("{call}")]),
        ((1, 0), [_response("302 Moved")]),
        ((1, 1), [challenge, *answers]),
    ):
        *first, last = datagrams
        records = [*(Record(each, (PAUSE,)) for each in first), Record(last, (PAUSE, HANG_UP))]
        yield join(
            Record(knobs=knobs),
            *records,
            Record(_response("401 Who", "BYE", f"WWW-Authenticate: {DIGEST}\r\n")),
        )
