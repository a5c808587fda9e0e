"""Runs one terminal in real time against other equipment, or against another of ours."""

import asyncio
import math
import secrets
import shlex
from collections.abc import Callable
from contextlib import closing
from time import perf_counter

from channel.blocks import BLOCK_S, Arrival, Block, block_octets
from channel.line import ChannelCounts
from channel.live.bearer import Connection
from emu324.call.cache import MediaCache
from emu324.call.connecting import Recorder, connect, other_bit_order
from emu324.call.live import Pacer
from emu324.call.options import RunOptions
from emu324.call.outcome import conclude
from emu324.call.presence import Presence
from emu324.call.sender import Sender
from emu324.call.session import BLOCKS_PER_REPORT, phase_name
from emu324.call.terminal import Terminal, setup_failure
from emu324.controls import Controls
from emu324.events import Progressed
from emu324.findings.call import CallCheck
from emu324.findings.rules.verdicts import Circumstances
from emu324.metrics.stream import StreamMeter
from emu324.stored.finding import Finding
from emu324.stored.summary import StreamSummary, Summary
from h223.alignment import WRONG_BIT_ORDER
from receiver.direction import Receiver
from scenarios import Scenario, to_arguments

LINGER_S = 1.0
"""The peer's media may have started later than ours, and its last pictures are still on their way."""
HANG_UP_S = 1.0
LAST_ANSWERS_S = 0.1
"""After the session has ended, for our acknowledgements to leave."""


async def run_terminal(
    scenario: Scenario,
    address: str,
    options: RunOptions,
    *,
    listen: bool,
    on_ready: Callable[[str], None],
    on_signalling: Callable[[str], None] = lambda progress: None,
) -> Summary:
    """The end that listens is B, and so receives the stream `a-to-b`."""
    name = "a-to-b" if listen else "b-to-a"
    settings, kept = scenario.receiver.settings, options.kept(name)
    with (
        closing(MediaCache()) as cache,
        closing(Sender(scenario, cache, outside=True)) as sender,
        StreamMeter(
            name,
            Receiver(settings, mends_speech=scenario.audio.mending),
            keep=kept,
            baseline=options.baseline,
            listener=options.listener,
            sound=options.sound,
        ) as meter,
    ):
        terminal = Terminal(
            scenario, 2 * scenario.seed + listen, sender, meter, tie_break=secrets.randbits(32)
        )
        capture = options.kept("call.pcap")
        async with connect(scenario, address, capture, on_signalling, listen=listen) as (bearer, record):
            on_ready(str(bearer.local_address))
            await _await_peer(bearer, options.controls)
            call = _OutsideCall(scenario, terminal, bearer, options)
            await call.hold(record)
            failure = call.failure(address)
        role = "--listen" if listen else "--connect"
        summary = call.finish(
            shlex.join(["emu324", "terminal", *to_arguments(scenario), role, address]), failure
        )
    return conclude(scenario, summary, [meter.history], options)


async def _await_peer(bearer: Connection, controls: Controls) -> None:
    connected = asyncio.ensure_future(bearer.connected())
    while not connected.done() and not controls.stopped:
        await asyncio.wait([connected], timeout=BLOCK_S)
    connected.cancel()


