"""One terminal's whole stack. It takes octets and the time, and returns octets and events."""

import math
from functools import partial
from typing import Any

from h223.alignment import MisalignmentWatch
from h223.channels import Media
from h223.control import ladder, messages
from h223.control.capabilities import RATE_UNIT
from h223.control.feedback import BadMacroblocks, GobsWanted, PictureWanted, feedback_command
from h223.control.srp import WNSRP_COMMAND, WNSRP_RESPONSE, SrpLink
from h223.counts import WireCounts
from h223.departures import Departure, Gate, Hook
from h223.detection import LevelDetector
from h223.errors import WireError
from h223.events import Event, MessageSent
from h223.formats import VideoFitter
from h223.headers import SIGNATURE
from h223.incoming import Incoming
from h223.mux import Multiplexer
from h223.outgoing import Outgoing
from h223.procedures.imitation import ImitatingNegotiator, ImitatingSession, Original
from h223.procedures.negotiation import Negotiator
from h223.procedures.session import ControlSession
from h223.retransmission import Reject
from h223.sdu import SduReceived
from h223.settings import EndpointSettings
from h223.table import CONTROL_ENTRY, WNSRP_ENTRY_NUMBER

LEADING_STUFFING_OCTETS = 80
"""Sent at the agreed level before the first message: some terminals say nothing until they see it."""
MAX_SKEW_MS = 4095
MAX_USER_INPUT_OCTETS = 1024


