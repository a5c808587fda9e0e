"""Offers and answers (RFC 3264) of one CLEARMODE stream (RFC 4040)."""

import re
from dataclasses import dataclass, field

from channel.sip.messages import shown
from channel.sip.places import Place, literal_place

MAX_STREAMS = 64
PACKET_MS = 20
_ANSWERS = {"sendrecv": "sendrecv", "sendonly": "recvonly", "recvonly": "sendonly", "inactive": "inactive"}
_MEDIA = re.compile(r"([!-~]+) +([0-9]{1,5})(?:/[0-9]+)? +([!-~]+)((?: +[!-~]+)*)")
_FORMAT = re.compile(r"rtpmap: *([0-9]{1,3}) +([^/ ]+)/([0-9]{1,9})")
_PACKET_TIME = re.compile(r"(?:max)?ptime: *([1-9][0-9]{0,3})")
_RTCP = re.compile(r"rtcp:([0-9]{1,5})(?: +IN +IP[46] +(\S+))?")


@dataclass(slots=True)
class Stream:
    """An `m=` line and what follows it."""

    media: str
    port: int
    protocol: str
    formats: list[str]
    host: str
    direction: str
    encodings: dict[str, tuple[str, int]] = field(default_factory=dict)
    rtcp: tuple[str | None, int] | None = None
    packet_ms: int = PACKET_MS
    """The least of ours, its `ptime` and its `maxptime`."""
    times: str = "0 0"
    """The session's `t=` line, which an answer must repeat."""


@dataclass(frozen=True, slots=True)
class RemoteMedia:
    rtp: Place | None
    rtcp: Place | None
    """Both None if the peer gave no address, which is the old way to put a call on hold."""
    payload_type: int
    direction: str
    """As the peer wrote it."""
    index: int
    """Which of its streams."""
    packet_ms: int = PACKET_MS
    is_removed: bool = False
    """The peer has given that stream the port 0."""

    @property
    def receives(self) -> bool:
        return self.rtp is not None and self.direction in ("sendrecv", "recvonly")

    @property
    def is_held(self) -> bool:
        return self.rtp is None or self.direction != "sendrecv"


def read_streams(sdp: bytes) -> list[Stream]:
    """None at all if an `m=` line cannot be read, since an answer must have a line for each."""
    session = current = Stream("", 0, "", [], "", "sendrecv")
    streams: list[Stream] = []
    for line in sdp.decode(errors="replace").splitlines():
        kind, _, value = line.strip().partition("=")
        if kind == "m":
            if not (found := _MEDIA.fullmatch(value)) or len(streams) == MAX_STREAMS:
                return []
            current = Stream(
                found[1], int(found[2]), found[3], found[4].split(), session.host, session.direction
            )
            current.times, current.packet_ms = session.times, session.packet_ms
            streams.append(current)
        elif kind == "t" and re.fullmatch("[0-9]{1,20} [0-9]{1,20}", value):
            session.times = value
        elif kind == "c":
            current.host = value.rpartition(" ")[2].partition("/")[0]
        elif kind == "a" and value in _ANSWERS:
            current.direction = value
        elif kind == "a" and (found := _FORMAT.match(value)):
            current.encodings[found[1]] = found[2], int(found[3])
        elif kind == "a" and (found := _PACKET_TIME.match(value)):
            current.packet_ms = min(current.packet_ms, int(found[1]))
        elif kind == "a" and (found := _RTCP.match(value)):
            current.rtcp = found[2], int(found[1])
    return streams