class _OutsideCall:
    def __init__(
        self, scenario: Scenario, terminal: Terminal, bearer: Connection, options: RunOptions
    ) -> None:
        self._scenario, self._terminal, self._bearer, self._options = scenario, terminal, bearer, options
        self._counts = ChannelCounts()
        self._pacer = Pacer()
        self._presence = Presence()
        self._check = CallCheck(bitrate=scenario.bearer.bitrate)
        self._started_wall_s = perf_counter()
        self._now_s = 0.0
        self._hang_up_s = self._end_s = math.inf
        self._has_vanished = False

    async def hold(self, record: Recorder | None) -> None:
        terminal, bearer, blocks = self._terminal, self._bearer, 0
        while not self._is_over():
            bearer.send(block := terminal.transmit(self._now_s))
            blocks += 1
            self._now_s = blocks * BLOCK_S
            await self._pacer.wait_until(self._now_s)
            arrivals = bearer.receive(self._now_s)
            if record is not None:
                record(block, arrivals, self._now_s)
            self._hear(block, arrivals)
            for arrival in arrivals:
                self._counts.add_arrival(arrival)
            terminal.receive(arrivals, self._now_s)
            self._presence.note(self._now_s, terminal.endpoint.units_heard, bool(arrivals), bearer.is_held)
            if blocks % BLOCKS_PER_REPORT == 0:
                self._report()

    def failure(self, address: str) -> str | None:
        terminal, bearer = self._terminal, self._bearer
        if failed := terminal.setup_failure:
            hint = f"; give the address {other_bit_order(address)}" * (failed.reason == WRONG_BIT_ORDER)
            return f"{setup_failure(terminal)}{hint}"
        if bearer.failure or self._options.controls.stopped:
            return bearer.failure
        if terminal.setup_s is None:
            silence = "" if terminal.endpoint.counts.h245.received else "nothing was received; "
            return f"{silence}the peer hung up during set-up, at {terminal.endpoint.awaited_step}"
        if terminal.peer_hung_up or terminal.peer_closed_channels or bearer.peer_hung_up:
            return None
        left_s = min(self._hang_up_s, self._now_s)
        if self._presence.was_gone_by(left_s) or (bearer.closed and self._end_s == math.inf):
            self._has_vanished = True
            return f"the peer vanished after {self._presence.heard_s:.1f} s, without hanging up"
        return None

    def finish(self, command: str, failure: str | None) -> Summary:
        terminal, stopped = self._terminal, self._options.controls.stopped
        terminal.finish(self._now_s, cut_short=False, mid_sdu=True)
        stream = self._stream()
        if self._has_vanished:
            self._presence.count_as_lost(stream, self._now_s, block_octets(self._scenario.bearer.bitrate))
        return Summary(
            seed=self._scenario.seed,
            scenario=self._scenario.to_keys(),
            command=command,
            status="failed" if failure else "interrupted" if stopped else "completed",
            failure=failure,
            clock="live",
            call_s=terminal.media_s(self._now_s),
            bearer_s=round(self._now_s, 3),
            wall_s=round(perf_counter() - self._started_wall_s, 3),
            max_lag_ms=round(1000 * self._pacer.max_lag_s, 1),
            setup_s=None if terminal.setup_s is None else round(terminal.setup_s, 3),
            round_trip_ms=terminal.round_trip_ms,
            streams=[stream],
            findings=self._findings(stream) if self._now_s else [],
            checked=True,
            notes=terminal.notes,
        )

    def _hear(self, sent: bytes, arrivals: list[Arrival]) -> None:
        ours: list[Arrival] = [Block(0, sent, self._now_s)]
        is_a = self._terminal.meter.name == "b-to-a"
        self._check.hear((ours, arrivals) if is_a else (arrivals, ours), self._now_s)

    def _findings(self, stream: StreamSummary) -> list[Finding]:
        self._check.flush(self._now_s)
        circumstances = Circumstances(
            self._now_s,
            setup_failed=self._terminal.setup_failure is not None,
            released=self._bearer.closed,
            # We read the clock once a block.
            own_lag_s=self._pacer.max_lag_s + BLOCK_S,
            received=[stream],
        )
        return self._check.findings(circumstances)

    def _is_over(self) -> bool:
        terminal, now_s, stopped = self._terminal, self._now_s, self._options.controls.stopped
        if self._hang_up_s == math.inf and terminal.has_sent_everything:
            self._hang_up_s = now_s + LINGER_S
        silent_s = 0.0 if terminal.setup_s is None else now_s - self._presence.heard_s
        if stopped or terminal.setup_failure or silent_s >= self._scenario.call.silence_timeout_s:
            self._hang_up_s = min(self._hang_up_s, now_s)
        if self._end_s == math.inf and now_s >= self._hang_up_s:
            terminal.endpoint.hang_up(now_s)
            self._end_s = now_s + HANG_UP_S
        if terminal.peer_hung_up:
            self._end_s = min(self._end_s, now_s + LAST_ANSWERS_S)
        has_nobody_to_tell = stopped and not terminal.endpoint.units_heard
        return now_s >= self._end_s or self._bearer.closed or has_nobody_to_tell

    def _report(self) -> None:
        stream = self._stream()
        if self._options.listener is not None:
            phase = phase_name(self._terminal.setup_s is not None, self._hang_up_s != math.inf)
            self._options.listener(
                Progressed(self._now_s, phase, self._terminal.media_s(self._now_s), [stream])
            )

    def _stream(self) -> StreamSummary:
        return self._terminal.summarise(max(0.0, self._now_s - BLOCK_S / 2), self._counts)
