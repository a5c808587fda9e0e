"""Reads and writes SIP messages. What a peer wrote is handed back as it came, never spelt anew."""

import re
from collections.abc import Iterable
from contextlib import suppress
from email import message_from_bytes
from ipaddress import ip_address

from sipmessage import URI, Message, Request, Response

Place = tuple[str, int]
"""An IP address and a port."""
Header = tuple[str, str]

DEFAULT_PORT = 5060
SDP = "application/sdp"
MAX_MESSAGE_OCTETS = 16_384
MAX_LINE_OCTETS = 1024
"""Several times the longest header in use; it bounds the work of every pattern."""
MAX_SHOWN_CHARACTERS = 80

PHRASES = {
    100: "Trying",
    180: "Ringing",
    200: "OK",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    415: "Unsupported Media Type",
    420: "Bad Extension",
    481: "Call/Transaction Does Not Exist",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    500: "Server Internal Error",
}
_ECHOED = ("Via", "From", "To", "Call-ID", "CSeq")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*"')
_SENT_BY = re.compile(
    r"SIP\s*/\s*2\.0\s*/\s*\w+\s+(\[[^\]]*\]|[^\s:;,]+)(?:\s*:\s*([0-9]{1,5}))?", re.IGNORECASE
)
_BARE_RPORT = re.compile(r";\s*rport\b(?!\s*=)", re.IGNORECASE)


def parse(datagram: bytes) -> Request | Response | None:
    """None unless it is SIP with all the headers that an answer needs."""
    head, blank, body = datagram.lstrip(b"\r\n").partition(b"\r\n\r\n")
    lines = re.sub(rb"\r\n[ \t]+", b" ", head[:MAX_MESSAGE_OCTETS]).split(b"\r\n")
    if len(datagram) > MAX_MESSAGE_OCTETS or any(
        len(line) > MAX_LINE_OCTETS or b"\r" in line or b"\n" in line for line in lines
    ):
        return None
    # The library wants UTF-8, and no space between a header's name and its colon.
    first, *headers = (line.decode(errors="replace") for line in lines)
    tidied = [first, *(":".join(part.strip() for part in line.split(":", 1)) for line in headers)]
    try:
        message = Message.parse("\r\n".join(tidied).encode() + blank + body)
        length = len(body) if message.content_length is None else message.content_length
        is_whole = 0 <= length <= len(body) and all(message.headers.get(name) for name in _ECHOED)
        method = message.cseq.method
    # It passes a URI's parameters on as keywords, so one named `self` is a TypeError.
    except (ValueError, KeyError, TypeError):
        return None
    message.body = body[:length]
    is_sound = message.method == method if isinstance(message, Request) else 100 <= message.code < 700
    return message if is_whole and is_sound and _SENT_BY.match(message.headers["Via"]) else None


def parameter(header: str, name: str) -> str:
    """Of a header's first value, such as `tag` or `branch`; empty if it has none."""
    first = re.sub("<[^>]*>", "", _QUOTED.sub("", header)).partition(",")[0]
    found = re.search(rf";\s*{name}\s*=\s*([^\s;]+)", first, re.IGNORECASE)
    return found[1] if found else ""


def uris(message: Message, name: str) -> list[str]:
    """Those of a header such as Contact or Record-Route, in order."""
    found = []
    for value in message.headers.getlist(name):
        value = _QUOTED.sub("", value)
        found += re.findall("<([^>]*)>", value) or [value.partition(";")[0].strip()]
    return found


def read_uri(text: str) -> URI | None:
    with suppress(ValueError, TypeError):
        return URI.parse(text.partition("?")[0])
    return None


def literal_place(host: str, port: int, family_of: Place) -> Place | None:
    """None unless the host is an IP address of the same family as `family_of`, and the port a real one."""
    with suppress(ValueError):
        address = ip_address(host.strip("[]"))
        if address.version == ip_address(family_of[0]).version and 0 < port < 65_536:
            return None if address.is_multicast or address.is_unspecified else (str(address), port)
    return None


def host_and_port(place: Place) -> str:
    return f"[{place[0]}]:{place[1]}" if ":" in place[0] else f"{place[0]}:{place[1]}"


def sdp_of(message: Message) -> bytes | None:
    """Empty if there is no body; None if there is one without SDP. Gateways may send ISUP beside it."""
    kind = message.headers.get("Content-Type") or SDP
    if not message.body.strip():
        return b""
    if not kind.lower().startswith("multipart/"):
        return message.body if kind.partition(";")[0].strip().lower() == SDP else None
    with suppress(ValueError, RecursionError):
        for part in message_from_bytes(f"Content-Type: {kind}\r\n\r\n".encode() + message.body).walk():
            if part.get_content_type() == SDP and isinstance(payload := part.get_payload(decode=True), bytes):
                return payload
    return None


def answer_place(request: Request, source: Place) -> Place:
    """Always the host that the request came from; its port too if the sender asks so (RFC 3581)."""
    via = request.headers["Via"].partition(",")[0]
    sent_by = _SENT_BY.match(via)
    port = int(sent_by[2]) if sent_by and sent_by[2] else DEFAULT_PORT
    return source if _BARE_RPORT.search(via) or not 0 < port < 65_536 else (source[0], port)


def response_to(
    request: Request, source: Place, code: int, tag: str, headers: Iterable[Header] = (), sdp: bytes = b""
) -> Response:
    response = Response(code, PHRASES[code])
    for name in _ECHOED + ("Record-Route",) * (100 < code < 300):
        for value in request.headers.getlist(name):
            response.headers.add(name, value)
    first, *others = request.headers.getlist("Via")
    top, comma, rest = first.partition(",")
    top, wants_port = _BARE_RPORT.subn(f";rport={source[1]}", top, count=1)
    sent_by = _SENT_BY.match(top)
    if wants_port or not sent_by or sent_by[1].strip("[]") != source[0]:
        top += f";received={source[0]}"
    response.headers.setlist("Via", [top + comma + rest, *others])
    if code > 100 and not parameter(request.headers["To"], "tag"):
        response.headers.set("To", f"{request.headers['To']};tag={tag}")
    complete(response, headers, sdp)
    return response


def complete(message: Message, headers: Iterable[Header], sdp: bytes = b"") -> None:
    for name, value in (*headers, *[("Content-Type", SDP)] * bool(sdp), ("Content-Length", str(len(sdp)))):
        message.headers.add(name, value)
    message.body = sdp


def shown(text: str) -> str:
    """A peer's words, fit to print."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:MAX_SHOWN_CHARACTERS])
