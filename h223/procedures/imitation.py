"""The H.245 procedures of a terminal that says what a recorded one said.

Its own requests go out in their recorded octets and order. Its answers are live, and so is whatever it has
to try after a refusal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from h223.channels import LogicalChannel, Media
from h223.control.messages import Message
from h223.control.modes import Offer
from h223.counts import H245Counts
from h223.events import Event
from h223.formats import VideoFormat
from h223.incoming import Incoming
from h223.outgoing import Outgoing, OutgoingChannel
from h223.procedures.negotiation import Negotiator
from h223.procedures.session import ControlSession
from h223.settings import EndpointSettings

_SEQUENCE_AT = 2
"""The octet of a terminalCapabilitySet that is its sequence number."""


@dataclass(frozen=True, slots=True)
class Original:
    introduction: tuple[Message, ...]
    """Its capability set, master-slave proposal and vendor, as far as they were recorded."""
    opening: tuple[Message, ...]
    """Its table, and its requests for `channels`."""
    channels: Mapping[Media, LogicalChannel]
    video: VideoFormat | None
    bundles: bool
    """Whether it put several messages in one SRP frame."""


class ImitatingSession(ControlSession):
    def __init__(
        self,
        settings: EndpointSettings,
        outgoing: Outgoing,
        send: Callable[[str, Any], None],
        events: list[Event],
        counts: H245Counts,
        channels: Negotiator,
        original: Original,
    ) -> None:
        super().__init__(settings, outgoing, send, events, counts, channels)
        self._recorded = {message.name: message for message in original.introduction}
        self._repeats = 0

    def _introduce(self, now_s: float) -> None:
        """A call cannot do without the first two, so ours stand in for those that the recording lacks."""
        if "terminalCapabilitySet" not in self._recorded:
            self._send_capabilities()
        for name, message in self._recorded.items():
            if name == "terminalCapabilitySet":
                self._send_capabilities()
            elif name == "masterSlaveDetermination":
                self._roles.terminal_type = message.body["terminalType"]
                self._roles.propose(now_s, message.body["number"])
            else:
                self._send(name, message)
        if "masterSlaveDetermination" not in self._recorded:
            self._roles.propose(now_s)

    def _send_capabilities(self) -> None:
        if (recorded := self._recorded.get("terminalCapabilitySet")) is None:
            super()._send_capabilities()
            return
        octets = bytearray(recorded.octets)
        octets[_SEQUENCE_AT] = (octets[_SEQUENCE_AT] + self._repeats) % 256
        self._repeats += 1
        self._send(recorded.name, replace(recorded, octets=bytes(octets)))


class ImitatingNegotiator(Negotiator):
    """Recorded pictures cannot be made to fit, so they are offered whatever the peer's limits."""

    def __init__(
        self,
        settings: EndpointSettings,
        incoming: Incoming,
        outgoing: Outgoing,
        send: Callable[[str, Any], None],
        original: Original,
    ) -> None:
        super().__init__(settings, incoming, outgoing, send, lambda *_: original.video)
        self._original = original
        self._requests = {each.body["channel"]: each for each in original.opening if "channel" in each.body}
        while self._reverse_number in (channel.number for channel in original.channels.values()):
            self._reverse_number += 1
        outgoing.table.adds_shared_entries = False
        if "audio" in original.channels:
            outgoing.table.audio_channel = original.channels["audio"].number

    def begin(self) -> None:
        for message in self._original.opening:
            if "channel" not in message.body:
                self._outgoing.table.adopt(message)
            for media, channel in self._original.channels.items():
                is_due = channel.number == message.body.get("channel") and media not in self._outgoing.senders
                if is_due and (sender := self._sender(media, Offer(channel.codec))):
                    self._request(sender)
        super().begin()

    def _sender(self, media: Media, offer: Offer) -> OutgoingChannel | None:
        if (sender := super()._sender(media, offer)) is not None:
            recorded = self._original.channels[media]
            layer = offer.layer or recorded.layer
            sender.channel = replace(sender.channel, number=recorded.number, layer=layer)
        return sender

    def _request(self, sender: OutgoingChannel, reverse: dict[str, Any] | None = None) -> None:
        channel, recorded = sender.channel, self._original.channels[sender.channel.media]
        is_as_recorded = (channel.layer, channel.segmentable) == (recorded.layer, recorded.segmentable)
        if is_as_recorded and reverse is None and channel.number in self._requests:
            self._ask_for(sender, self._requests[channel.number])
        else:
            super()._request(sender, reverse)

    def _is_allowed(self, sender: OutgoingChannel) -> bool:
        return sender.channel.codec in self.peer.codecs
