"""Decides which logical channels a call has: ours, the peer's, and who gives way when they conflict.

Two channels conflict when the peer's two-way channel would carry our video too. The master's then stands:
as slave we close our own and send on its reverse, and as master we refuse it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from h223.channels import LogicalChannel, Media
from h223.control import capabilities
from h223.control.descriptions import channel_request, read_channel, read_reverse
from h223.control.messages import Message, encode
from h223.control.modes import Offer, read_mode
from h223.control.peer import PeerCapabilities
from h223.entries import AUDIO, REVERSE, VIDEO
from h223.events import MediumUnavailable
from h223.formats import VideoFitter, VideoFormat, VideoLimit, describe_limits
from h223.incoming import Incoming
from h223.outgoing import Outgoing, OutgoingChannel
from h223.retransmission import WINDOW
from h223.sdu import AL2, AL2_SEQUENCED
from h223.settings import EndpointSettings

MEDIA: tuple[Media, ...] = ("audio", "video")
MAX_SEND_BUFFER_OCTETS = (1 << 24) - 1
CONFLICT = "masterSlaveConflict"
UNSUITABLE_REVERSE = "unsuitableReverseParameters"
_LAYER_CAUSES = ("dataTypeALCombinationNotSupported", UNSUITABLE_REVERSE)


class Negotiator:
    def __init__(
        self,
        settings: EndpointSettings,
        incoming: Incoming,
        outgoing: Outgoing,
        send: Callable[[str, Any], None],
        fit_video: VideoFitter,
    ) -> None:
        self.peer = PeerCapabilities()
        self.begun = False
        self.failure: tuple[str, str] | None = None
        """The step of set-up at which our video was given up, and why."""
        self.awaits_master = False
        """Our video has no channel until the peer's next one shows how it is to go."""
        self._settings = settings
        self._incoming = incoming
        self._outgoing = outgoing
        self._send = send
        self._fit_video = fit_video
        self._untried: dict[Media, list[Offer]] = {media: [] for media in MEDIA}
        self._unwanted: set[Media] = set()
        # Closed before their answers came, which therefore speak of nothing.
        self._withdrawn: set[int] = set()
        self._has_given_way = False
        self._reverse_number = REVERSE
        # The peer's channel whose reverse carries our video.
        self._carrier: int | None = None
        # The reverse of our own video channel; its number comes with the acknowledgement.
        self._way_back: LogicalChannel | None = None

    def begin(self) -> None:
        """Asks for the best channels that the peer can receive. A call goes ahead without audio."""
        self.begun = True
        self._open_what_is_missing()

    def take_capabilities(self, body: dict[str, Any]) -> None:
        """In mid-call, channels that the new set does not allow are closed, and opened again as it does."""
        self.peer = self.peer.updated(body)
        if self.begun:
            for media, sender in list(self._outgoing.senders.items()):
                if not self._is_allowed(sender):
                    self._close(media)
            self._open_what_is_missing()

    def answer_channel(self, request: dict[str, Any], is_master: bool) -> None:
        answer: dict[str, Any] = {"channel": request["channel"]}
        channel, reverse = read_channel(request), read_reverse(request, self._reverse_number)
        cause = self._objection(channel, reverse, "reverse" in request)
        ours = None
        if cause is None and reverse is not None and reverse.media == "video" and self._offers("video"):
            assert channel is not None
            if is_master and "video" in self._outgoing.senders and self._carrier is None:
                cause = CONFLICT
            elif (ours := self._reverse_sender(reverse, request)) is None:
                self._send("openLogicalChannelReject", {**answer, "cause": (UNSUITABLE_REVERSE, None)})
                self._propose_instead(channel, request)
                return
        if cause is None:
            assert channel is not None
            self.take_close(channel.number, replaced=True)
            request_again = self._asker(reverse.number) if reverse else None
            take_request = self._outgoing.take_supervisory if ours else None
            if not self._incoming.open(channel, request_again, take_request):
                cause = "dataTypeNotAvailable"
        if cause is not None:
            self._send("openLogicalChannelReject", {**answer, "cause": (cause, None)})
            return
        assert channel is not None
        self._send(
            "openLogicalChannelAck",
            answer | ({"reverse": {"channel": self._reverse_number}} if reverse else {}),
        )
        if ours is not None:
            self._send_on_reverse(ours, channel.number)
        elif reverse is not None:
            self._outgoing.table.provide([self._reverse_number])
        if self.awaits_master and channel.media == "video":
            self._give_way(channel)

    def take_close(self, number: int, replaced: bool = False) -> None:
        """The peer has closed its channel, and with it any reverse."""
        if number == self._carrier:
            self._close("video")
            self.awaits_master, self._has_given_way = True, False
            if not replaced:
                self._report("video", "the peer closed the two-way channel that carried it")

    def answer_close_request(self, body: dict[str, Any]) -> None:
        answer = {"channel": body["channel"]}
        sender = self._outgoing.numbered(body["channel"])
        if sender is None or sender.channel.number == self._reverse_number:
            self._send("requestChannelCloseReject", {**answer, "cause": ("unspecified", None)})
            return
        self._send("requestChannelCloseAck", answer)
        media, reason = sender.channel.media, body.get("reason", ("unknown",))[0]
        self._close(media, reason if reason in ("reopen", "reservationFailure") else "unknown")
        if reason == "reopen":
            self._open_what_is_missing()
        else:
            self._unwanted.add(media)
            self._report(media, f"the peer asked us to close its channel (reason: {reason or 'unknown'})")

    def reopen_video(self) -> None:
        """The reverse of the peer's channel is not ours to close."""
        if "video" in self._outgoing.senders and self._carrier is None:
            self._close("video", "reopen")
            self._open_what_is_missing()

    def answer_mode_request(self, body: dict[str, Any]) -> None:
        """Media that the chosen mode does not name go on as they are."""
        answer = {"sequenceNumber": body["sequenceNumber"]}
        for index, elements in enumerate(body["modes"] if self.begun else ()):
            mode = read_mode(elements, self.peer)
            if mode and all(self._can_send(*item) for item in mode.items()):
                response = "willTransmitLessPreferredMode" if index else "willTransmitMostPreferredMode"
                self._send("requestModeAck", {**answer, "response": (response, None)})
                self._change_to(mode)
                return
        cause = "modeUnavailable" if self.begun else "requestDenied"
        self._send("requestModeReject", {**answer, "cause": (cause, None)})

    def take_channel_ack(self, body: dict[str, Any]) -> None:
        sender = self._awaiting_answer(body["channel"])
        if sender is None:
            return
        sender.acknowledged = True
        self._outgoing.update(self._incoming.now_s)
        if sender.video is not None and self._way_back is not None and "reverse" in body:
            back = self._way_back = replace(self._way_back, number=body["reverse"]["channel"])
            if back.media == "video":
                self._incoming.open(back, self._asker(sender.channel.number), self._outgoing.take_supervisory)
            else:
                self._incoming.router.open(back, self._outgoing.take_supervisory)
            self._send("openLogicalChannelConfirm", {"channel": sender.channel.number})

    def take_channel_reject(self, number: int, cause: str) -> None:
        sender = self._awaiting_answer(number)
        if sender is None:
            return
        media, codec, layer = sender.channel.media, sender.channel.codec, sender.channel.layer
        self._outgoing.remove(media, self._incoming.now_s)
        if cause == CONFLICT and media == "video" and not self._has_given_way:
            self.awaits_master = True
            if theirs := [each for each in self._incoming.channels.values() if each.media == "video"]:
                self._give_way(theirs[-1])
            return
        if cause in _LAYER_CAUSES and layer != AL2:
            self._untried[media].insert(0, Offer(codec, AL2 if layer == AL2_SEQUENCED else AL2_SEQUENCED))
        self._request_next(media, "channel opening", f"the peer refused {codec}: {cause}")
        self._outgoing.define_entries()

    def take_close_ack(self, number: int) -> None:
        self._withdrawn.discard(number)

    def take_entries_reject(self, rejections: list[dict[str, Any]]) -> None:
        """The shared entries can be done without, but a channel cannot do without its own."""
        for rejection in rejections:
            senders, table = self._outgoing.senders.values(), self._outgoing.table
            for sender in [
                each for each in senders if table.own_entry(each.channel.number) == rejection["entry"]
            ]:
                cause = rejection["cause"][0] or "no known cause"
                self._close(sender.channel.media)
                table.forget(sender.channel.number)
                reason = f"the peer refused entry {rejection['entry']}: {cause}"
                self._give_up(sender.channel.media, "multiplex table", reason)

    def _asker(self, channel: int) -> Callable[[bytes], None]:
        """Sends our requests for retransmission on this channel of ours."""
        return partial(self._outgoing.request_retransmission, channel=channel)

    def _offers(self, media: Media) -> list[Offer]:
        """Best first."""
        codecs = self._settings.send_audio if media == "audio" else self._settings.video_choices
        return [Offer(codec) for codec in codecs]

    def _open_what_is_missing(self) -> None:
        for media in MEDIA:
            offers, is_waiting = self._offers(media), media == "video" and self.awaits_master
            if offers and not (media in self._outgoing.senders or media in self._unwanted or is_waiting):
                self._untried[media] = offers
                offered = ", ".join(self.peer.codecs) or "nothing"
                reason = f"the peer cannot receive {offers[0].codec}; it offers {offered}"
                self._request_next(media, "capability exchange", reason)
        self._outgoing.define_entries()

    def _request_next(self, media: Media, step: str, reason: str) -> None:
        """`step` and `reason` are reported if nothing is left to try."""
        while self._untried[media]:
            offer = self._untried[media].pop(0)
            if sender := self._sender(media, offer):
                self._request(sender)
                return
            if media == "video" and (limits := self.peer.video_limits(offer.codec)):
                reason = f"the peer takes {offer.codec} only as {describe_limits(limits)}"
        self._give_up(media, step, reason)

    def _sender(self, media: Media, offer: Offer) -> OutgoingChannel | None:
        """None if the peer cannot receive it, or we cannot send it."""
        if offer.codec not in self.peer.codecs or Offer(offer.codec) not in self._offers(media):
            return None
        if media == "audio":
            channel = LogicalChannel(
                AUDIO, media, offer.codec, offer.layer or AL2_SEQUENCED, segmentable=False
            )
            return None if channel.layer.retransmits else OutgoingChannel(channel, self._max_sdu(channel))
        video = self._fit(offer.codec, [offer.limit] if offer.limit else self.peer.video_limits(offer.codec))
        if video is None:
            return None
        layer = offer.layer or self.peer.video_layer(self._settings.video_layer)
        channel = LogicalChannel(VIDEO, media, offer.codec, layer, True, video.config)
        return OutgoingChannel(channel, self._max_sdu(channel), video)

    def _fit(self, codec: str, limits: Sequence[VideoLimit]) -> VideoFormat | None:
        if audio := self._outgoing.senders.get("audio"):
            return self._fit_video(codec, limits, audio.channel.codec)
        expected = (each for each in self._settings.send_audio if each in self.peer.codecs and not self.begun)
        return self._fit_video(codec, limits, next(expected, None))

    def _max_sdu(self, channel: LogicalChannel) -> int:
        return min(self._settings.max_sdu, self.peer.max_sdu(channel.layer))

    def _request(self, sender: OutgoingChannel, reverse: dict[str, Any] | None = None) -> None:
        channel, video = sender.channel, sender.video
        if video is None:
            capability = capabilities.audio_type(channel.codec)
        else:
            capability = capabilities.video_type(video, self.peer.video_limits(video.codec))
        buffer_octets = min(WINDOW * self._settings.max_sdu, MAX_SEND_BUFFER_OCTETS)
        request = channel_request(channel, capability, buffer_octets * channel.layer.retransmits)
        if reverse is not None:
            request["reverse"] = reverse
        self._ask_for(sender, encode("openLogicalChannel", request))

    def _ask_for(self, sender: OutgoingChannel, request: Message) -> None:
        if sender.video is not None:
            self._way_back = read_reverse(request.body, 0)
        self._outgoing.add(sender)
        self._send(request.name, request)

    def _awaiting_answer(self, number: int) -> OutgoingChannel | None:
        if number in self._withdrawn:
            self._withdrawn.remove(number)
            return None
        sender = self._outgoing.numbered(number)
        return None if sender is None or sender.acknowledged else sender

    def _close(self, media: Media, reason: str = "unknown") -> None:
        sender = self._outgoing.senders[media]
        number = sender.channel.number
        self._outgoing.remove(media, self._incoming.now_s)
        if number == self._reverse_number:
            self._carrier = None
            return
        self._send(
            "closeLogicalChannel", {"channel": number, "source": ("user", None), "reason": (reason, None)}
        )
        if not sender.acknowledged:
            self._withdrawn.add(number)
        elif media == "video" and self._way_back is not None and self._way_back.number:
            self._incoming.close(self._way_back.number)
            self._incoming.router.shut(self._way_back.number)

    def _is_allowed(self, sender: OutgoingChannel) -> bool:
        codec, video = sender.channel.codec, sender.video
        if codec not in self.peer.codecs:
            return False
        if video is None:
            return True
        fitted = self._fit(codec, limits := self.peer.video_limits(codec))
        keeps_limits = fitted == video or any(limit.allows(video) for limit in limits)
        return keeps_limits and sender.max_sdu <= self._max_sdu(sender.channel)

    def _objection(
        self, channel: LogicalChannel | None, reverse: LogicalChannel | None, two_way: bool
    ) -> str | None:
        if channel is None:
            return "dataTypeALCombinationNotSupported"
        accepted = {"audio": self._settings.accept_audio, "video": self._settings.accept_video}
        if channel.codec not in accepted.get(channel.media, ()):
            return "unknownDataType" if channel.codec == "unknown" else "dataTypeNotSupported"
        is_usable = reverse is not None and channel.media == "video" and reverse.media != "audio"
        return UNSUITABLE_REVERSE if two_way and not is_usable else None

    def _reverse_sender(self, reverse: LogicalChannel, request: dict[str, Any]) -> OutgoingChannel | None:
        """None unless we can send what the peer has described for us."""
        if Offer(reverse.codec) not in self._offers("video"):
            return None
        # Its description may allow more than its capabilities do; both bind us.
        asked = capabilities.read_limit(request["reverse"]["dataType"][1])
        declared = self.peer.video_limits(reverse.codec) or [VideoLimit()]
        video = self._fit(reverse.codec, [asked.within(limit) for limit in declared])
        if video is None or reverse.config not in (b"", video.config):
            return None
        return OutgoingChannel(
            replace(reverse, config=video.config), self._max_sdu(reverse), video, acknowledged=True
        )

    def _send_on_reverse(self, sender: OutgoingChannel, carrier: int) -> None:
        if "video" in self._outgoing.senders:
            self._close("video")
        self._carrier, self.awaits_master = carrier, False
        # The entry follows our answer, so its acknowledgement shows that the peer knows the channel.
        self._outgoing.table.forget(self._reverse_number)
        self._outgoing.add(sender)
        self._outgoing.define_entries()

    def _propose_instead(self, refused: LogicalChannel, request: dict[str, Any]) -> None:
        """What follows an unsuitable reverse: our own two-way channel, with the peer's video coming back."""
        senders = (self._sender("video", Offer(each.codec, refused.layer)) for each in self._offers("video"))
        if sender := next(filter(None, senders), None):
            if "video" in self._outgoing.senders:
                self._close("video")
            self.awaits_master = False
            self._request(sender, {key: request["forward"][key] for key in ("dataType", "multiplex")})
            self._outgoing.define_entries()

    def _give_way(self, theirs: LogicalChannel) -> None:
        """To a master with a channel of its own: one way only, and in its codec if we have that."""
        self.awaits_master, self._has_given_way = False, True
        offers = sorted(self._offers("video"), key=lambda offer: offer.codec != theirs.codec)
        layer = self.peer.video_layer(self._settings.video_layer)
        self._untried["video"] = [
            Offer(offer.codec, AL2_SEQUENCED if layer.retransmits else layer) for offer in offers
        ]
        self._request_next("video", "channel opening", f"the peer refused our video: {CONFLICT}")
        self._outgoing.define_entries()

    def _can_send(self, media: Media, offer: Offer) -> bool:
        if self._carrier is not None and media == "video":
            return self._is_sending(media, offer)
        return self._sender(media, offer) is not None

    def _is_sending(self, media: Media, offer: Offer) -> bool:
        sender = self._outgoing.senders.get(media)
        if sender is None or sender.channel.codec != offer.codec:
            return False
        keeps_limit = offer.limit is None or sender.video is None or offer.limit.allows(sender.video)
        return keeps_limit and offer.layer in (None, sender.channel.layer)

    def _change_to(self, mode: dict[Media, Offer]) -> None:
        for media in MEDIA:
            if media in mode and not self._is_sending(media, mode[media]):
                if media in self._outgoing.senders:
                    self._close(media)
                self._unwanted.discard(media)
                self.awaits_master &= media != "video"
                self._untried[media] = [mode[media], *self._offers(media)]
                self._request_next(media, "channel opening", "the mode that the peer asked for failed")
        self._outgoing.define_entries()

    def _give_up(self, media: Media, step: str, reason: str) -> None:
        if media == "video":
            self.failure = step, reason
        self._report(media, reason)

    def _report(self, media: Media, reason: str) -> None:
        self._incoming.events.append(MediumUnavailable(self._incoming.now_s, media, reason))
