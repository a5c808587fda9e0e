"""Follows SIP dialogs, over UDP and TCP.

An endpoint must refuse a message that is malformed or cut short. An observer takes from it what it can, so
this reads only the few headers that it needs, and none of them has to be there.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import NamedTuple

from channel.sip.framing import MessageSplitter
from channel.sip.messages import MAX_MESSAGE_OCTETS, parameter, shown
from channel.sip.sdp import Stream, read_streams, summarise
from channel.traces.flows import Flow, TransportAddress
from channel.traces.signalling.dialogs import MAX_DIALOGS, MAX_SIGNALS, Act, CapturedDialog, Media, Signal

MAX_CONNECTIONS = 1000
MAX_EARLY_SEGMENTS = 16
MAX_HEADER_CHARACTERS = 1024

_MAY_START = re.compile(rb"[\r\n]{0,8}(?:SIP/|INVI|REGI|ACK |BYE |CANC|[A-Z]{3,16} (?:sips?|tel):)")
_START = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 ([1-6]\d\d)\b ?([^\r\n]*)|([A-Z]{3,16}) (\S+) SIP/2\.0\r?\n)")
_HEADER = re.compile(r"\n([\w-]+)[ \t]*:([^\r\n]*)")
_FOLD, _BLANK_LINE = re.compile(r"\r?\n[ \t]+"), re.compile(rb"\r?\n\r?\n")
_SENT_BY = re.compile(r"SIP/2\.0/\w+ +([^\s;,]+)", re.IGNORECASE)
_LONG_NAMES = {"i": "call-id", "f": "from", "t": "to", "v": "via"}
_ENDINGS: dict[str, Act] = {"BYE": "release", "CANCEL": "cancel"}
_OPENERS = ("INVITE", "REGISTER", "ACK", "BYE", "UPDATE")
"""The later ones stand in where the capture lacks the start."""
_BEARER_FORMATS = ("CLEARMODE", "X-CCD", "CCD", "G.NX64", "VND.3GPP.IUFP")
"""RFC 4040's name, those that gateways gave it before, and Iu-UP's."""
_CHALLENGES, _NO_HOSTS = (401, 407), ("0.0.0.0", "::")


class _Message(NamedTuple):
    code: int
    """0 in a request."""
    method: str
    number: str
    words: str
    """A response's phrase, or a request's target."""
    headers: dict[str, str]
    body: bytes

    def tag(self, header: str) -> str:
        return parameter(self.headers.get(header, ""), "tag")

    @property
    def is_new(self) -> bool:
        """Whether it asks for a call or a registration, from outside any dialog."""
        return not self.code and self.method in ("INVITE", "REGISTER") and not self.tag("to")


@dataclass(slots=True)
class _Call:
    dialog: CapturedDialog
    callers_tag: str
    requests: dict[tuple[bool, str, str], Signal] = field(default_factory=dict)
    """By whether the caller made them, and their CSeq."""
    route: str = ""


@dataclass(slots=True)
class _Connection:
    expected: int
    framer: MessageSplitter = field(default_factory=MessageSplitter)
    early: dict[int, bytes] = field(default_factory=dict)


class SipReader:
    def __init__(self) -> None:
        self.dialogs: list[CapturedDialog] = []
        self._calls: dict[str, _Call] = {}
        self._connections: dict[Flow, _Connection] = {}

    def take_segment(self, flow: Flow, sequence: int, octets: bytes, time_s: float, packet: int) -> None:
        """After a hole in a connection, it goes on at the next segment that starts a message."""
        connection = self._connections.get(flow)
        is_next = (
            connection is not None and sequence == connection.expected and not connection.framer.is_broken
        )
        if not is_next and _MAY_START.match(octets):
            if len(self._connections) >= MAX_CONNECTIONS:
                del self._connections[next(iter(self._connections))]
            early = {} if connection is None else connection.early
            connection = self._connections[flow] = _Connection(sequence, early=early)
        if connection is None:
            return
        if len(connection.early) >= MAX_EARLY_SEGMENTS:
            connection.early.clear()
        if (seen := (connection.expected - sequence) % (1 << 32)) < len(octets):
            sequence, octets = connection.expected, octets[seen:]
        connection.early[sequence] = octets
        while (more := connection.early.pop(connection.expected, None)) is not None:
            connection.expected = (connection.expected + len(more)) % (1 << 32)
            for message in connection.framer.feed(more):
                self.take(flow, message, time_s, packet)

    def take(self, flow: Flow, octets: bytes, time_s: float, packet: int) -> None:
        if (message := _read(octets)) is None or (call := self._call(message)) is None:
            return
        call.route = call.route or message.headers.get("record-route", "")
        by_caller = message.tag("from") == call.callers_tag
        signal = Signal(time_s, packet, *flow.ends, by_caller != bool(message.code), "other", message.method)
        transaction = by_caller, message.number, message.method
        request = call.requests.get(transaction) if message.code else None
        if message.code:
            words = _as_response(signal, message, request, call)
        else:
            words = _as_request(signal, message, call)
            if len(call.requests) < MAX_SIGNALS:
                call.requests.setdefault(transaction, signal)
        words += [shown(message.headers[name]) for name in ("reason", "warning") if name in message.headers]
        asked_to_hold = request is not None and bool(request.holds)
        if message.code < 300 and (streams := read_streams(message.body)):
            words.append(_describe(signal, streams))
            # A hold by an empty address has an ordinary answer.
            signal.holds = signal.holds or asked_to_hold
        elif message.code >= 300 and asked_to_hold:
            signal.holds = False
        signal.detail = ", ".join(words)
        call.dialog.add(signal, (*transaction, message.code))

    def _call(self, message: _Message) -> _Call | None:
        identity = message.headers.get("call-id", "")
        call = self._calls.get(identity)
        # Some senders give every call one Call-ID.
        is_another = call is None or (
            message.is_new and call.dialog.first("call") and call.dialog.first("release")
        )
        if is_another and message.method in _OPENERS and len(self.dialogs) < MAX_DIALOGS:
            dialog = CapturedDialog("SIP", is_registration=message.method == "REGISTER")
            call = self._calls[identity] = _Call(dialog, message.tag("from"))
            self.dialogs.append(dialog)
        return call


def _read(octets: bytes) -> _Message | None:
    if (start := _START.match(octets)) is None:
        return None
    head, *body = _BLANK_LINE.split(octets[:MAX_MESSAGE_OCTETS].lstrip(b"\r\n"), 1)
    headers: dict[str, str] = {}
    for name, value in _HEADER.findall(_FOLD.sub(" ", head.decode(errors="replace"))):
        name = _LONG_NAMES.get(name.lower(), name.lower())
        headers[name] = ", ".join(filter(None, (headers.get(name), value.strip())))[:MAX_HEADER_CHARACTERS]
    code, phrase, method, target = (shown((part or b"").decode(errors="replace")) for part in start.groups())
    number, _, answered = " ".join(headers.get("cseq", "").split()).partition(" ")
    return _Message(
        int(code or 0), method or shown(answered), number, phrase or target, headers, b"".join(body)
    )


def _as_request(signal: Signal, message: _Message, call: _Call) -> list[str]:
    """Fills the signal in, and returns words for the ladder; as does the next."""
    headers = message.headers
    signal.act = "call" if message.is_new else _ENDINGS.get(message.method, "other")
    signal.has_credentials = "authorization" in headers or "proxy-authorization" in headers
    # What a proxy passes on has a second Via, and what it makes has only its own.
    senders = _SENT_BY.findall(headers.get("via", ""))
    signal.is_proxys = (
        len(senders) == 1 and senders[0].removesuffix(":5060") in call.route and "route" not in headers
    )
    return [message.words, *["with credentials"] * signal.has_credentials] if message.is_new else []


def _as_response(signal: Signal, message: _Message, request: Signal | None, call: _Call) -> list[str]:
    is_invite = message.method == "INVITE"
    is_of_attempt = request.act == "call" if request else is_invite and not call.dialog.first("answer")
    signal.name = f"{message.code} {message.words}".strip()
    signal.act = _outcome(message.code) if is_of_attempt else "other"
    return [] if is_of_attempt and is_invite else [f"to {message.method}"]


def _outcome(code: int) -> Act:
    if code < 300:
        return "progress" if code < 200 else "answer"
    return "challenge" if code in _CHALLENGES else "refusal"


def _is_bearer(stream: Stream) -> bool:
    return any(stream.encodings.get(each, ("",))[0].upper() in _BEARER_FORMATS for each in stream.formats)


def _describe(signal: Signal, streams: list[Stream]) -> str:
    """Gives the signal what its SDP says, and returns that in words."""
    running = [stream for stream in streams if 0 < stream.port < 65_536]
    bearers = [stream for stream in running if _is_bearer(stream)]
    chosen, addresses = bearers or running, []
    for stream in chosen:
        # A host that is given by name is most likely the one that sent the message.
        host = signal.source.host
        with suppress(ValueError):
            host = ip_address(stream.host).packed
        if stream.host not in _NO_HOSTS:
            addresses.append(TransportAddress(host, stream.port))
    signal.media = Media(tuple(addresses), summarise(chosen), bool(bearers))
    signal.holds = not addresses or chosen[0].direction != "sendrecv"
    where = f" at {addresses[0]}" if addresses else ""
    return (
        signal.media.formats + where + "".join(f", {each.direction}" for each in chosen[:1] if signal.holds)
    )
