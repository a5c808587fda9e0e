"""A terminal that behaves as a captured one did, and says where the peer made it do otherwise."""

import math
from collections.abc import Iterator

from emu324.call.recording import Deed, Recording
from emu324.call.terminal import MAX_NOTES, Terminal
from emu324.metrics.stream import StreamMeter
from h223 import events
from h223.channels import LogicalChannel, Media
from h223.control import messages
from h223.control.peer import PeerCapabilities
from h223.control.schema import decoding_errors
from h223.departures import Hook
from h223.endpoint import Endpoint
from h223.formats import describe_limits
from h223.sdu import SduReceived
from h223.settings import EndpointSettings
from scenarios import Scenario

_ROUNDING_S = 1e-9
_NOUNS = {"audio": "sound", "video": "video"}


class ImitatingTerminal(Terminal):
    """Its media start when set-up ends, and stop with the recording or the call's duration."""

    def __init__(
        self, scenario: Scenario, seed: int, recording: Recording, meter: StreamMeter, *, tie_break: int = 0
    ) -> None:
        self._recording, self._next = recording, 0
        self._peer, self._peer_numbers = PeerCapabilities(), dict[Media, int]()
        self._unsent = 0
        super().__init__(scenario, seed, None, meter, tie_break=tie_break)
        self._duration_s = min(self._duration_s, math.ceil(100 * recording.duration_s) / 100)
        # The recorded terminal sent no reports of bad macroblocks, whatever the scenario says.
        self.receiver.feedback.mode = "picture"
        for note in recording.notes:
            self._depart(note)
        if recording.damaged_sdus:
            self._note(f"SDUs that were captured with damage are sent with it: {recording.damaged_sdus}")

    @property
    def has_sent_everything(self) -> bool:
        return self.setup_s is not None and self._due is None and not self.endpoint.queued_video_octets

    def transmit(self, now_s: float) -> bytes:
        while self.setup_s is not None and (deed := self._due):
            if deed.time_s > now_s - self.setup_s + _ROUNDING_S:
                break
            self._next += 1
            if isinstance(deed.what, SduReceived):
                self._unsent += not self.endpoint.send_again(deed.media, deed.what)
            elif (message := self._readdressed(deed.what)) is not None:
                self.endpoint.say(message, now_s)
        return super().transmit(now_s)

    def finish(self, now_s: float, *, cut_short: bool, mid_sdu: bool = False) -> None:
        super().finish(now_s, cut_short=cut_short, mid_sdu=mid_sdu)
        deeds = self._recording.deeds
        if self._unsent:
            self._depart(f"{self._unsent} of its SDUs were not sent, for want of an open channel or of room")
        if self.setup_s is not None and self._next < len(deeds):
            played_s = deeds[self._next].time_s
            self._depart(f"the call ended after {played_s:.1f} s of its {self._recording.duration_s:.1f} s")

    @property
    def _due(self) -> Deed | None:
        rest = self._recording.deeds[self._next : self._next + 1]
        return rest[0] if rest and rest[0].time_s <= self._duration_s else None

    def _open_endpoint(self, settings: EndpointSettings, hook: Hook | None) -> Endpoint:
        return Endpoint(self._recording.applied_to(settings), hook=hook, original=self._recording.original)

    def _measure_round_trip(self, now_s: float) -> None:
        """Only if the recorded terminal did, and then among its other messages."""

    def _readdressed(self, message: messages.Message) -> messages.Message | None:
        """A command names a channel of the peer's, which this peer may have numbered otherwise."""
        if message.kind != "command" or not message.readable or not isinstance(message.body, dict):
            return message
        form, scope = message.body.get("scope", ("", None))
        recorded = scope if form == "channel" else message.body.get("channel", 0)
        media = self._recording.peer_media.get(recorded)
        if media is None and str(message.body.get("type", [""])[0]).startswith("video"):
            media = "video"
        if media is None or (number := self._peer_numbers.get(media)) == recorded:
            return message
        change = {"scope": (form, number)} if form == "channel" else {"channel": number}
        try:
            if number is not None:
                return messages.encode(message.name, message.body | change)
        except decoding_errors():
            pass
        self._depart(f"a {message.name} for the peer's {_NOUNS.get(media, media)} channel is left out")
        return None

    def _react(self, event: events.Event, now_s: float) -> None:
        super()._react(event, now_s)
        for departure in self._departures(event):
            self._depart(departure)

    def _departures(self, event: events.Event) -> Iterator[str]:
        recording = self._recording
        match event:
            case events.MessageReceived(name="terminalCapabilitySet"):
                if (message := next(messages.decode(event.octets))).readable:
                    self._peer = self._peer.updated(message.body)
            case events.MessageSent(name="masterSlaveDeterminationAck") if event.detail == recording.role:
                yield f"it was the {recording.role}, and now the peer is"
            case events.MessageSent(name="multiplexEntrySend"):
                if all(event.octets != each.octets for each in recording.original.opening):
                    yield f"the multiplex table also needed {event.detail}"
            case events.ChannelOpened(outgoing=False):
                self._peer_numbers[event.channel.media] = event.channel.number
            case events.ChannelOpened():
                yield from self._channel_departures(event.channel)
            case events.MediumUnavailable(media=media, reason=reason) if media == "audio" or self.setup_s:
                yield f"its {_NOUNS[media]} was not sent, or not to its end: {reason}"
            case events.FlowRestricted(scope=scope, bitrate=int(bitrate)):
                yield f"the peer limited its {_NOUNS.get(scope, scope)} to {bitrate / 1000:g} kbit/s"
            case events.FastUpdateRequested():
                yield "the peer asked for a fast update, which recorded video cannot give"
            case events.SetupCompleted():
                endpoint = self.endpoint
                if endpoint.level != recording.level:
                    yield f"the peer brought the call down from level {recording.level} to {endpoint.level}"
                elif endpoint.optional_header != recording.optional_header:
                    change = "add" if endpoint.optional_header else "drop"
                    yield f"the peer made it {change} the optional header"
                if recording.srp == "wnsrp" and not endpoint.peer_has_wnsrp:
                    yield "the peer has no WNSRP"
                if recording.srp != "srp" and not (endpoint.peer_has_wnsrp or self._peer.offers_nsrp):
                    yield "the peer has no NSRP"

    def _channel_departures(self, channel: LogicalChannel) -> Iterator[str]:
        original, noun = self._recording.original, _NOUNS[channel.media]
        recorded = original.channels[channel.media]
        if channel.number != recorded.number:
            yield f"its {noun} went on the reverse of the peer's channel"
        if channel.layer != recorded.layer:
            yield f"its {noun} went on {channel.layer.name}, as the peer would not have {recorded.layer.name}"
        if channel.segmentable != recorded.segmentable:
            yield f"its {noun} channel is {'' if channel.segmentable else 'not '}segmentable"
        # The rest are sent as they were recorded, since they may be the very fault that is to be repeated.
        longest = self._recording.longest_sdus[channel.media]
        if longest > (most := self._peer.max_sdu(channel.layer)):
            self._note(f"the recorded {noun} has SDUs of up to {longest} octets, and the peer takes {most}")
        limits = self._peer.video_limits(channel.codec) if channel.media == "video" else []
        if original.video is not None and limits and not any(each.allows(original.video) for each in limits):
            taken = describe_limits(limits)
            self._note(f"the recorded video is declared as {original.video}; the peer takes {taken}")

    def _depart(self, how: str) -> None:
        self._note(f"unlike the recording: {how}")

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < MAX_NOTES:
            self.notes.append(note)
