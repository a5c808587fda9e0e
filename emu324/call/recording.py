"""Reads from a capture how one end behaved, so that a terminal can behave alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from channel.blocks import DIRECTIONS, Arrival, Block
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from codec.limits.video import SIZES, VideoFormat
from emu324.errors import InputError
from h223.channels import AUDIO_CODECS, VIDEO_CODECS, LogicalChannel, Media
from h223.control import srp
from h223.control.capabilities import read_limit
from h223.control.descriptions import entries_request, read_channel, read_entries
from h223.control.messages import Message, encode
from h223.control.peer import PeerCapabilities
from h223.events import ChannelOpened, Event
from h223.monitor import Monitor
from h223.procedures.imitation import Original
from h223.sdu import SduReceived
from h223.settings import EndpointSettings, SrpFlavour
from h223.table import CONTROL_ENTRY, Entry

LONGEST_S = 3600.0
"""Of the media, which are held in memory."""
USUAL_FPS, USUAL_BITRATE = 15, 48_000
"""Declared for video whose own description was not captured."""

_CODECS = {"audio": AUDIO_CODECS, "video": VIDEO_CODECS}
_INTRODUCTION = {
    "terminalCapabilitySet": "capability set",
    "masterSlaveDetermination": "master-slave number",
    "vendorIdentification": None,
}
_REMARKS = (
    *("miscellaneousCommand", "miscellaneousIndication", "flowControlCommand", "h223SkewIndication"),
    *("userInput", "roundTripDelayRequest", "sendTerminalCapabilitySet", "nonStandard"),
)
"""These can be said again at any time, as they start nothing that the speaker must see through."""
_LIVE = ("endSessionCommand", "openLogicalChannelConfirm", "functionNotSupported", "flowControlIndication")
"""These follow from what the peer does, as every response does."""


class Deed(NamedTuple):
    time_s: float
    """From its first SDU of media."""
    media: Media
    what: SduReceived | Message


@dataclass(frozen=True)
class Recording:
    original: Original
    level: int
    optional_header: bool
    srp: SrpFlavour
    capabilities: PeerCapabilities | None
    role: str | None
    """`master` or `slave`."""
    deeds: tuple[Deed, ...]
    longest_sdus: Mapping[Media, int]
    peer_media: Mapping[int, Media]
    """Of its peer's channels, by number."""
    notes: tuple[str, ...]
    """What cannot be done as it was recorded, whoever the peer is."""

    @property
    def duration_s(self) -> float:
        return self.deeds[-1].time_s if self.deeds else 0.0

    @cached_property
    def damaged_sdus(self) -> int:
        return sum(isinstance(deed.what, SduReceived) and not deed.what.crc_ok for deed in self.deeds)

    def applied_to(self, settings: EndpointSettings) -> EndpointSettings:
        sent = {media: (channel.codec,) for media, channel in self.original.channels.items()}
        offered = (*VIDEO_CODECS, *AUDIO_CODECS) if self.capabilities is None else self.capabilities.codecs
        return replace(
            settings,
            level=self.level,
            optional_header=self.optional_header,
            srp=self.srp,
            send_audio=sent.get("audio", ()),
            send_video=sent.get("video", ()),
            accept_audio=tuple(codec for codec in settings.accept_audio if codec in offered),
            accept_video=tuple(codec for codec in settings.accept_video if codec in offered),
        )