class Endpoint:
    """Events raised by any method are returned by the next `receive`, `receive_gap` or `take_events`."""

    def __init__(
        self,
        settings: EndpointSettings,
        fit_video: VideoFitter | None = None,
        hook: Hook | None = None,
        original: Original | None = None,
    ) -> None:
        """`fit_video` lets an encoder say what it would send within a peer's limits.

        `hook` may drop, change, repeat or delay whatever is about to be sent. With an `original`, it says
        what that terminal said, wherever the peer lets it.
        """
        messages.prepare()
        self.level = settings.level
        """The level that we send at. It drops if the peer's turns out lower."""
        self.optional_header = settings.optional_header and settings.level == 2
        """Whether we send level 2's."""
        self.peer_has_wnsrp = False
        self._settings = settings
        self._counts = counts = WireCounts()
        self._mux = Multiplexer(settings.level, counts.sent, self.optional_header)
        self._mux.signs = settings.level == 0
        self._link = SrpLink(settings.srp, counts.srp, self._send_frame)
        self._incoming = Incoming(counts, settings.retransmission_wait_s, self._take_control)
        self._incoming.router.define(WNSRP_ENTRY_NUMBER, CONTROL_ENTRY)
        self._gate = None if hook is None else Gate(hook, lambda: self._incoming.now_s)
        events = self._incoming.events
        self._outgoing = Outgoing(settings, self._mux, self._send, events, counts, self._gate)
        parts = settings, self._outgoing, self._send, events, counts.h245
        self._bundles = original is None or original.bundles
        if original is None:
            fit_video = fit_video or settings.fit_video
            channels = Negotiator(settings, self._incoming, self._outgoing, self._send, fit_video)
            self._session = ControlSession(*parts, channels)
        else:
            channels = ImitatingNegotiator(settings, self._incoming, self._outgoing, self._send, original)
            self._session = ImitatingSession(*parts, channels, original)
        self._channels = channels
        self._detector: LevelDetector | None = LevelDetector(
            range(settings.level + 1), stuffing_suffices=True
        )
        self._setup_deadline_s: float | None = None
        self._misalignment: MisalignmentWatch | None = MisalignmentWatch()

    @property
    def counts(self) -> WireCounts:
        """A snapshot."""
        return self._incoming.snapshot_counts()

    @property
    def queued_video_octets(self) -> int:
        return self._mux.queued_video_octets

    @property
    def video_bitrate_limit(self) -> float:
        """What the peer's flow control leaves for video; infinite if it has set no limit."""
        return self._outgoing.flow.video_bitrate

    @property
    def awaited_step(self) -> str | None:
        """The step that set-up has reached; None once it is complete."""
        return self._session.awaited_step

    @property
    def units_heard(self) -> int:
        """PDUs and stuffing. It grows for as long as the peer is there."""
        return self._counts.mux.pdus + self._counts.mux.stuffing

    @property
    def peer_tracks_errors(self) -> bool:
        return self._session.peer is not None and self._session.peer.tracks_errors

    @property
    def peer_video(self) -> list[int]:
        """The numbers of its open video channels."""
        return [each.number for each in self._incoming.channels.values() if each.media == "video"]

    @property
    def round_trip_s(self) -> float:
        """The shortest seen; infinite until the peer has answered."""
        return self._link.round_trip_s

    @property
    def control_idle(self) -> bool:
        """Whether the peer has acknowledged every message of ours."""
        return self._link.idle

    def transmit(self, octets: int, now_s: float) -> bytes:
        """The next octets of the bearer, in logical bit order. This also runs the timers."""
        self._incoming.now_s = now_s
        if self._gate is not None:
            self._gate.release()
        if self._session.setting_up:
            self._watch_setup(now_s)
        if self._outgoing.asked:
            self._outgoing.answer_rejects()
        if not self._link.idle and not self._mux.urgent_waiting:
            self._link.tick(now_s)
        if self._outgoing.flow.limits:
            self._outgoing.flow.pace(now_s)
        return self._mux.transmit(octets)

    def receive(self, data: bytes, now_s: float) -> list[Event]:
        incoming = self._incoming
        if self._detector is not None or self._misalignment is not None or self._mux.signs:
            return self._receive(bytes(data), now_s)
        incoming.now_s = now_s
        incoming.feed(data if type(data) is bytes else bytes(data))
        return incoming.take_events()

    def receive_gap(self, octets: int, now_s: float) -> list[Event]:
        """Stands for octets that are known to be lost."""
        return self._receive(None if octets else b"", now_s)

    def flush(self, now_s: float) -> list[Event]:
        """The bearer has ended: hands on the SDUs that were waiting for something."""
        self._incoming.now_s = now_s
        self._incoming.flush()
        return self.take_events()

    def take_events(self) -> list[Event]:
        return self._incoming.take_events()

    def send_audio(self, frame: bytes) -> bool:
        """False if it was dropped, because the channel is not open or its queue is full."""
        return not self._session.ended and self._outgoing.send_audio(frame)

    def send_video(self, sdu: bytes, *more: bytes, key: bool = False) -> bool:
        """One picture's SDUs. False if any was dropped, as the channel is not open or its queue is full."""
        return not self._session.ended and self._outgoing.send_video((sdu, *more), key)

    def send_again(self, media: Media, sdu: SduReceived) -> bool:
        """Sends an SDU that was recorded. False if it was dropped."""
        return not self._session.ended and self._outgoing.send_again(media, sdu)

    def say(self, message: messages.Message, now_s: float) -> None:
        """For an H.245 message that starts no procedure of ours."""
        self._incoming.now_s = now_s
        self._send(message.name, message)

    def limit_resending(self, octets: float) -> None:
        """On AL3, SDUs that left more octets ago are declined. The caller must mend that damage itself."""
        self._outgoing.most_resent_octets = octets

    def take_rejects(self) -> tuple[Reject, ...]:
        """The video SDUs that the peer has asked for again since the last call."""
        return self._outgoing.take_rejects()

    def request_fast_update(self, now_s: float) -> None:
        """Asks the peer's encoder for an intra picture."""
        self.send_feedback(PictureWanted(), now_s)

    def send_feedback(self, feedback: PictureWanted | GobsWanted | BadMacroblocks, now_s: float) -> None:
        """Of the peer's video. `BadMacroblocks` is only for a peer that `peer_tracks_errors`."""
        self._incoming.now_s = now_s
        for channel in self.peer_video:
            self._send("miscellaneousCommand", feedback_command(channel, feedback))

    def restrict_video(self, bitrate: int | None, now_s: float) -> None:
        """Flow control of the peer's video. None lifts it."""
        self._incoming.now_s = now_s
        limit = ("noRestriction", None) if bitrate is None else ("maximumBitRate", bitrate // RATE_UNIT)
        for channel in self.peer_video:
            self._send("flowControlCommand", {"scope": ("channel", channel), "restriction": limit})

    def request_video_close(self, now_s: float, *, reopen: bool) -> None:
        self._incoming.now_s = now_s
        reason = "reopen" if reopen else "normal", None
        for channel in self.peer_video:
            self._send("requestChannelClose", {"channel": channel, "reason": reason})

    def reopen_video(self, now_s: float) -> None:
        """Closes our own channel, and asks for it again."""
        self._incoming.now_s = now_s
        self._channels.reopen_video()

    def send_user_input(self, text: str, now_s: float) -> None:
        octets = text.encode(errors="replace")
        if len(octets) > MAX_USER_INPUT_OCTETS:
            raise WireError(f"user input of {len(octets)} octets is longer than {MAX_USER_INPUT_OCTETS}")
        self._incoming.now_s = now_s
        self._send("userInput", ("alphanumeric", octets))

    def measure_round_trip(self, now_s: float) -> None:
        """The answer comes as `RoundTripMeasured`."""
        self._incoming.now_s = now_s
        self._session.measure_round_trip(now_s)

    def indicate_skew(self, skew_ms: int, now_s: float) -> None:
        """Tells the peer how far our video trails our audio; negative if it leads."""
        self._incoming.now_s = now_s
        audio, video = self._outgoing.open_channel("audio"), self._outgoing.open_channel("video")
        if audio is not None and video is not None:
            early, late = (audio.number, video.number) if skew_ms >= 0 else (video.number, audio.number)
            self._send(
                "h223SkewIndication", {"early": early, "late": late, "skew": min(abs(skew_ms), MAX_SKEW_MS)}
            )

    def hang_up(self, now_s: float) -> None:
        """Media already queued still leave. The peer has heard once `control_idle` is true."""
        self._incoming.now_s = now_s
        self._session.end(now_s, by_peer=False)

    def _receive(self, data: bytes | None, now_s: float) -> list[Event]:
        self._incoming.now_s = now_s
        if self._detector is None:
            self._feed(data)
        elif (level := self._detector.feed(data)) is not None:
            self._begin(level, self._detector, now_s)
        if self._misalignment is not None and data and (fault := self._misalignment.feed(data)):
            self._misalignment = None
            self._session.fail("level detection", fault, now_s)
        return self._incoming.take_events()

    def _feed(self, data: bytes | None) -> None:
        self._incoming.feed(data)
        if self._mux.signs:
            if self._link.listening and data is not None and SIGNATURE in data:
                self._link.speak(ccsrl=True)
            self._mux.signs = self._link.listening

    def _frame_as(self, level: int, optional_header: bool) -> None:
        optional_header |= self._settings.insists_on_header and level == 2
        if (level, optional_header) != (self.level, self.optional_header):
            self.level, self.optional_header = level, optional_header
            self._mux.switch_level(level, optional_header)

    def _begin(self, level: int, detector: LevelDetector, now_s: float) -> None:
        self._detector = None
        self._frame_as(level, self.optional_header and detector.optional_header)
        if level == 0:
            self._link.listen_first(now_s)
            self._mux.signs = True
        self._mux.stuff(LEADING_STUFFING_OCTETS)
        self._incoming.start(level)
        self._session.begin(now_s)
        for data in detector.remembered():
            self._feed(data)

    def _watch_setup(self, now_s: float) -> None:
        if self._setup_deadline_s is None:
            self._setup_deadline_s = now_s + self._settings.setup_timeout_s
        elif now_s >= self._setup_deadline_s:
            self._session.time_out(now_s)

    def _take_control(self, sdu: SduReceived) -> None:
        if sdu.crc_ok and self._session.setting_up:
            self._misalignment = None
            self.peer_has_wnsrp |= int.from_bytes(sdu.pdu[:1]) in (WNSRP_COMMAND, WNSRP_RESPONSE)
            # A peer that speaks has heard our stuffing, so it will not change its own form any more.
            self._frame_as(self.level, self._incoming.optional_header)
        self._link.receive(sdu, self._incoming.now_s, self._take_messages)
        if self._link.round_trip_s < math.inf:
            self._incoming.expect_round_trip(self._link.round_trip_s)

    def _take_messages(self, control_sdu: bytes) -> None:
        for message in self._incoming.read(control_sdu):
            self._session.take(message, self._incoming.now_s)
        if self._session.peer is not None:
            self._link.peer_offers_nsrp = self._session.peer.offers_nsrp

    def _send(self, name: str, body: Any) -> None:
        """Says nothing before the level is agreed or after the session has ended. `body` may be a message."""
        if self._detector is not None or self._session.ended:
            return
        message = body if isinstance(body, messages.Message) else messages.encode(name, body)
        if self._gate is None:
            self._queue(message)
        else:
            self._gate.send(Departure("h245", message.octets), self._queue_octets)

    def _queue_octets(self, octets: bytes) -> None:
        for message in messages.decode(octets):
            self._queue(message)

    def _queue(self, message: messages.Message) -> None:
        if self._link.queue(message.octets, ends_frame=not (message.readable and self._bundles)):
            self._counts.h245.sent += 1
            sent = MessageSent(self._incoming.now_s, message.name, ladder.detail(message), message.octets)
            self._incoming.events.append(sent)
        else:
            self._counts.h245.overflows += 1

    def _send_frame(self, entry: int, frame: bytes) -> None:
        if self._gate is None:
            self._mux.send_urgent(entry, frame)
        else:
            self._gate.send(Departure("srp", frame), partial(self._mux.send_urgent, entry))
