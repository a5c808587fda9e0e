"""Reads and writes SIP messages. What a peer wrote is handed back as it came, never spelt anew.

A header may be as long as a message, so every pattern here must take time in proportion to its text.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from email import message_from_bytes

from sipmessage import Message, Request, Response
from sipmessage.message import COMPACT_FORMS

from channel.sip.places import DEFAULT_PORT, Place, WrittenUri, read_uri

Header = tuple[str, str]

SDP = "application/sdp"
MAX_MESSAGE_OCTETS = 65_535
"""All that a datagram can hold."""
MAX_HEADER_LINES = 1000
MAX_SHOWN_CHARACTERS = 80

PHRASES = {
    100: "Trying",
    180: "Ringing",
    200: "OK",
    400: "Bad Request",
    401: "Unauthorized",
    403: "Forbidden",
    404: "Not Found",
    405: "Method Not Allowed",
    406: "Not Acceptable",
    408: "Request Timeout",
    415: "Unsupported Media Type",
    416: "Unsupported URI Scheme",
    420: "Bad Extension",
    421: "Extension Required",
    422: "Session Interval Too Small",
    480: "Temporarily Unavailable",
    481: "Call/Transaction Does Not Exist",
    482: "Loop Detected",
    486: "Busy Here",
    487: "Request Terminated",
    488: "Not Acceptable Here",
    491: "Request Pending",
    500: "Server Internal Error",
    501: "Not Implemented",
    502: "Bad Gateway",
    503: "Service Unavailable",
    504: "Server Time-out",
    505: "Version Not Supported",
    513: "Message Too Large",
    603: "Decline",
}
BLANK_LINE = re.compile(rb"\n\r?\n")
_ECHOED = ("Via", "From", "To", "Call-ID", "CSeq")
_STATUS_LINE = re.compile(r"SIP/2\.0 +([1-6][0-9][0-9])(?: (.*))?", re.IGNORECASE)
_REQUEST_LINE = re.compile(r"([\w.!%*+`'~-]+) +(\S+) +SIP/([0-9.]+) *", re.IGNORECASE | re.ASCII)
_CSEQ = re.compile(r"[0-9]{1,10}[ \t]+[\w.!%*+`'~-]+", re.ASCII)
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"?')
_BRACKETED = re.compile(r"<([^>]*+)>?")
_VALUE = re.compile(rf"(?:{_QUOTED.pattern}|<[^>]*+>?|[^,])++")
_SENT_BY = re.compile(
    r"SIP\s*/\s*[0-9.]+\s*/\s*\w+\s+(\[[^\]]*\]|[^\s:;,]+)(?:\s*:\s*([0-9]{1,5}))?", re.IGNORECASE
)
_BARE_RPORT = re.compile(r";\s*rport\b(?!\s*=)", re.IGNORECASE)


def parse(octets: bytes) -> Request | Response | None:
    """None unless it is sound SIP, with all the headers that an answer needs."""
    message, fault = read(octets)
    return None if fault else message


def read(octets: bytes) -> tuple[Request | Response | None, int | None]:
    """The message, if its first line and its Via can be read, and the status that any fault in it earns."""
    head, *rest = BLANK_LINE.split(octets.lstrip(b"\r\n"), maxsplit=1)
    unfolded = re.sub(r"\r?\n[ \t]+", " ", head.decode(errors="replace").rstrip("\r\n"))
    first, *lines = (line.replace("\r", " ") for line in re.split(r"\r?\n", unfolded))
    message, fault = _open(first)
    if message is None:
        return None, None
    for line in lines[:MAX_HEADER_LINES]:
        name, colon, value = (part.strip() for part in line.partition(":"))
        message.headers.add(COMPACT_FORMS.get(name.lower(), name), value)
        fault = fault or (None if name and colon else 400)
    if not _SENT_BY.match(message.headers.get("Via") or ""):
        return None, None
    body, stated = b"".join(rest), message.headers.get("Content-Length")
    length = len(body) if stated is None else number(stated)
    message.body = body[:length]
    if len(lines) > MAX_HEADER_LINES or len(octets) > MAX_MESSAGE_OCTETS:
        return message, 513
    is_sound = (
        length == len(message.body)
        and all(message.headers.get(name) for name in _ECHOED)
        and _CSEQ.fullmatch(message.headers["CSeq"])
        and (isinstance(message, Response) or message.method == message.cseq.method)
    )
    return message, fault or (None if is_sound else 400)


def _open(line: str) -> tuple[Request | Response | None, int | None]:
    if found := _STATUS_LINE.fullmatch(line):
        return Response(int(found[1]), found[2] or ""), None
    if found := _REQUEST_LINE.fullmatch(line):
        uri = read_uri(found[2])
        fault = 505 if found[3] != "2.0" else None if uri else 400
        return Request(found[1], uri or WrittenUri("", "")), fault
    return None, None


def values(message: Message, name: str) -> list[str]:
    """Of a header that is a list, whether on one line or on several."""
    found = (value.strip() for line in message.headers.getlist(name) for value in _VALUE.findall(line))
    return [value for value in found if value]


def tokens(message: Message, name: str) -> list[str]:
    """The values without their parameters, in lower case."""
    return [value.partition(";")[0].strip().lower() for value in values(message, name)]


def number(text: str | None) -> int | None:
    """That with which a header such as Expires or RSeq opens."""
    found = re.match(r"0*([0-9]{1,10})(?![^\s;(])", text or "")
    return int(found[1]) if found else None


def parameter(header: str, name: str) -> str:
    """Of a header's first value, such as `tag` or `branch`; empty if it has none."""
    first = _BRACKETED.sub("", _QUOTED.sub("", header)).partition(",")[0]
    found = re.search(rf";\s*{name}\s*=\s*([^\s;]+)", first, re.IGNORECASE)
    return found[1] if found else ""


