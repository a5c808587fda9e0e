"""A gateway's side of a call, in each role."""

from collections.abc import Iterator
from itertools import product

from channel.sip.address import _OPTIONS
from fuzz.records import SEPARATOR, Record, join, split
from fuzz.targets.sip import (
    CALLEE,
    CALLER,
    HANG_UP,
    LOSE_CONNECTION,
    PRACK,
    REGISTERED,
    SESSION,
    TCP,
    WAIT_A_MINUTE,
)

OFFER = (
    "v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\nm=video 9 RTP/AVP 34\r\n"
    "m=audio 7000 RTP/AVP 8 99\r\na=rtpmap:99 CLEARMODE/8000\r\na=rtcp:7003 IN IP4 192.0.2.3\r\n"
)
ROUTES = (
    'Record-Route: <sip:192.0.2.8;lr>,<sip:old.example>\r\nm: "G;w" <sip:gw@192.0.2.2:5062>;expires=9\r\n'
)
DIGEST = 'Digest realm="a, b", nonce="{nonce}", qop="auth-int", algorithm=SHA-256-sess, stale=true'
TIMER = "Require: timer\r\nx: 90;refresher=uas\r\nMin-SE: 90\r\n"
PAUSE = 20


def _request(method: str, sequence: int, call: str, tag: str, more: str = "", body: str = "") -> bytes:
    return (
        f"{method} sip:us@192.0.2.1 SIP/2.0\r\n"
        f"Via: SIP/2.0/UDP gw.example:5062;rport;branch=z9hG4bK{sequence}\r\n"
        f"From: <sip:gw@192.0.2.2>;tag=gw\r\nTo: <sip:us@192.0.2.1>{tag}\r\nCall-ID: {call}\r\n"
        f"CSeq: {sequence} {method}\r\n{ROUTES}{more}l: {len(body)}\r\n\r\n{body}"
    ).encode()


def _response(status: str, method: str = "INVITE", more: str = "", body: str = "") -> bytes:
    return (
        f"SIP/2.0 {status}\r\nVia: SIP/2.0/UDP 192.0.2.1;branch={{branch}}\r\n"
        "From: <sip:us@192.0.2.1>;tag={tag}\r\n"
        f"To: <sip:gw@192.0.2.2>;tag=gw\r\nCall-ID: {{call}}\r\nCSeq: {{cseq}} {method}\r\n"
        f"{ROUTES}{more}l: {len(body)}\r\n\r\n{body}"
    ).encode()


def _in_call(call: str) -> list[bytes]:
    tag = ";tag={tag}"
    return [
        _request("INVITE", 5, call, tag, body=OFFER + "a=sendonly\r\n"),
        _request("ACK", 5, call, tag),
        _request("INVITE", 6, call, tag),
        _request("ACK", 6, call, tag, body=OFFER),
        _request("UPDATE", 7, call, tag, TIMER),
        _request("OPTIONS", 8, call, tag),
        _request("BYE", 9, call, tag),
    ]


def sip_seeds() -> Iterator[bytes]:
    parts = f"--x\r\nContent-Type: application/sdp\r\n\r\n{OFFER}--x--"
    invite = _request("INVITE", 1, "call", "", "Content-Type: multipart/mixed;boundary=x\r\n", parts)
    proved = _request("INVITE", 2, "call", "", f'Authorization: {DIGEST}, response="00"\r\n', OFFER)
    challenge = _response("407 Who", more=f"Proxy-Authenticate: {DIGEST}\r\n")
    answers = [_response("183 Soon", body=OFFER), _response("200 OK")]
    ack, bound = _request("ACK", 1, "call", ";tag={tag}"), "Contact: <sip:us@192.0.2.1:5060>;expires=90\r\n"
    reliable = _response("183 Soon", more="Require: 100rel\r\nRSeq: 7\r\n", body=OFFER)
    stories: list[tuple[tuple[int, ...], list[bytes | int]]] = [
        ((CALLEE, 0), [invite, ack, *_in_call("call")]),
        ((CALLEE, 0, TCP), [b"\r\n\r\n", invite[:50], invite[50:] + ack, LOSE_CONNECTION, *_in_call("call")]),
        ((CALLEE, 0), [invite, _request("CANCEL", 1, "call", "")]),
        ((CALLEE, 1), [invite, proved]),
        (
            (CALLEE, 0, PRACK | SESSION),
            [
                _request("INVITE", 1, "call", "", f"k: 100rel\r\nAllow: UPDATE\r\nExpires: 9\r\n{TIMER}"),
                _request("PRACK", 2, "call", ";tag={tag}", "RAck: {rseq} 1 INVITE\r\n", OFFER),
                ack,
                WAIT_A_MINUTE,
                _response("491 Wait", "UPDATE"),
            ],
        ),
        ((CALLER, 0), [*answers, *_in_call("{call}")]),
        ((CALLER, 0), [_response("302 Moved")]),
        ((CALLER, 1), [challenge, *answers]),
        (
            (CALLER, 0, PRACK | SESSION | TCP),
            [
                _response("422 Brief", more="Min-SE: 100\r\n"),
                reliable,
                _request("UPDATE", 1, "{call}", ";tag={tag}", body=OFFER),
                _response("200 OK", more="x: 100;refresher=uac\r\n"),
                WAIT_A_MINUTE,
                _response("200 OK", body=OFFER),
            ],
        ),
        (
            (REGISTERED, 1),
            [
                _response("423 Brief", "REGISTER", "Min-Expires: 90\r\n"),
                _response("401 Who", "REGISTER", f"WWW-Authenticate: {DIGEST}\r\n"),
                _response("200 OK", "REGISTER", bound),
                WAIT_A_MINUTE,
                _response("503 Later", "REGISTER", "Retry-After: 5 (busy)\r\n"),
            ],
        ),
        ((REGISTERED, 0, TCP), [_response("200 OK", "REGISTER", "Expires: 60\r\n"), LOSE_CONNECTION, invite]),
    ]
    for knobs, steps in stories:
        records = [
            Record(each, (PAUSE,)) if isinstance(each, bytes) else Record(knobs=(PAUSE, each))
            for each in (*steps, HANG_UP, _response("401 Who", "BYE", f"WWW-Authenticate: {DIGEST}\r\n"))
        ]
        yield join(Record(knobs=knobs), *records)


def message_seeds() -> Iterator[bytes]:
    bodies = (record.body for story in sip_seeds() for record in split(story))
    return (body.replace(b"{cseq}", b"1") for body in dict.fromkeys(bodies) if body)


def stream_seeds() -> Iterator[bytes]:
    for gap, length in product((b"", b"\r\n\r\n"), (b"l: 2", b"Content-Length:\r\n 02", b"l: 99999")):
        yield gap + b"BYE a SIP/2.0\r\n" + length + b"\r" + SEPARATOR + b"\n\r\nabACK a\n\n" + gap


def description_seeds() -> Iterator[bytes]:
    for more in ("", "a=sendonly\r\na=maxptime:10\r\n", "c=IN IP6 ::\r\n", "c=IN IP4 gw.example/1\r\n"):
        yield (OFFER + more).encode()


def address_seeds() -> Iterator[bytes]:
    yield from (b"sip:5060", b"sip:echo@[::1]:5060;transport=tcp", b"sips:a:b@gw.example")
    for name, value in product(_OPTIONS, ("97", "127.0.0.1:5070", "6000-6100", "require")):
        yield f"sip:a@192.0.2.2?{name}={value}".encode()
