"""Follows SIP dialogs, over UDP and TCP.

An endpoint must refuse a message that is malformed or cut short. An observer takes from it what it can, so
this reads only the few headers that it needs, and none of them has to be there.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

from channel.sip.framing import Framer
from channel.sip.messages import MAX_MESSAGE_OCTETS, parameter, shown
from channel.sip.sdp import Stream, read_streams, summarise
from channel.traces.flows import Endpoint, Flow
from channel.traces.signalling.dialogs import MAX_DIALOGS, MAX_SIGNALS, Act, Dialog, Media, Signal

MAX_CONNECTIONS = 1000
MAX_EARLY_SEGMENTS = 16
MAX_HEADER_CHARACTERS = 1024

_MAY_START = re.compile(rb"[\r\n]{0,8}(?:SIP/|INVI|REGI|ACK |BYE |CANC|[A-Z]{3,16} (?:sips?|tel):)")
_START = re.compile(rb"[\r\n]{0,8}(?:SIP/2\.0 ([1-6]\d\d)\b ?([^\r\n]*)|([A-Z]{3,16}) (\S+) SIP/2\.0\r?\n)")
_HEADER = re.compile(r"\n([\w-]+)[ \t]*:([^\r\n]*)")
_FOLD, _BLANK_LINE = re.compile(r"\r?\n[ \t]+"), re.compile(rb"\r?\n\r?\n")
_VIA = re.compile(rb"[:,][ \t]*SIP/2\.0/", re.IGNORECASE)
_LONG_NAMES = {"i": "call-id", "f": "from", "t": "to"}
_OPENERS = ("INVITE", "REGISTER", "ACK", "BYE", "UPDATE")
"""The later ones stand in where the capture lacks the start."""
_BEARER_FORMATS = ("CLEARMODE", "X-CCD", "CCD", "G.NX64", "VND.3GPP.IUFP")
"""RFC 4040's name, those that gateways gave it before, and Iu-UP's."""
_CHALLENGES, _NO_HOSTS = (401, 407), ("0.0.0.0", "::")


@dataclass(slots=True)
class _Call:
    dialog: Dialog
    callers_tag: str
    requests: dict[tuple[bool, str], Signal] = field(default_factory=dict)
    """By their sender and CSeq."""
    is_routed: bool = False


@dataclass(slots=True)
class _Connection:
    expected: int
    framer: Framer = field(default_factory=Framer)
    early: dict[int, bytes] = field(default_factory=dict)


class SipReader:
    def __init__(self) -> None:
        self.dialogs: list[Dialog] = []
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
        seen = (connection.expected - sequence) % (1 << 32)
        connection.early[connection.expected if seen < len(octets) else sequence] = octets[
            seen * (seen < len(octets)) :
        ]
        while (more := connection.early.pop(connection.expected, None)) is not None:
            connection.expected = (connection.expected + len(more)) % (1 << 32)
            for message in connection.framer.feed(more):
                self.take(flow, message, time_s, packet)

    def take(self, flow: Flow, message: bytes, time_s: float, packet: int) -> None:
        if (start := _START.match(message)) is None:
            return
        head, *rest = _BLANK_LINE.split(message[start.start(start.lastindex or 0) : MAX_MESSAGE_OCTETS], 1)
        headers, code = _headers(head), int(start[1] or 0)
        number, _, method = " ".join(headers.get("cseq", "").split()).partition(" ")
        method = method if code else start[3].decode()
        is_new = not code and method in ("INVITE", "REGISTER") and not parameter(headers.get("to", ""), "tag")
        if (call := self._call(headers, method, is_new=is_new)) is None:
            return
        call.is_routed |= "record-route" in headers
        by_caller = parameter(headers.get("from", ""), "tag") == call.callers_tag
        request, said = call.requests.get((by_caller, f"{number} {method}")), (start[2] or start[4] or b"")
        signal = Signal(time_s, packet, *flow.ends, by_caller != bool(code), "other", method)
        if code:
            signal.name = f"{code} {shown(said.decode(errors='replace'))}".strip()
            is_first = (
                request.act == "call" if request else method == "INVITE" and not call.dialog.first("answer")
            )
            signal.act = _outcome(code) if is_first else "other"
            words = [] if is_first and method == "INVITE" else [f"to {shown(method)}"]
        else:
            acts: dict[str, Act] = {"BYE": "release", "CANCEL": "cancel"}
            signal.act = "call" if is_new else acts.get(method, "other")
            signal.has_credentials = "authorization" in headers or "proxy-authorization" in headers
            # An end's request to a proxy has a Route, and one that a proxy passes on has a second Via.
            is_first_hop = len(_VIA.findall(head)) == 1 and "route" not in headers
            signal.is_proxys = method == "BYE" and call.is_routed and is_first_hop
            words = [
                shown(said.decode(errors="replace")) + ", with credentials" * signal.has_credentials
            ] * is_new
            if len(call.requests) < MAX_SIGNALS:
                call.requests.setdefault((by_caller, f"{number} {method}"), signal)
        words += [shown(headers[name]) for name in ("reason", "warning") if name in headers]
        if code < 300 and (streams := read_streams(rest[0] if rest else b"")):
            words.append(_describe(signal, streams))
            # A hold by an empty address has an ordinary answer.
            signal.holds = signal.holds or bool(code and request and request.holds)
        elif code >= 300 and request is not None and request.holds:
            signal.holds = False
        signal.detail = ", ".join(words)
        call.dialog.add(signal, (signal.from_a, number, method, code))

    def _call(self, headers: dict[str, str], method: str, *, is_new: bool) -> _Call | None:
        identity, tag = headers.get("call-id", ""), parameter(headers.get("from", ""), "tag")
        call = self._calls.get(identity)
        # Some senders give every call one Call-ID.
        is_over = call is not None and is_new and call.dialog.first("call") and call.dialog.first("release")
        if (call is None or is_over) and method in _OPENERS and len(self.dialogs) < MAX_DIALOGS:
            call = self._calls[identity] = _Call(Dialog("SIP", is_registration=method == "REGISTER"), tag)
            self.dialogs.append(call.dialog)
        return call


def _headers(head: bytes) -> dict[str, str]:
    """The first of each name."""
    found = reversed(_HEADER.findall(_FOLD.sub(" ", head.decode(errors="replace"))))
    return {
        _LONG_NAMES.get(name.lower(), name.lower()): value.strip()[:MAX_HEADER_CHARACTERS]
        for name, value in found
    }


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
            addresses.append(Endpoint(host, stream.port))
    signal.media = Media(tuple(addresses), summarise(chosen), bool(bearers))
    signal.holds = not addresses or chosen[0].direction != "sendrecv"
    where = f" at {addresses[0]}" if addresses else ""
    return (
        signal.media.formats + where + "".join(f", {each.direction}" for each in chosen[:1] if signal.holds)
    )
