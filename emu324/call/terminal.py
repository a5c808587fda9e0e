"""One end of a call. It takes octets and a time and gives octets: it opens no socket and never waits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from channel.blocks import Arrival, Block, block_octets
from channel.line import ChannelCounts
from codec.limits.video import SIZES
from emu324.call.concessions import concession
from emu324.call.requests import RequestScript
from emu324.call.sender import Sender
from emu324.faults.script import FaultScript
from emu324.metrics.stream import StreamMeter
from emu324.stored.summary import StreamSummary
from h223 import events
from h223.alignment import WRONG_BIT_ORDER
from h223.channels import AUDIO_CODECS, VIDEO_CODECS
from h223.departures import Hook
from h223.endpoint import Endpoint
from h223.sdu import SduReceived
from h223.settings import TERMINAL_TYPES, USUAL_RECEIVE_BITRATE, EndpointSettings, SrpFlavour
from scenarios import Scenario

BATCH_BLOCKS = 100
MAX_NOTES = 20


class Terminal:
    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        sender: Sender | None,
        meter: StreamMeter,
        *,
        batched: bool = False,
        tie_break: int = 0,
    ) -> None:
        """With no sender it only receives. The two ends of a call need different seeds.

        If `batched` and there is no feedback, the receiver's work is put off and done many blocks at a time.
        The results are the same, and it is faster, as each layer's code then stays in the processor's cache.
        """
        self.sender, self.meter, self.receiver = sender, meter, meter.receiver
        side = "a" if meter.name.endswith("b-to-a") else "b"
        faults = FaultScript(scenario, side, meter.note_message)
        self._requests = RequestScript(scenario, side)
        meter.history.faults = faults.log
        settings = replace(_endpoint_settings(scenario, seed, sender), tie_break=tie_break)
        self.endpoint = self._open_endpoint(settings, faults.hook)
        self.setup_s: float | None = None
        self.setup_failure: events.SetupFailed | None = None
        self.round_trip_ms: float | None = None
        self.peer_hung_up = False
        self.peer_closed_channels = False
        """All that it had opened, which is how some terminals hang up."""
        self.notes: list[str] = []
        self._peer_channels: set[int] = set()
        self.receiver.feedback.mode = scenario.call.recovery
        self._feedback, self._duration_s = scenario.call.feedback, scenario.call.duration_s
        self._batch_blocks = BATCH_BLOCKS if batched and not self._feedback else 1
        self._backlog: list[tuple[list[events.Event], float]] = []
        self._unfinished: list[SduReceived] = []
        self._block_octets = block_octets(scenario.bearer.bitrate)

    @property
    def has_sent_everything(self) -> bool:
        if self.sender is None:
            return self.setup_s is not None
        return self.sender.finished and not self.endpoint.queued_video_octets

    def media_s(self, now_s: float) -> float:
        """How much of the call's duration has been sent."""
        return 0.0 if self.setup_s is None else min(self._duration_s, round(now_s - self.setup_s, 3))

    def transmit(self, now_s: float) -> bytes:
        """The block that goes on the line from `now_s`."""
        if self._requests.waiting and self.setup_s is not None:
            self._requests.ask(self.endpoint, now_s - self.setup_s, now_s)
        if self.sender is not None:
            self.sender.feed(self.endpoint, now_s)
        return self.endpoint.transmit(self._block_octets, now_s)

    def receive(self, arrivals: Sequence[Arrival], now_s: float) -> None:
        """Call it once a block, whether or not anything has arrived."""
        endpoint = self.endpoint
        happened = [] if arrivals else endpoint.take_events()
        for arrival in arrivals:
            if isinstance(arrival, Block):
                if self.meter.keeps_bearer:
                    self.meter.keep_bearer(arrival.octets)
                happened += endpoint.receive(arrival.octets, now_s)
            else:
                self.receiver.note_gap()
                happened += endpoint.receive_gap(arrival.missing_octets, now_s)
        for event in happened:
            if type(event) is not SduReceived:
                self._react(event, now_s)
        self._backlog.append((happened, now_s))
        if len(self._backlog) >= self._batch_blocks:
            self._catch_up()
        if self._feedback:
            self.receiver.feedback.send(endpoint, now_s)

    def finish(self, now_s: float, *, cut_short: bool, mid_sdu: bool = False) -> None:
        """`mid_sdu`: the peer may still have been sending, so an SDU without its end is no damage."""
        self._catch_up()
        self.notes += self._requests.notes()
        if not cut_short:
            last = self.endpoint.flush(now_s)
            if mid_sdu:
                self._unfinished = [each for each in last if type(each) is SduReceived and each.doubtful_end]
                last = [each for each in last if each not in self._unfinished]
            self.receiver.handle(last, now_s)
        self.meter.finish(now_s, cut_short=cut_short)

    def summarise(
        self, now_s: float, line: ChannelCounts, *, emulated: bool = False, audio_sent: int | None = None
    ) -> StreamSummary:
        """What this end has received so far."""
        wire = self.endpoint.counts
        for sdu in self._unfinished:
            if counts := wire.channels.get(sdu.channel):
                counts.sdus, counts.crc_failed = counts.sdus - 1, counts.crc_failed - (not sdu.crc_ok)
        return self.meter.summarise(now_s, line, wire, emulated=emulated, audio_sent=audio_sent)

    def _open_endpoint(self, settings: EndpointSettings, hook: Hook | None) -> Endpoint:
        return Endpoint(settings, None if self.sender is None else self.sender.offering.fit_video, hook)

    def _measure_round_trip(self, now_s: float) -> None:
        self.endpoint.measure_round_trip(now_s)

    def _catch_up(self) -> None:
        handle = self.receiver.handle
        for happened, now_s in self._backlog:
            handle(happened, now_s)
        self._backlog.clear()

    def _react(self, event: events.Event, now_s: float) -> None:
        if self.sender is not None and len(self.notes) < MAX_NOTES:
            self.notes += filter(None, [concession(event, self.sender.offering, self.setup_s is not None)])
        match event:
            case events.ChannelOpened(outgoing=True) if self.sender is not None:
                self.sender.note_channel(event)
            case events.ChannelClosed(outgoing=True) if self.sender is not None:
                self.sender.note_closed(event)
            case events.ChannelOpened(outgoing=False):
                self._peer_channels.add(event.channel.number)
                self.peer_closed_channels = False
            case events.ChannelClosed(outgoing=False):
                self._peer_channels.discard(event.channel.number)
                self.peer_closed_channels = not self._peer_channels
            case events.SetupCompleted():
                self.setup_s = now_s
                self._measure_round_trip(now_s)
                if self.sender is not None:
                    self.sender.start(now_s)
            case events.SetupFailed():
                self.setup_failure = event
            case events.FeedbackReceived() if self.sender is not None:
                self.sender.take_feedback(event.feedback)
            case events.RoundTripMeasured():
                self.round_trip_ms = round(1000 * event.delay_s, 1)
            case events.SessionEnded(by_peer=True):
                self.peer_hung_up = True


