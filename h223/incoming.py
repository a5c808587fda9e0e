"""The receiving half of a call, which an endpoint and a monitor share: from octets to events.

It follows the sender's H.245 as far as that describes the sender's own stream. Answering is not its job.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

from h223.channels import CONTROL, LogicalChannel
from h223.control import ladder, messages
from h223.control.descriptions import read_entries
from h223.control.feedback import read_feedback
from h223.control.messages import UNKNOWN, Message
from h223.counts import WireCounts
from h223.demux import open_deframer
from h223.demux.router import Router
from h223.demux.sink import Deframer
from h223.events import (
    ChannelClosed,
    ChannelOpened,
    Event,
    FastUpdateRequested,
    FeedbackReceived,
    LevelDetected,
    MessageReceived,
    SdusHeld,
    SkewIndicated,
    UserInputReceived,
)
from h223.retransmission import SELECTIVE_REJECT, Resequencer, supervisory_code
from h223.sdu import SduReceived

MAX_CHANNELS = 32
"""Open at once in one direction. A call uses two or three."""
_FAST_UPDATES = ("videoFastUpdatePicture", "videoFastUpdateGOB", "videoFastUpdateMB")


class Incoming:
    def __init__(
        self,
        counts: WireCounts,
        retransmission_wait_s: float,
        take_control: Callable[[SduReceived], None],
        on_backlog: Callable[[bool], None] | None = None,
    ) -> None:
        self.events: list[Event] = []
        self.channels: dict[int, LogicalChannel] = {}
        self.level: int | None = None
        self.now_s = 0.0
        self.router = Router(counts.mux, on_backlog)
        self._counts = counts
        self._retransmission_wait_s = retransmission_wait_s
        self._round_trip_s: float | None = None
        self._take_control = take_control
        self._deframer: Deframer | None = None
        self._gaps = self._faults_at_last_sound = 0
        self._resequencers: dict[int, Resequencer] = {}

    @property
    def optional_header(self) -> bool:
        return self._deframer is not None and self._deframer.optional_header

    def start(self, level: int) -> None:
        self.level = level
        self.router.weak_marks = level < 2
        self.router.open(CONTROL, self._take_control)
        self._deframer = open_deframer(level, self.router, self._counts.mux)
        self.events.append(LevelDetected(self.now_s, level))

    def feed(self, data: bytes | None) -> None:
        """None is a gap."""
        if self._deframer is None:
            return
        if data is None:
            self._deframer.gap()
            self._gaps += 1
        else:
            self._deframer.feed(data)
        if self._resequencers:
            for resequencer in self._resequencers.values():
                resequencer.advance(self.now_s)

    def flush(self) -> None:
        if self._deframer is not None:
            self._deframer.flush()
        self.router.flush()
        for resequencer in self._resequencers.values():
            resequencer.advance(float("inf"))

    def expect_round_trip(self, round_trip_s: float) -> None:
        self._round_trip_s = round_trip_s
        for resequencer in self._resequencers.values():
            resequencer.expect_round_trip(round_trip_s)

    def take_events(self) -> list[Event]:
        if self._resequencers:
            for number, resequencer in self._resequencers.items():
                if (held := resequencer.take_held()) is not None:
                    self.events.append(SdusHeld(number, held))
        # The list itself stays, as the channels append to it.
        taken = self.events.copy()
        self.events.clear()
        return taken

    def snapshot_counts(self) -> WireCounts:
        return replace(deepcopy(self._counts), channels=self.router.channel_counts())

    def read(self, control_sdu: bytes) -> Iterator[Message]:
        """Reports each message and acts on it, then yields it. Opening channels is left to the caller."""
        for message in messages.decode(control_sdu):
            self._counts.h245.received += 1
            self.events.append(
                MessageReceived(self.now_s, message.name, ladder.detail(message), message.octets)
            )
            if message.readable and message.name != UNKNOWN:
                self._follow(message)
            else:
                self._counts.h245.unknown += 1
            yield message

    def open(
        self,
        channel: LogicalChannel,
        request: Callable[[bytes], None] | None = None,
        take_request: Callable[[SduReceived], None] | None = None,
    ) -> bool:
        """False if there are too many channels.

        `request` sends our requests for retransmission. Where a channel has video both ways, the peer's
        come among its SDUs, and go to `take_request`.
        """
        if self.channels.get(channel.number) == channel and request is None:
            return True
        self.close(channel.number)
        if len(self.channels) >= MAX_CHANNELS:
            return False
        self.channels[channel.number] = channel
        self.events.append(ChannelOpened(self.now_s, channel, outgoing=False))
        if not channel.layer.retransmits:
            self.router.open(channel, self._take_sound if channel.media == "audio" else self.events.append)
            return True
        if channel.may_resend:
            self._resequencers[channel.number] = Resequencer(
                channel.layer,
                self._retransmission_wait_s,
                self._counts.retransmission,
                self.events.append,
                request,
            )
            if self._round_trip_s is not None:
                self.expect_round_trip(self._round_trip_s)
        self.router.open(channel, partial(self._take_al3, take_request))
        return True

    def _take_sound(self, sdu: SduReceived) -> None:
        mux = self._counts.mux
        faults = self._gaps + mux.headers_lost + mux.headers_corrected + mux.resynchronisations
        if faults != self._faults_at_last_sound:
            self._faults_at_last_sound, sdu.after_break = faults, True
        self.events.append(sdu)

    def _take_al3(self, take_request: Callable[[SduReceived], None] | None, sdu: SduReceived) -> None:
        code = supervisory_code(sdu)
        if code == SELECTIVE_REJECT:
            if take_request is not None:
                take_request(sdu)
        elif resequencer := self._resequencers.get(sdu.channel):
            resequencer.receive(sdu, self.now_s)
        elif code is None:
            self.events.append(sdu)

    def close(self, number: int) -> None:
        if number not in self.channels:
            return
        if resequencer := self._resequencers.pop(number, None):
            resequencer.advance(float("inf"))
            if resequencer.take_held() is not None:
                self.events.append(SdusHeld(number, ()))
        self.router.shut(number)
        self.events.append(ChannelClosed(self.now_s, self.channels.pop(number), outgoing=False))

    def _follow(self, message: Message) -> None:
        body = message.body
        match message.name:
            case "multiplexEntrySend":
                for number, entry in read_entries(body)[0].items():
                    self.router.define(number, entry)
            case "closeLogicalChannel":
                self.close(body["channel"])
            case "miscellaneousCommand" | "miscellaneousIndication":
                for feedback in read_feedback(message):
                    self.events.append(FeedbackReceived(self.now_s, body["channel"], feedback))
                if body["type"][0] in _FAST_UPDATES:
                    self.events.append(FastUpdateRequested(self.now_s, body["channel"]))
            case "userInput" if text := ladder.user_text(body):
                self.events.append(UserInputReceived(self.now_s, text))
            case "h223SkewIndication":
                late = self.channels.get(body["late"])
                audio_is_late = late is not None and late.media == "audio"
                self.events.append(
                    SkewIndicated(self.now_s, -body["skew"] if audio_is_late else body["skew"])
                )
