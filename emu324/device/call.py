"""One call with other equipment, in real time, from its signalling to its summary."""

import math
from contextlib import ExitStack
from dataclasses import replace
from time import perf_counter
from typing import BinaryIO, Self

from channel.blocks import BLOCK_S, Arrival, Block, block_octets
from channel.line import ChannelCounts
from channel.live.address import is_sip, parse_address
from channel.live.bearer import DEFAULT_BUFFER_MS
from channel.live.leg import Leg, LegBearer
from channel.sip.address import parse_sip_address
from channel.sip.outcome import Signalling
from channel.traces.datagrams import DatagramWriter
from channel.traces.writer import CallPcapWriter
from emu324.call.live import Pacer
from emu324.call.options import RunOptions
from emu324.call.outcome import conclude
from emu324.call.session import BLOCKS_PER_REPORT, obey_controls, phase_name
from emu324.device.ending import LINGER_S, Ending
from emu324.device.impairing import Impairment, opposite
from emu324.device.roles import SAME_SOURCE, Role, open_terminal
from emu324.device.spoiling import excuse, spoilt_what_came, spoilt_what_left
from emu324.device.waiting import unless_stopped
from emu324.device.witness import ArrivalClock, Witness
from emu324.events import Progressed
from emu324.findings.our_part import OurPart, errors_in_words
from emu324.findings.rules.verdicts import Circumstances
from emu324.stored.finding import Finding
from emu324.stored.summary import StreamSummary, Summary
from h223.alignment import WRONG_BIT_ORDER
from h223.events import SetupFailed
from scenarios import Scenario

BRISK_FAREWELL_S = 0.2
FAR_END_LINGER_S = 5.0
"""Time for our own caller to hang up first, however late its set-up ended."""
LONGEST_TURN_S = 0.1
"""A call that is behind catches up by this much before it lets the others run."""