def tag(message: Message, name: str) -> str:
    return parameter(message.headers.get(name) or "", "tag")


def uri_in(value: str) -> str:
    value = _QUOTED.sub("", value)
    found = _BRACKETED.search(value)
    return (found[1] if found else value.partition(";")[0]).strip()


def uris(message: Message, name: str) -> list[str]:
    """Those of a header such as Contact or Record-Route, in order."""
    return [uri_in(value) for value in values(message, name)]


def hops(message: Message) -> int:
    """How many have sent a request on its way: one, if it comes straight from its author."""
    return len(values(message, "Via"))


def sent_by(message: Message) -> tuple[str, int]:
    """The host and port that the last to send a request gives as its own."""
    found = _SENT_BY.match(message.headers["Via"])
    assert found is not None
    port = int(found[2] or 0)
    return found[1].strip("[]"), port if 0 < port < 65_536 else DEFAULT_PORT


def wants_rport(request: Request) -> bool:
    return bool(_BARE_RPORT.search(values(request, "Via")[0]))


def sdp_of(message: Message) -> bytes | None:
    """Empty if there is no body that we must read; None if there is one without SDP.

    Gateways may send ISUP beside the SDP, or alone and marked as optional.
    """
    if not message.body.strip():
        return b""
    if set(tokens(message, "Content-Encoding")) - {"identity"}:
        return None
    kind = message.headers.get("Content-Type") or SDP
    if kind.partition(";")[0].replace(" ", "").lower() == SDP:
        return message.body
    if _is_optional(message.headers.get("Content-Disposition")):
        return b""
    with suppress(ValueError, RecursionError):
        whole = message_from_bytes(f"Content-Type: {kind[:1024]}\r\n\r\n".encode() + message.body)
        parts = [part for part in whole.walk() if not part.is_multipart()]
        for part in parts:
            if part.get_content_type() == SDP and isinstance(payload := part.get_payload(decode=True), bytes):
                return payload
        if all(_is_optional(part.get("Content-Disposition")) for part in parts):
            return b""
    return None


def _is_optional(disposition: object) -> bool:
    return parameter(str(disposition), "handling").lower() == "optional"


def response_to(
    request: Request, source: Place, code: int, own_tag: str, headers: Iterable[Header] = (), sdp: bytes = b""
) -> Response:
    response = Response(code, PHRASES.get(code, "Refused"))
    for name in _ECHOED + ("Record-Route",) * (100 < code < 300) + ("Timestamp",) * (code == 100):
        for value in request.headers.getlist(name):
            response.headers.add(name, value)
    first, *others = request.headers.getlist("Via")
    top = values(request, "Via")[0]
    stamped, wants_port = _BARE_RPORT.subn(f";rport={source[1]}", top, count=1)
    if wants_port or sent_by(request)[0] != source[0]:
        stamped += f";received={source[0]}"
    response.headers.setlist("Via", [stamped + first[len(top) :], *others])
    if code > 100 and (to := request.headers.get("To")) and not tag(request, "To"):
        response.headers.set("To", f"{to};tag={own_tag}")
    complete(response, headers, sdp)
    return response


def complete(message: Message, headers: Iterable[Header], sdp: bytes = b"") -> None:
    for name, value in (*headers, *[("Content-Type", SDP)] * bool(sdp), ("Content-Length", str(len(sdp)))):
        message.headers.add(name, value)
    message.body = sdp


def shown(text: str) -> str:
    """A peer's words, fit to print."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:MAX_SHOWN_CHARACTERS])


def status(response: Response) -> str:
    return f"{response.code} {shown(response.phrase)}".strip()
