"""The sending half of a call: its channels, from the moment that they are asked for to the last SDU."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from h223.channels import MAX_SDU_OCTETS, LogicalChannel, Media
from h223.counts import WireCounts
from h223.departures import Departure, Gate
from h223.entries import SendingTable
from h223.errors import WireError
from h223.events import ChannelClosed, ChannelOpened, Event
from h223.flow import FlowControl
from h223.formats import VideoFormat
from h223.headers import MAX_PAYLOAD_OCTETS
from h223.mux import PAYLOAD_OCTETS_BESIDE_AUDIO, Multiplexer
from h223.retransmission import MAX_KEPT, Reject, SendBuffer, information_pdu
from h223.sdu import Layer, SduReceived
from h223.settings import EndpointSettings

USUAL_FRAME_OCTETS = {"amr": 31, "g723": 24}
"""These get an entry shared with video during set-up; other sizes do when they first appear."""
MAX_FRAME_OCTETS = PAYLOAD_OCTETS_BESIDE_AUDIO // 2
_REQUEST_OCTETS = 3
"""Of a request for retransmission, beyond its control field: the message code and the CRC."""


@dataclass(slots=True)
class OutgoingChannel:
    channel: LogicalChannel
    max_sdu: int
    video: VideoFormat | None = None
    acknowledged: bool = False
    is_open: bool = False
    sequence: int = 0
    buffer: SendBuffer | None = None

    def wrap(self, sdu: bytes) -> bytes:
        layer = self.channel.layer
        pdu = information_pdu(layer, self.sequence, sdu)
        if self.buffer is not None:
            self.buffer.keep(self.sequence, pdu)
        self.sequence = (self.sequence + 1) % layer.sequence_modulus
        return pdu

    def skip(self) -> None:
        """An SDU dropped here still takes a number, so that the receiver sees the loss."""
        self.sequence = (self.sequence + 1) % self.channel.layer.sequence_modulus


class Outgoing:
    """Which channels to have is the `Negotiator`'s to decide."""

    def __init__(
        self,
        settings: EndpointSettings,
        mux: Multiplexer,
        send: Callable[[str, Any], None],
        events: list[Event],
        counts: WireCounts,
        gate: Gate | None,
    ) -> None:
        self.senders: dict[Media, OutgoingChannel] = {}
        self.table = SendingTable(send)
        self.flow = FlowControl(mux)
        self.mux = mux
        self.most_resent_octets = math.inf
        self.asked: list[int] = []
        """The numbers of the video SDUs whose rejects await `answer_rejects`."""
        self._answered: deque[tuple[int, bool]] = deque(maxlen=MAX_KEPT)
        self._settings = settings
        self._events = events
        self._counts = counts
        self._gate = gate

    @property
    def awaited_step(self) -> str | None:
        if not all(self.table.carries(sender.channel.number) for sender in self.senders.values()):
            return "multiplex table"
        return None if all(sender.is_open for sender in self.senders.values()) else "channel opening"

    def numbered(self, number: int) -> OutgoingChannel | None:
        return next((sender for sender in self.senders.values() if sender.channel.number == number), None)

    def open_channel(self, media: Media) -> LogicalChannel | None:
        sender = self.senders.get(media)
        return sender.channel if sender is not None and sender.is_open else None

    def add(self, sender: OutgoingChannel) -> None:
        if sender.channel.layer.retransmits:
            sender.buffer = SendBuffer(sender.channel.layer, self._counts.retransmission)
        self.senders[sender.channel.media] = sender

    def remove(self, media: Media, now_s: float) -> None:
        sender = self.senders.pop(media)
        (self.mux.stop_audio if media == "audio" else self.mux.stop_video)()
        self.flow.restrict(media, None)
        self.update(now_s)
        if sender.is_open:
            self._events.append(ChannelClosed(now_s, sender.channel, outgoing=True))

    def define_entries(self) -> None:
        """Those that the channels now need."""
        audio, video = self.senders.get("audio"), self.senders.get("video")
        shared = None
        if audio is not None and video is not None:
            codec, usual = audio.channel.codec, self._settings.audio_frame_octets
            if usual is None or codec != self._settings.send_audio[0]:
                usual = USUAL_FRAME_OCTETS[codec]
            shared = usual + audio.channel.layer.overhead_octets, video.channel.number
        self.table.provide([sender.channel.number for sender in self.senders.values()], shared)

    def update(self, now_s: float) -> None:
        """Puts to use whatever the peer has acknowledged by now."""
        video = self.senders.get("video")
        self.mux.shared_entries = {} if video is None else self.table.shared_entries(video.channel.number)
        for media, sender in self.senders.items():
            number = self.table.own_entry(sender.channel.number)
            if sender.acknowledged and number in self.table.acknowledged and not sender.is_open:
                sender.is_open = True
                if media == "audio":
                    self.mux.audio_entry = number
                else:
                    self.mux.video_entry = number
                self._events.append(ChannelOpened(now_s, sender.channel, True, sender.max_sdu, sender.video))

    def send_audio(self, frame: bytes) -> bool:
        if not 0 < len(frame) <= MAX_FRAME_OCTETS:
            raise WireError(f"an audio frame of {len(frame)} octets is outside 1 to {MAX_FRAME_OCTETS}")
        sender = self.senders.get("audio")
        if sender is None or not sender.is_open:
            return False
        if self.flow.limits and not self.flow.admits_audio(sender.channel.codec, frame):
            return False
        pdu = sender.wrap(frame)
        if len(pdu) not in self.mux.shared_entries and (video := self.senders.get("video")):
            self.table.provide((), (len(pdu), video.channel.number))
        if self._gate is None:
            return self._queue_audio(pdu)
        self._pass(Departure("speech", pdu, sender.channel), self._queue_audio)
        return True

    def _queue_audio(self, pdu: bytes) -> bool:
        if not self.mux.send_audio(pdu):
            self._counts.sent.audio_overflows += 1
            return False
        self._counts.sent.audio_sdus += 1
        return True

    def send_video(self, sdus: Sequence[bytes], key: bool) -> bool:
        sender, mux, counts = self._video_sender(), self.mux, self._counts.sent
        overflows, most_octets = counts.video_overflows, self._settings.max_queued_video_octets
        for index, sdu in enumerate(sdus):
            if not 0 < (octets := len(sdu)) <= MAX_SDU_OCTETS:
                raise WireError(f"a video SDU of {octets} octets is outside 1 to {MAX_SDU_OCTETS}")
            if sender is None:
                return False
            if mux.queued_video_octets + octets > most_octets:
                counts.video_overflows += 1
                sender.skip()
            elif self._gate is None:
                self._queue_video(sender.wrap(sdu))
            else:
                self._pass(
                    Departure("video", sender.wrap(sdu), sender.channel, not index, key), self._queue_video
                )
        return counts.video_overflows == overflows

    def send_again(self, media: Media, sdu: SduReceived) -> bool:
        """One that was recorded: with its number and its damage, if its channel's layer allows."""
        sender = self._video_sender() if media == "video" else self.senders.get(media)
        if sender is None or not sender.is_open or (media == "video" and not self._has_room):
            return False
        if sdu.layer == sender.channel.layer and sender.buffer is None:
            pdu = sdu.pdu
        elif sdu.crc_ok:
            pdu = sender.wrap(sdu.payload)
        else:
            return False
        if media == "video":
            self._pass(Departure("video", pdu, sender.channel), self._queue_video)
        elif len(pdu) <= MAX_PAYLOAD_OCTETS:
            self._pass(Departure("speech", pdu, sender.channel), self._queue_audio)
        return media == "video" or len(pdu) <= MAX_PAYLOAD_OCTETS

    def _queue_video(self, pdu: bytes) -> None:
        self.mux.send_video(pdu)
        self._counts.sent.video_sdus += 1

    def _pass(self, departure: Departure, queue: Callable[[bytes], object]) -> None:
        """Through the gate, if there is one. What it delays is dropped if its channel closes meanwhile."""
        media = departure.channel.media
        sender = self.senders.get(media)
        if self._gate is None:
            queue(departure.octets)
        else:
            self._gate.send(departure, lambda pdu: self.senders.get(media) is sender and queue(pdu))

    def _video_sender(self) -> OutgoingChannel | None:
        """None unless video may go."""
        sender = self.senders.get("video")
        is_stopped = self.flow.limits and not self.flow.video_bitrate
        return sender if sender is not None and sender.is_open and not is_stopped else None

    @property
    def _has_room(self) -> bool:
        return self.mux.queued_video_octets <= self._settings.max_queued_video_octets

    def request_retransmission(self, pdu: bytes, channel: int) -> None:
        """`channel` is ours, and runs against the one that lacks an SDU."""
        entry = self.table.own_entry(channel)
        if entry is None or entry not in self.table.acknowledged:
            return
        if self.mux.video_entry == entry:
            # It must not cut into a video SDU of the same channel.
            if self._has_room:
                self._pass(
                    Departure("retransmission", pdu, self.senders["video"].channel), self.mux.resend_video
                )
        else:
            way_back = LogicalChannel(channel, "data", "al3", Layer(3, len(pdu) - _REQUEST_OCTETS), True)
            self._pass(Departure("retransmission", pdu, way_back), partial(self.mux.send_urgent, entry))

    def take_supervisory(self, sdu: SduReceived) -> None:
        """Takes what arrives on the channel that runs against our video's."""
        sender = self._video_sender()
        if sender is None or sender.buffer is None:
            return
        if (sequence := sender.buffer.requested(sdu)) is not None and len(self.asked) < MAX_KEPT:
            self.asked.append(sequence)

    def answer_rejects(self) -> None:
        sender, asked, self.asked = self._video_sender(), self.asked, []
        if sender is None or sender.buffer is None or not self._has_room:
            return
        answers = sender.buffer.answers(asked, self.most_resent_octets + self.mux.queued_video_octets)
        # Each goes to the front of the queue, and the oldest is needed first.
        for sequence, (pdu, resent) in zip(reversed(asked), reversed(answers), strict=True):
            self._pass(Departure("retransmission", pdu, sender.channel), self.mux.resend_video)
            self._answered.append((sequence, resent))

    def take_rejects(self) -> tuple[Reject, ...]:
        sender = self.senders.get("video")
        if sender is None or not self._answered:
            return ()
        modulus = sender.channel.layer.sequence_modulus
        rejects = tuple(Reject((sender.sequence - each) % modulus, resent) for each, resent in self._answered)
        self._answered.clear()
        return rejects