def find_clearmode(streams: list[Stream], clock_hz: int, peer: Place) -> RemoteMedia | None:
    """`peer` is where the description came from, and stands in for a host that is given by name."""
    for index, stream in enumerate(streams):
        if stream.protocol.upper() != "RTP/AVP" or not 0 < stream.port < 65_536 or not stream.host:
            continue
        for number in stream.formats:
            name, clock = stream.encodings.get(number, ("", 0))
            if (name.upper(), clock) != ("CLEARMODE", clock_hz) or int(number) > 127:
                continue
            if stream.host in ("0.0.0.0", "::"):
                return RemoteMedia(None, None, int(number), stream.direction, index)
            is_name = re.fullmatch(r"[0-9_.-]*+[A-Za-z][\w.-]*", stream.host)
            if rtp := literal_place(peer[0] if is_name else stream.host, stream.port, peer):
                host, port = stream.rtcp or (None, stream.port + 1)
                rtcp = literal_place(host or rtp[0], port, peer)
                return RemoteMedia(rtp, rtcp, int(number), stream.direction, index, stream.packet_ms)
    return None


def without_ours(streams: list[Stream], agreed: RemoteMedia | None) -> RemoteMedia | None:
    """In mid-call, a description that removes our stream and has no other (RFC 3264 section 8.2)."""
    if agreed is None or agreed.index >= len(streams) or any(stream.port for stream in streams):
        return None
    return RemoteMedia(None, None, agreed.payload_type, "inactive", agreed.index, is_removed=True)


def shortcoming(streams: list[Stream], clock_hz: int) -> str:
    """Why `find_clearmode` found nothing, in words that follow "an offer" or "answered"."""
    for stream in streams:
        if stream.port and ("CLEARMODE", clock_hz) in (
            (n.upper(), hz) for n, hz in stream.encodings.values()
        ):
            if stream.protocol.upper() != "RTP/AVP":
                return f"with CLEARMODE over {shown(stream.protocol)} only, not RTP/AVP"
            host = shown(stream.host) or "no address"
            return f"with CLEARMODE that we cannot use ({host}, port {stream.port})"
    rate = f"/{clock_hz}" * ("CLEARMODE" in summarise(streams).upper())
    return f"without CLEARMODE{rate} ({summarise(streams)})"


def summarise(streams: list[Stream]) -> str:
    """What was offered in place of CLEARMODE."""
    names = (
        "/".join(map(str, stream.encodings.get(number, (f"type {number}",))))
        for stream in streams
        if stream.port
        for number in stream.formats
    )
    return shown(", ".join(names)) or "no media"


class Describer:
    """Writes our side's descriptions, whose version goes up only when they change."""

    def __init__(self, session_id: int, rtp_port: int, payload_type: int, clock_hz: int) -> None:
        self.clock_hz = clock_hz
        self._session_id, self._rtp_port, self._payload_type = session_id, rtp_port, payload_type
        self._version = 0
        self._last: list[str] = []

    def offer(self, host: str, streams: list[Stream], agreed: RemoteMedia | None) -> bytes:
        """In a call, it keeps the lines of the last exchange, and asks for both directions again."""
        return self._write(host, streams, agreed, "sendrecv")

    def answer(self, host: str, streams: list[Stream], chosen: RemoteMedia) -> bytes:
        return self._write(host, streams, chosen, _ANSWERS[chosen.direction])

    def _write(self, host: str, streams: list[Stream], chosen: RemoteMedia | None, direction: str) -> bytes:
        number = self._payload_type if chosen is None else chosen.payload_type
        media = "audio" if chosen is None else streams[chosen.index].media
        port = 0 if chosen and chosen.is_removed and direction == "inactive" else self._rtp_port
        address = f"IN IP{6 if ':' in host else 4} {host}"
        ours = [
            f"m={media} {port} RTP/AVP {number}",
            f"a=rtpmap:{number} CLEARMODE/{self.clock_hz}",
            f"a=ptime:{PACKET_MS}",
            f"a={direction}",
        ]
        lines = ["s=emu324", f"c={address}", f"t={streams[0].times if streams else '0 0'}"]
        refused = [f"m={each.media} 0 {each.protocol} {[*each.formats, 0][0]}" for each in streams]
        lines += ours if chosen is None else [*refused[: chosen.index], *ours, *refused[chosen.index + 1 :]]
        self._version += lines != self._last
        self._last = lines
        origin = f"o=- {self._session_id} {self._version} {address}"
        return "\r\n".join(["v=0", origin, *lines, ""]).encode()
