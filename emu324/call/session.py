"""A call between two of our terminals, from set-up to hanging up, one block at a time.

A driver carries the blocks across the channel and decides how fast time goes. Everything else is here,
on the bearer's own clock, which is why a live call and a virtual one give the same pictures.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter
from typing import Self

from channel.blocks import BLOCK_S, DIRECTIONS, Arrival
from channel.line import BlockHit, ChannelCounts
from emu324.call.capture import LineCapture
from emu324.call.options import RunOptions
from emu324.call.outcome import conclude, repeat_command
from emu324.call.parties import open_terminals
from emu324.call.terminal import Terminal, setup_failure
from emu324.controls import ChangeChannel, Controls, FireBurst, SwitchMethod, SwitchRecovery
from emu324.events import Progressed
from emu324.stored.summary import StreamSummary, Summary
from h223.settings import RETRANSMISSION_WAIT_S
from scenarios import Scenario

BLOCKS_PER_REPORT = 10
SETTLING_S = 0.1
"""After the last SDU has left its queue: the rest of its PDU, and the receiver's wait for silence."""
HANG_UP_S = 0.5
"""Beyond a round trip. A bearer may just stop, so an unanswered hang-up is no failure."""


class Session:
    """Lists have an item for each of `DIRECTIONS`. Repeat `transmit` and `receive` until `ended`."""

    def __init__(self, scenario: Scenario, options: RunOptions, *, live: bool = False) -> None:
        self.channels = [scenario.channel.direction(name) for name in DIRECTIONS]
        self.now_s = 0.0
        self.ended = False
        self.report_due = False
        self._scenario, self._options = scenario, options
        self._blocks = self._interventions = 0
        self._round_trip_s = sum(channel.longest_delay_s for channel in self.channels)
        self._hang_up_s = math.inf
        self._hung_up = False
        self._started_wall_s = perf_counter()
        self._check = None
        if options.checked or scenario.expect.limits_findings:
            from emu324.findings.call import CallCheck

            self._check = CallCheck(bitrate=scenario.bearer.bitrate)
        with ExitStack() as resources:
            self._a, self._b = open_terminals(scenario, options, resources, live=live)
            self._capture = None
            if options.keep and options.folder is not None:
                streams = DIRECTIONS[:1] if scenario.call.one_way else DIRECTIONS
                self._capture = LineCapture(options.folder, streams, scenario.bearer.bitrate, resources)
            self._resources = resources.pop_all()
        self._paths = [(self._a, self._b), (self._b, self._a)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()

    def transmit(self) -> tuple[bytes, bytes]:
        """The next blocks. Time moves on to when their last bits have left."""
        blocks = self._a.transmit(self.now_s), self._b.transmit(self.now_s)
        self._blocks += 1
        self.now_s = self._blocks * BLOCK_S
        return blocks

    def receive(self, a_to_b: list[Arrival], b_to_a: list[Arrival]) -> None:
        if self._check is not None:
            packets = None if self._capture is None else self._capture.packets
            self._check.hear((a_to_b, b_to_a), self.now_s, packets)
        if self._capture is not None:
            self._capture.add_arrivals((a_to_b, b_to_a))
        self._b.receive(a_to_b, self.now_s)
        self._a.receive(b_to_a, self.now_s)
        self.ended = self._options.controls.stopped or self._is_over()
        self.report_due = False
        if self._blocks % BLOCKS_PER_REPORT == 0:
            self.report_due = self._options.is_watched
            if self._options.heartbeat is not None:
                self._options.heartbeat(self.now_s)

    def take_channel_commands(self) -> list[ChangeChannel | FireBurst]:
        """Obeys the controls, and returns those that are for the driver's channel."""
        self._interventions += len(self._options.controls.pending)
        return obey_controls(self._options.controls, (self._a, self._b))

    def report(self, counts: Sequence[ChannelCounts], errors: Sequence[list[BlockHit]]) -> None:
        """The truth about the channel, whenever `report_due` and once at the end."""
        if self._capture is not None:
            self._capture.add_errors(errors)
        streams = self._summarise(counts, settled=False)
        if self._options.listener is not None:
            phase = phase_name(self._setup_s is not None, self._hang_up_s != math.inf)
            self._options.listener(Progressed(self.now_s, phase, self._a.media_s(self.now_s), streams))

    def finish(
        self, counts: Sequence[ChannelCounts], *, max_lag_s: float | None = None, failure: str | None = None
    ) -> Summary:
        """A live driver gives `max_lag_s`, and `failure` if it had to give up."""
        is_whole = self._hang_up_s <= self.now_s
        for terminal in (self._b, self._a):
            terminal.finish(self.now_s, cut_short=not is_whole)
        failure = failure or setup_failure(self._a, self._b)
        if self._capture is not None:
            self._capture.finish(counts)
        summary = Summary(
            seed=self._scenario.seed,
            scenario=self._resolved().to_keys(),
            command=repeat_command(self._scenario),
            status="failed" if failure else "completed" if is_whole else "interrupted",
            failure=failure,
            clock="virtual" if max_lag_s is None else "live",
            call_s=self._a.media_s(self.now_s),
            bearer_s=round(self.now_s, 3),
            wall_s=round(perf_counter() - self._started_wall_s, 3),
            max_lag_ms=None if max_lag_s is None else round(1000 * max_lag_s, 1),
            setup_s=self._setup_s,
            round_trip_ms=self._a.round_trip_ms,
            streams=self._summarise(counts, settled=is_whole),
            interventions=self._interventions,
        )
        if self._check is not None:
            from emu324.findings.rules.verdicts import Circumstances

            self._check.flush(self.now_s)
            has_failed = bool(self._a.setup_failure or self._b.setup_failure)
            summary.findings = self._check.findings(Circumstances(self.now_s, has_failed))
            summary.checked = True
        self._resources.close()
        histories = [receiving.meter.history for _, receiving in self._paths]
        return conclude(self._scenario, summary, histories, self._options)

    def _is_over(self) -> bool:
        a, b = self._a, self._b
        if self._hung_up:
            is_agreed = b.peer_hung_up and a.endpoint.control_idle and b.endpoint.control_idle
            return is_agreed or self.now_s > self._hang_up_s + 2 * self._round_trip_s + HANG_UP_S
        if self.now_s >= self._hang_up_s:
            a.endpoint.hang_up(self.now_s)
            self._hung_up = True
        elif self._hang_up_s == math.inf and a.has_sent_everything and b.has_sent_everything:
            wait_s = max(channel.longest_delay_s for channel in self.channels) + SETTLING_S
            if self._scenario.h223.adaptation == "al3":
                wait_s += self._round_trip_s + RETRANSMISSION_WAIT_S
            self._hang_up_s = self.now_s + wait_s
        return a.setup_failure is not None or b.setup_failure is not None

    @property
    def _setup_s(self) -> float | None:
        a_s, b_s = self._a.setup_s, self._b.setup_s
        return None if a_s is None or b_s is None else round(max(a_s, b_s), 3)

    def _resolved(self) -> Scenario:
        """With the codecs and bit rates that were used, where the scenario left them open."""
        assert self._a.sender is not None
        video, used = self._scenario.video, self._a.sender.video
        settled = {"codec": used.codec} if video.passthrough else {"bitrate": used.bitrate}
        audio = self._scenario.audio
        if (sound := self._a.sender.audio_format) is not None:
            audio = audio.model_copy(update={"codec": sound.codec, "amr_mode": sound.amr_kbps})
        return self._scenario.model_copy(update={"video": video.model_copy(update=settled), "audio": audio})

    def _summarise(self, counts: Sequence[ChannelCounts], *, settled: bool) -> list[StreamSummary]:
        streams = []
        for (sending, receiving), channel in zip(self._paths, counts, strict=True):
            if sending.sender is not None:
                sent = replace(sending.sender.sent)
                # Half a block back, so that the counts go to the step that has just ended.
                stream = receiving.summarise(
                    self.now_s - BLOCK_S / 2,
                    channel,
                    emulated=True,
                    audio_sent=sent.audio_frames if settled else None,
                )
                stream.sent = sent
                stream.video.codec = stream.video.codec or sending.sender.video.codec
                streams.append(stream)
        return streams


def obey_controls(controls: Controls, terminals: Sequence[Terminal]) -> list[ChangeChannel | FireBurst]:
    """Returns the commands that are for the channel."""
    commands = []
    while controls.pending:
        command = controls.pending.popleft()
        if isinstance(command, SwitchMethod):
            for terminal in terminals:
                terminal.receiver.switch_method(command.name)
        elif isinstance(command, SwitchRecovery):
            for terminal in terminals:
                terminal.receiver.feedback.mode = command.name
        else:
            commands.append(command)
    return commands


def phase_name(is_set_up: bool, has_sent_everything: bool) -> str:
    return "ending" if has_sent_everything else "media" if is_set_up else "set-up"
