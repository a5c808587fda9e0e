"""One end of a call, as known from what it sent."""

import math

from channel.blocks import Arrival, Gap
from channel.traces.flows import CapturedBlock
from emu324.findings.blame import HIDING, STALLING, Lapses
from emu324.findings.evidence.control import RESPONSE_DUE_S, ControlLog, is_fast_update
from emu324.findings.evidence.line import LineLog
from emu324.findings.evidence.media import ChannelLog
from emu324.findings.evidence.moments import Moment
from h223.channels import MAX_SDU_OCTETS, Media
from h223.control.messages import Message
from h223.control.srp import COMMAND, NSRP_RESPONSE, WNSRP_COMMAND, WNSRP_RESPONSE, Frame
from h223.events import ChannelClosed, ChannelOpened, Event
from h223.monitor import Monitor
from h223.sdu import SduReceived

MAX_CHANNEL_LOGS = 64
MARK_EVERY_S = 1.0
UNKNOWN_SHARE = 0.05


class Side:
    """Hears one direction through a monitor of its own."""

    def __init__(self, stream: str, bitrate: int) -> None:
        self.stream = stream
        self.name, self.other = ("A", "B") if stream.endswith("a-to-b") else ("B", "A")
        self.monitor = Monitor()
        self.monitor.on_frame, self.monitor.on_message = self._take_frame, self._take_message
        self.peer: Side | None = None
        self.lapses = Lapses()
        self.line = LineLog(self.monitor, bitrate, self.lapses)
        self.control = ControlLog()
        self.channels: list[ChannelLog] = []
        self.early_media: tuple[Moment, Moment, str] | None = None
        """When media first came that nothing had described, when a message did, and that message's name."""
        self._open: dict[int, ChannelLog] = {}
        self._now = Moment(0.0)
        self._mark_s = 0.0
        self._held_since: Moment | None = None
        self._explanation: str | None = None

    def face(self, peer: "Side") -> None:
        self.peer, peer.peer = peer, self
        self.monitor.opposite, peer.monitor.opposite = peer.monitor, self.monitor

    @property
    def has_unknown_media(self) -> bool:
        """Whether it sent something that no H.245 described, and that we could not recognise."""
        unnamed = any(log.channel.inferred and log.channel.codec == "unknown" for log in self.channels)
        return unnamed or (
            (not self.control.heard_start or self.unheard_from_s(0.0) < self.line.framed_until.at_s)
            and self.monitor.running_counts.mux.octets_discarded > UNKNOWN_SHARE * self.line.octets
        )

    @property
    def hears_its_peer(self) -> bool:
        """Whether it acknowledges commands or sends media, neither of which it would do alone."""
        responds = self.control.frame_types - {COMMAND, WNSRP_COMMAND}
        return bool(responds) or any(log.sdus for log in self.channels)

    def unheard_from_s(self, since_s: float) -> float:
        """From when on it may have sent a message that we did not hear; infinite if it cannot have.

        Commands are numbered, so one that a lapse hid shows once the next is heard, or its own response.
        """
        if self.control.has_holes:
            return since_s
        since_s, peer = max(since_s, self.control.last_command_s), self.peer
        if peer is not None and peer.control.frame_types.isdisjoint((NSRP_RESPONSE, WNSRP_RESPONSE)):
            peer = None
        for from_s, to_s in self.lapses.since(HIDING, since_s):
            if peer is None or not peer.was_heard(from_s, min(to_s + RESPONSE_DUE_S, peer.line.last.at_s)):
                return max(since_s, from_s)
        return math.inf

    def was_heard(self, from_s: float, to_s: float) -> bool:
        """Whether all that it sent then reached us."""
        line = self.line
        is_recorded = line.first is not None and line.first.at_s <= from_s and to_s <= line.last.at_s
        return is_recorded and not self.lapses.hide(from_s, to_s)

    def carrying(self, media: Media) -> list[ChannelLog]:
        return [log for log in self.channels if log.channel.media == media and log.first is not None]

    def receive(self, arrival: Arrival, now_s: float, packet: int | None = None) -> list[Event]:
        """Returns the monitor's events, dated `now_s`. A captured block knows its own `packet`."""
        if isinstance(arrival, Gap):
            self._now = Moment(arrival.time_s, packet)
            self.line.add_gap(arrival, self._now)
            events = self.monitor.receive_gap(arrival.missing_octets, now_s)
            self._take(events)
            self._lose_video()
            return events
        if type(arrival) is CapturedBlock:
            follows_gap = self._now.packet is None
            now = self._now = Moment(arrival.time_s, arrival.packet)
            if arrival.restarts:
                self.line.restarts.add(now)
            if follows_gap:
                for gaps in (self.line.losses, self.line.misses):
                    gaps.first = now if gaps and gaps.first.packet is None else gaps.first
        else:
            now = self._now = Moment(arrival.time_s, packet)
        if self.line.last.at_s <= self.lapses.stalled_until_s:
            self._allow_for_stalls(self.line.last.at_s, now.at_s)
        events = self.monitor.receive(arrival.octets, now_s)
        if self.line.add(arrival.octets, now):
            self._lose_video()
        if events:
            self._take(events)
        self._held_since = (self._held_since or now) if self.monitor.holds_media else None
        if now.at_s >= self._mark_s:
            self._mark()
        return events

    def flush(self, now_s: float) -> list[Event]:
        events = self.monitor.flush(now_s)
        self._take(events)
        self._mark()
        self.line.timing.finish()
        return events

    def _take(self, events: list[Event]) -> None:
        now, explanation, self._explanation = self._now, self._explanation, None
        for event in events:
            if type(event) is SduReceived:
                if (log := self._open.get(event.channel)) is not None:
                    log.add(event, now)
                    if self._held_since:
                        # It may have waited for its channel to be known, and is dated by when that was.
                        log.forget_time()
                    if explanation and event.crc_ok and self._held_since and not log.channel.inferred:
                        self.early_media = self.early_media or (self._held_since, now, explanation)
            elif type(event) is ChannelOpened and len(self.channels) < MAX_CHANNEL_LOGS:
                declared = self.peer.control.capabilities if self.peer is not None else []
                max_sdu = max(
                    (each.max_sdu(event.channel.layer) for each in declared), default=MAX_SDU_OCTETS
                )
                opened = (self._held_since or now) if event.channel.inferred else now
                self.channels.append(ChannelLog(event.channel, opened, max_sdu, self.lapses))
                self._open[event.channel.number] = self.channels[-1]
            elif type(event) is ChannelClosed and (log := self._open.pop(event.channel.number, None)):
                log.closed = now

    def _allow_for_stalls(self, from_s: float, to_s: float) -> None:
        if self.lapses.touch(STALLING, from_s, to_s):
            self.line.timing.interrupt()
        if self.lapses.touch(("hold",), from_s, to_s):
            self.line.cut()
            self._lose_video()

    def _lose_video(self) -> None:
        for log in self._open.values():
            if log.video is not None:
                log.video.lose()

    def _mark(self) -> None:
        self._mark_s = self._now.at_s + MARK_EVERY_S
        for log in self._open.values():
            log.mark(self._now, self.line.octets, self.line.timing.bitrate)

    def _take_frame(self, frame: Frame) -> None:
        self.control.take_frame(frame, self._now, None if self.peer is None else self.peer.control)

    def _take_message(self, message: Message) -> None:
        self.control.take_message(message, self._now)
        if message.name in ("openLogicalChannel", "multiplexEntrySend") and self.monitor.holds_media:
            self._explanation = message.name
        elif message.name == "masterSlaveDetermination":
            # Another call on the same bearer has a clock of its own.
            self._lose_video()
        elif is_fast_update(message) and self.peer is not None:
            log = self.peer._open.get(message.body["channel"])
            command, now_s = self.control.latest, self._now.at_s
            # The key picture may have answered a first copy that we did not hear.
            is_first = (
                command and not command.is_repeat and not self.lapses.hide(now_s - RESPONSE_DUE_S, now_s)
            )
            if log is not None and log.video is not None:
                log.video.want_key_picture(self._now, command if is_first else None)