class DeviceCall:
    """Making it opens the sources, so a bad one is refused before anyone is called. Then `hold` and `finish`.

    Use it as a context manager, which closes its files.
    """

    def __init__(
        self, scenario: Scenario, role: Role, options: RunOptions, *, answers: bool, brisk: bool = False
    ) -> None:
        """If `brisk`, it leaves soon after the peer has acknowledged our hanging up."""
        self._farewell_s = BRISK_FAREWELL_S if brisk else math.inf
        self._scenario, self._role, self._options, self._answers = scenario, role, options, answers
        with ExitStack() as resources:
            self.terminal = open_terminal(
                scenario, role, options, resources, answers=answers, source_started_s=self._source_started_s
            )
            received = self.terminal.meter.name
            self._impairment = Impairment(scenario, received) if role.impair else None
            self._resources = resources.pop_all()
        self._buffer_ms = scenario.channel.buffer_ms
        if self._buffer_ms is None:
            added_s = scenario.channel.direction(received).buffer_s if role.is_far_end else 0.0
            self._buffer_ms = DEFAULT_BUFFER_MS + 1000 * added_s
        self.witness = Witness(received, scenario.bearer.bitrate)
        self._arrivals = ArrivalClock(scenario.bearer.bitrate, self._buffer_ms / 1000)
        self._ending = Ending(
            self.terminal,
            self.witness,
            timeout_s=scenario.call.silence_timeout_s,
            linger_s=FAR_END_LINGER_S if role.is_far_end else LINGER_S,
            added_delay_s=0.0 if self._impairment is None else self._impairment.round_trip_s,
        )
        self._counts = ChannelCounts()
        self._pacer: Pacer | None = None
        self._other_end: DeviceCall | None = None
        self._signalling = Signalling()
        self._first_picture_s: float | None = None
        self._was_released = False
        self._now_s = self._wall_s = 0.0
        self._interventions = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        # The two ends would otherwise keep each other's receivers alive.
        self._other_end = None
        self._resources.close()

    def face(self, other: "DeviceCall") -> None:
        """The two are the ends of one call through a device, and share a clock."""
        self._other_end, other._other_end = other, self

    async def hold(self, leg: Leg, capture: BinaryIO | DatagramWriter | None = None) -> bool:
        """Whether the bearer came up. If it did not, another leg may be held instead."""
        started_s = perf_counter()
        datagrams = None
        if capture is not None and leg.is_sip:
            datagrams = capture if isinstance(capture, DatagramWriter) else DatagramWriter(capture)
        async with leg.open(buffer_ms=self._buffer_ms, recorder=datagrams) as bearer:
            await unless_stopped(bearer.connected(), lambda: self._options.controls.stopped)
            if is_up := bearer.signalling.was_up:
                # SIP records its own datagrams. Other bearers are dressed as such a call, for Wireshark.
                pcap = None
                if capture is not None and not isinstance(capture, DatagramWriter) and not leg.is_sip:
                    pcap = CallPcapWriter(capture, self._scenario.bearer.bitrate)
                await self._converse(bearer, pcap)
        self._signalling, self._wall_s = bearer.signalling, perf_counter() - started_s
        return is_up

    def finish(self, address: str, command: str) -> Summary:
        """This may take a while, and may be done in another thread."""
        scenario, terminal, signalling, now_s = self._scenario, self.terminal, self._signalling, self._now_s
        self._note_lost_ending()
        terminal.finish(now_s, cut_short=False, mid_sdu=True)
        self._note_first_picture()
        stream = self._stream()
        summary = Summary(
            seed=scenario.seed,
            scenario=scenario.to_keys(),
            command=command,
            status="interrupted" if self._options.controls.stopped else "completed",
            clock="live",
            call_s=terminal.media_s(min(now_s, self._ending.peer_left_s)),
            bearer_s=round(now_s, 3),
            wall_s=round(self._wall_s, 3),
            max_lag_ms=0.0 if self._pacer is None else round(1000 * self._pacer.max_lag_s, 1),
            setup_s=None if terminal.setup_s is None else round(terminal.setup_s, 3),
            round_trip_ms=terminal.round_trip_ms,
            streams=[stream],
            checked=True,
            interventions=self._interventions,
            notes=terminal.notes,
            sip_status=signalling.status,
            answer_s=round(signalling.setup_s, 3) if signalling.setup_s and signalling.status else None,
            first_picture_s=self._first_picture_s,
            added={} if self._impairment is None else self._impairment.counts,
        )
        ours = OurPart.of(summary, opposite(stream.name), delays=self._adds_delay, is_canned=self._role.light)
        if fault := self._fault(address):
            summary.status, (summary.cause, summary.failure) = "failed", fault
        if self._refusal is not None:
            ours = replace(ours, proven=["setup-stalled"])
        elif fault and summary.cause != signalling.cause:
            # A peer that we keep waiting for an acknowledgement cannot say that it is hanging up.
            if summary.cause == "vanished" and not self.witness.peer_is_kept_waiting:
                ours = replace(ours, proven=["no-hang-up", "unanswered-command"])
            summary.failure = ours.fair_failure(fault[1])
        if summary.cause == "vanished":
            summary.call_s = max(0.0, terminal.media_s(self._ending.heard_s))
            self._ending.count_silence_as_lost(stream, now_s, block_octets(scenario.bearer.bitrate))
        if now_s:
            summary.findings = ours.fair_findings(self._findings(summary))
            summary.ended_by = self._ending.ended_by(signalling.ended_by)
        self._excuse_pictures(stream)
        summary.notes += ours.notes()
        return conclude(scenario, summary, [terminal.meter.history], self._options)

    def _note_lost_ending(self) -> None:
        """Only the wire shows how long the peer's media went on, if our channel lost the last of them."""
        meter, logs = self.terminal.meter, self.witness.peer.carrying("audio")
        if self._role.peer_source and self._impairment and logs and self._has_added_errors(meter.name):
            from emu324.metrics.device.meter import DeviceMeter

            assert isinstance(meter, DeviceMeter)
            delay_s = self._impairment.incoming.channel.conditions.delay_ms / 1000
            meter.last_sound_due_s = logs[-1].last.at_s + delay_s + BLOCK_S

    def _excuse_pictures(self, stream: StreamSummary) -> None:
        source = self._other_end or self
        # A peer that plays a file needs nothing from us. Any other may be passing our own pictures on.
        if self._role.peer_source in (None, SAME_SOURCE) and source._has_spoilt_its_video():
            excuse(stream.video, "our own errors or faults let no whole key picture reach it in time")
        elif self._has_added_errors(stream.name) and spoilt_what_came(self.witness.peer, stream.video):
            excuse(stream.video, "it sent some, and our own channel lost them")

    def _has_spoilt_its_video(self) -> bool:
        if (start_s := self.terminal.setup_s) is None:
            return False
        delay_s = 0.0 if self._impairment is None else self._impairment.round_trip_s
        return spoilt_what_left(
            self.witness.ours,
            self.terminal.meter.history.faults,
            start_s + delay_s,
            self._now_s,
            has_errors=self._has_added_errors(opposite(self.terminal.meter.name)),
        )

    def _has_added_errors(self, stream: str) -> bool:
        return self._impairment is not None and bool(errors_in_words([self._impairment.counts[stream]]))

    @property
    def _adds_delay(self) -> bool:
        return self._impairment is not None and self._impairment.round_trip_s > 0

    @property
    def _refusal(self) -> SetupFailed | None:
        """If we gave up because of what the peer said, and not because time ran out."""
        failed = self.terminal.setup_failure
        return failed if failed and failed.time_s < self._scenario.call.setup_timeout_s else None

    def _fault(self, address: str) -> tuple[str, str] | None:
        """The cause of the call's failure, and its line."""
        signalling, fault = self._signalling, self._ending.setup_fault()
        if fault is not None and (refusal := self._refusal) is not None:
            hint = f"; give the address {_other_bit_order(address)}" * (refusal.reason == WRONG_BIT_ORDER)
            return fault[0], fault[1] + hint
        # Once the peer has ended the session, it matters little who clears the bearer.
        if fault is None and signalling.failure is not None and self._ending.peer_left_s == math.inf:
            return signalling.cause or "signalling", signalling.failure
        if fault is None and signalling.was_up and not self._options.controls.stopped:
            fault = self._ending.peer_fault(self._now_s, self._was_released)
        return fault

    def _findings(self, summary: Summary) -> list[Finding]:
        refusal, sent = self._refusal, opposite(summary.streams[0].name)
        circumstances = Circumstances(
            self._now_s,
            setup_failed=self.terminal.setup_failure is not None,
            # Neither terminal is to blame for what a proxy, a timer or the transport has ended.
            released=self._was_released and self._signalling.failure is None,
            # We read the clock once a block.
            own_lag_s=(summary.max_lag_ms or 0.0) / 1000 + BLOCK_S,
            received=summary.streams,
            gave_up=(sent, refusal.step, refusal.reason) if refusal else None,
        )
        return self.witness.findings(circumstances, self._now_s)

    async def _converse(self, bearer: LegBearer, pcap: CallPcapWriter | None) -> None:
        terminal, ending, controls, blocks = self.terminal, self._ending, self._options.controls, 0
        pacer = self._pacer = Pacer()
        looked_s = read_until_s = 0.0
        while not (
            ending.is_over(self._now_s, controls.stopped) or (not self._arrivals.holds_any and bearer.closed)
        ):
            if self._now_s >= ending.hang_up_s + self._farewell_s and terminal.endpoint.control_idle:
                break
            if controls.pending:
                self._obey_controls()
            sent = self._send(bearer)
            for block in sent:
                block.time_s = looked_s
            blocks += 1
            now_s = self._now_s = blocks * BLOCK_S
            # A late look has found the next blocks' packets too, so catching up costs less than keeping time.
            if now_s > read_until_s:
                await pacer.wait_until(now_s)
                looked_s = now_s + pacer.lag_s
                read_until_s = min(looked_s, now_s + LONGEST_TURN_S)
                self._arrivals.add(bearer.receive(now_s), now_s, pacer.lag_s, is_last=bearer.closed)
            arrivals = self._arrivals.take(now_s)
            self.witness.hear(sent, arrivals, now_s)
            if pcap is not None:
                pcap.write(self._answers, sent)
                pcap.write(not self._answers, [replace(each, time_s=looked_s) for each in arrivals])
            ending.note(now_s, bool(arrivals), bearer.is_held)
            self._receive(
                arrivals if self._impairment is None else self._impairment.incoming.receive(arrivals, now_s)
            )
            if blocks % BLOCKS_PER_REPORT == 0:
                ending.listen_for_hang_up(now_s)
                if self._options.is_watched:
                    self._report()
        if self._impairment is not None:
            self._receive(self._impairment.incoming.flush(self._now_s))
        if terminal.peer_hung_up:
            ending.is_over(self._now_s, False)
        self.witness.catch_up()
        ending.listen_for_hang_up(self._now_s, bearer.peer_hung_up)
        self._was_released = bearer.closed
        if pcap is not None:
            pcap.finish()

    def _send(self, bearer: LegBearer) -> list[Arrival]:
        """Returns what went on the wire."""
        now_s = self._now_s
        octets = self.terminal.transmit(now_s)
        if self._impairment is None:
            bearer.send(octets)
            return [Block(0, octets, now_s)]
        outgoing = self._impairment.outgoing
        for block in outgoing.send(octets, now_s, is_circuit=bearer.is_circuit):
            bearer.send(block.octets, block.sequence)
        return outgoing.as_heard(now_s)

    def _receive(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            self._counts.add_arrival(arrival)
        self.terminal.receive(arrivals, self._now_s)
        if self._first_picture_s is None:
            self._note_first_picture()

    def _note_first_picture(self) -> None:
        if self._first_picture_s is None and self.terminal.receiver.counts.pictures:
            self._first_picture_s = round(self._now_s, 3)

    def _obey_controls(self) -> None:
        self._interventions += len(self._options.controls.pending)
        for command in obey_controls(self._options.controls, [self.terminal]):
            for channel in () if self._impairment is None else self._impairment.channels.values():
                command.apply(channel)

    def _report(self) -> None:
        stream = self._stream()
        if self._options.listener is not None:
            phase = phase_name(self.terminal.setup_s is not None, self._ending.hang_up_s != math.inf)
            self._options.listener(
                Progressed(self._now_s, phase, self.terminal.media_s(self._now_s), [stream])
            )

    def _stream(self) -> StreamSummary:
        counts = self._counts
        if self._impairment is not None:
            # Of the errors only the lost blocks can be seen to arrive.
            seen, counts = counts, replace(self._impairment.incoming.channel.counts)
            counts.blocks_lost = max(counts.blocks_lost, seen.blocks_lost)
        now_s = max(0.0, self._now_s - BLOCK_S / 2)
        return self.terminal.summarise(now_s, counts, emulated=self._impairment is not None)

    def _source_started_s(self) -> float | None:
        """On our own bearer's clock: when the far end began its media, or else we did, for an echo."""
        source = self._other_end or self
        if source._pacer is None or self._pacer is None or source.terminal.setup_s is None:
            return None
        return source.terminal.setup_s + source._pacer.origin_s - self._pacer.origin_s


def _other_bit_order(address: str) -> str:
    """The option that a user would add."""
    is_mirrored = (parse_sip_address(address) if is_sip(address) else parse_address(address)).mirrored
    return "?order=logical" if is_mirrored else "?order=mirrored"