def setup_failure(*terminals: Terminal) -> str | None:
    for terminal in terminals:
        if failed := terminal.setup_failure:
            what = f"set-up failed at {failed.step} after {failed.time_s:.1f} s: {failed.reason}"
            is_silent = failed.reason != WRONG_BIT_ORDER and not any(
                each.endpoint.counts.h245.received for each in terminals
            )
            return f"nothing was received; {what}" if is_silent else what
    return None


def _endpoint_settings(scenario: Scenario, seed: int, sender: Sender | None) -> EndpointSettings:
    # FFmpeg cannot read PBDBS, so such a receiver is a standard peer and is sent plain H.263.
    # In any other call the capabilities must not depend on the method, or set-up would shift the errors.
    unreadable = ("pbdbs",) if scenario.receiver.method == "ffmpeg" and scenario.video.pbdbs != "off" else ()
    declared = scenario.h245
    settings = EndpointSettings(
        level=scenario.h223.level,
        seed=seed,
        send_video=(),
        send_audio=(),
        accept_video=tuple(codec for codec in VIDEO_CODECS if codec not in unreadable + declared.refuse),
        accept_audio=tuple(codec for codec in AUDIO_CODECS if codec not in declared.refuse),
        video_layer=scenario.h223.video_layer,
        srp=cast(SrpFlavour, scenario.h223.srp),
        max_sdu=scenario.largest_sdu,
        setup_timeout_s=scenario.call.setup_timeout_s,
        optional_header=scenario.h223.optional_header or scenario.h223.insist_on_header,
        insists_on_header=scenario.h223.insist_on_header,
        receive_bitrate=declared.max_bitrate
        or max(USUAL_RECEIVE_BITRATE, scenario.bearer.bitrate, scenario.video.bitrate or 0),
        receive_size=SIZES[declared.max_size],
        receive_frame_rate=declared.max_fps,
        receive_sdu=declared.max_sdu,
        terminal_type=TERMINAL_TYPES[declared.role],
    )
    if sender is None:
        return settings
    return replace(
        settings,
        send_video=(sender.video.codec,),
        send_audio=sender.offering.audio_codecs,
        audio_frame_octets=None if sender.audio_format is None else sender.audio_format.frame_octets,
        video_configs={sender.video.codec: sender.video.units.first.config},
        picture_size=sender.video.size,
        frame_rate=sender.video.fps,
        video_bitrate=sender.video.bitrate,
        tracks_errors=scenario.call.feedback and sender.video.units.first.tracks_errors,
    )