@dataclass
class _Heard:
    """One direction. Its clock counts octets, as that is the only pace that a bearer can be made to keep."""

    bitrate: int
    monitor: Monitor = field(default_factory=Monitor)
    now_s: float = 0.0
    messages: list[tuple[float, Message]] = field(default_factory=list)
    sdus: dict[LogicalChannel, list[tuple[float, SduReceived]]] = field(default_factory=dict)
    frame_types: set[int] = field(default_factory=set)
    bundles: bool = False
    optional_header: bool = False
    _in_frame: int = 0
    _open: dict[int, LogicalChannel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.monitor.on_frame, self.monitor.on_message = self._take_frame, self._take_message

    def receive(self, arrival: Arrival) -> None:
        octets = len(arrival.octets) if isinstance(arrival, Block) else arrival.missing_octets
        self.now_s += 8 * octets / self.bitrate
        if isinstance(arrival, Block):
            self.take(self.monitor.receive(arrival.octets, self.now_s))
        else:
            self.take(self.monitor.receive_gap(octets, self.now_s))

    def take(self, events: list[Event]) -> None:
        for event in events:
            if type(event) is ChannelOpened:
                self._open[event.channel.number] = event.channel
                self.sdus.setdefault(event.channel, [])
            elif type(event) is SduReceived and event.channel in self._open:
                began_s = self.now_s - 8 * len(event.pdu) / self.bitrate
                self.sdus[self._open[event.channel]].append((began_s, event))

    def _take_frame(self, frame: srp.Frame) -> None:
        self.frame_types.add(frame.type)
        self.optional_header |= self.monitor.optional_header
        self._in_frame = 0

    def _take_message(self, message: Message) -> None:
        self.messages.append((self.now_s, message))
        self._in_frame += 1
        self.bundles |= self._in_frame > 1


@lru_cache(maxsize=4)
def read_recording(path: str, number: int | None, bitrate: int) -> Recording:
    """`number` is the stream's, as `replay --list` gives it. Every call of a process shares the result."""
    trace = survey(Path(path), bitrate)
    streams = trace.streams
    if not streams or not (number is None or 1 <= number <= len(streams)):
        has = f"replay --list shows streams 1 to {len(streams)}" if streams else "its calls carried no H.223"
        raise InputError(f"{path} has no stream {number or 1}: {has}")
    first_a = next((each for each in streams if each.direction == DIRECTIONS[0]), streams[0])
    chosen = first_a if number is None else streams[number - 1]
    own, peer = _Heard(bitrate), _Heard(bitrate)
    own.monitor.opposite, peer.monitor.opposite = peer.monitor, own.monitor
    for stream, arrival in read_streams(trace, trace.leg_of(chosen)):
        if arrival is not None and own.now_s < LONGEST_S:
            (own if stream.number == chosen.number else peer).receive(arrival)
    # The capture's end cuts an SDU short, which is none of the sender's doing.
    own.take([each for each in own.monitor.flush(own.now_s) if getattr(each, "crc_ok", True)])
    if own.monitor.level is None or not (own.messages or any(own.sdus.values())):
        raise InputError(f"stream {chosen.number} of {path} has neither H.245 nor media to imitate")
    return _recording(own, own.monitor.level, peer)


def _recording(own: _Heard, level: int, peer: _Heard) -> Recording:
    notes = [f"only its first {LONGEST_S / 60:.0f} minutes are played"] * (own.now_s >= LONGEST_S)
    channels = _chosen_channels(own, notes)
    timed = [(time_s, media, sdu) for media, each in channels.items() for time_s, sdu in own.sdus[each]]
    start_s = min((each[0] for each in timed), default=math.inf)
    end_s = max((each[0] for each in timed), default=math.inf)
    introduction, opening, remarks = _sorted_messages(own, channels, end_s, notes)
    notes += [
        f"its {what} was not captured, so ours is sent"
        for name, what in _INTRODUCTION.items()
        if what and name not in introduction
    ]
    requests = {each.body["channel"]: each for each in opening if each.name == "openLogicalChannel"}
    for media, channel in channels.items():
        if channel.number not in requests:
            notes.append(f"no request of its own for its {media} channel was captured, so that is ours")
    # A channel's SDUs keep their order, though a long one seems to begin before a short one ahead of it.
    deeds, latest_s = [], dict.fromkeys(channels, 0.0)
    for time_s, media, sdu in timed:
        latest_s[media] = max(latest_s[media], time_s - start_s)
        deeds.append(Deed(latest_s[media], media, sdu))
    deeds += [Deed(max(0.0, time_s - start_s), "control", message) for time_s, message in remarks]
    video = channels.get("video")
    described = None if video is None else _video_format(video, requests.get(video.number))
    offer = introduction.get("terminalCapabilitySet")
    capabilities = None if offer is None else PeerCapabilities.read(offer.body)
    # An acknowledgement names the role of whoever it is sent to.
    told = [
        each.body["decision"][0]
        for _, each in own.messages
        if each.readable and each.name == "masterSlaveDeterminationAck"
    ]
    return Recording(
        Original(tuple(introduction.values()), tuple(opening), channels, described, own.bundles),
        level,
        own.optional_header,
        _flavour(own.frame_types, capabilities),
        capabilities,
        {"master": "slave", "slave": "master"}.get(told[-1]) if told else None,
        tuple(sorted(deeds, key=lambda deed: deed.time_s)),
        {
            media: max((len(sdu.payload) for _, sdu in own.sdus[each]), default=0)
            for media, each in channels.items()
        },
        {channel.number: channel.media for channel in peer.sdus},
        tuple(notes),
    )


def _chosen_channels(own: _Heard, notes: list[str]) -> dict[Media, LogicalChannel]:
    """For each medium the one that carried most, or else the last that it asked for."""
    chosen: dict[Media, LogicalChannel] = {}
    for channel in sorted(own.sdus, key=lambda each: len(own.sdus[each])):
        if channel.codec in _CODECS.get(channel.media, ()):
            chosen[channel.media] = channel
    for channel, sdus in own.sdus.items():
        if sdus and channel not in chosen.values() and channel.codec != "al3":
            notes.append(f"its {channel.codec} on channel {channel.number} is left out ({len(sdus)} SDUs)")
    return chosen


def _sorted_messages(
    own: _Heard, channels: Mapping[Media, LogicalChannel], end_s: float, notes: list[str]
) -> tuple[dict[str, Message], list[Message], list[tuple[float, Message]]]:
    """Its introduction, its opening of channels, and its remarks. What is none of these gets a note."""
    introduction: dict[str, Message] = {}
    opening, remarks, left_out = [], [], []
    table: dict[int, Entry | None] = {}
    unasked = set(channels.values())
    for time_s, message in own.messages:
        name, body = message.name, message.body
        if message.kind == "response" or name in _LIVE:
            continue
        if not message.readable or name in _REMARKS or name == "unknown":
            remarks.append((time_s, message))
        elif name in _INTRODUCTION and name not in introduction:
            introduction[name] = message
        elif name == "openLogicalChannel" and (channel := read_channel(body)) in unasked:
            unasked.remove(channel)
            opening.append(message)
        elif name == "multiplexEntrySend" and _extends(table, entries := read_entries(body)[0]):
            table |= entries
            opening.append(message)
        elif time_s < end_s - 1 and name != "masterSlaveDetermination":
            # In its last second a terminal takes its channels down, which our hanging up stands for.
            left_out.append(name)
    entries_seen = {number: entry for number, entry in own.monitor.entries.items() if entry != CONTROL_ENTRY}
    if entries_seen and not table:
        notes.append("its multiplex table was not captured, and is worked out from its media")
        opening.insert(0, encode("multiplexEntrySend", entries_request(1, entries_seen)))
    notes += [f"a later {name} of its own is left out" for name in dict.fromkeys(left_out)]
    return introduction, opening, remarks


def _extends(table: Mapping[int, Entry | None], entries: Mapping[int, Entry | None]) -> bool:
    """Whether they add to the table, and change nothing in it."""
    is_compatible = all(entry and table.get(number, entry) == entry for number, entry in entries.items())
    return is_compatible and bool(entries.keys() - table.keys())


def _video_format(channel: LogicalChannel, request: Message | None) -> VideoFormat:
    size, fps, bitrate = SIZES["qcif"], float(USUAL_FPS), USUAL_BITRATE
    if request is not None:
        limit = read_limit(request.body["forward"]["dataType"][1])
        size = max(limit.intervals or [size])
        fps, bitrate = min(fps, limit.frame_rate(size)), int(min(bitrate, limit.bitrate))
    return VideoFormat(channel.codec, size, fps, bitrate, channel.config)


def _flavour(frame_types: set[int], capabilities: PeerCapabilities | None) -> SrpFlavour:
    if frame_types & {srp.WNSRP_COMMAND, srp.WNSRP_RESPONSE}:
        return "wnsrp"
    offers_nsrp = srp.SRP_RESPONSE not in frame_types if capabilities is None else capabilities.offers_nsrp
    return "nsrp" if offers_nsrp or srp.NSRP_RESPONSE in frame_types else "srp"
