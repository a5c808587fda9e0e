"""Runs one terminal in real time against other equipment, or against another of ours."""

import asyncio
import math
import shlex
from collections.abc import Callable
from contextlib import closing
from time import perf_counter

from channel.blocks import BLOCK_S, Arrival
from channel.line import ChannelCounts
from channel.live.address import Address
from channel.live.bearer import Bearer, open_bearer
from emu324.call.cache import MediaCache
from emu324.call.live import Pacer
from emu324.call.options import RunOptions
from emu324.call.outcome import conclude, setup_failure
from emu324.call.sender import Sender
from emu324.call.session import BLOCKS_PER_REPORT, phase_name
from emu324.call.terminal import Terminal
from emu324.controls import Controls
from emu324.events import Progressed
from emu324.receiving.reception import Reception
from emu324.receiving.sound import Hearing
from emu324.summary import StreamSummary, Summary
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
    on_ready: Callable[[Address], None],
) -> Summary:
    """The end that listens is B, and so receives the stream `a-to-b`."""
    name = "a-to-b" if listen else "b-to-a"
    settings, kept = scenario.receiver.settings, options.kept(name)
    with (
        closing(MediaCache()) as cache,
        closing(Sender(scenario, cache)) as sender,
        Reception(
            name,
            settings,
            keep=kept,
            baseline=options.baseline,
            listener=options.listener,
            hearing=Hearing(scenario.audio.mending, options.sound),
        ) as reception,
    ):
        terminal = Terminal(scenario, 2 * scenario.seed + listen, sender, reception)
        async with open_bearer(
            address, listen=listen, bitrate=scenario.bearer.bitrate, buffer_ms=scenario.channel.buffer_ms
        ) as bearer:
            on_ready(bearer.local_address)
            await _await_peer(bearer, options.controls)
            call = _OutsideCall(scenario, terminal, bearer, options)
            await call.hold()
        role = "--listen" if listen else "--connect"
        summary = call.finish(shlex.join(["emu324", "terminal", *to_arguments(scenario), role, address]))
    return conclude(scenario, summary, [reception.history], options)


async def _await_peer(bearer: Bearer, controls: Controls) -> None:
    connected = asyncio.ensure_future(bearer.connected())
    while not connected.done() and not controls.stopped:
        await asyncio.wait([connected], timeout=BLOCK_S)
    connected.cancel()


class _OutsideCall:
    def __init__(self, scenario: Scenario, terminal: Terminal, bearer: Bearer, options: RunOptions) -> None:
        self._scenario, self._terminal, self._bearer, self._options = scenario, terminal, bearer, options
        self._counts = ChannelCounts()
        self._pacer = Pacer()
        self._started_wall_s = perf_counter()
        self._now_s = 0.0
        self._hang_up_s = self._end_s = math.inf

    async def hold(self) -> None:
        blocks = 0
        while not (self._options.controls.stopped and self._terminal.setup_s is None) and not self._is_over():
            self._bearer.send(self._terminal.transmit(self._now_s))
            blocks += 1
            self._now_s = blocks * BLOCK_S
            await self._pacer.wait_until(self._now_s)
            self._receive(self._bearer.receive(self._now_s))
            if blocks % BLOCKS_PER_REPORT == 0:
                self._report()

    def finish(self, command: str) -> Summary:
        terminal = self._terminal
        terminal.finish(self._now_s, cut_short=False)
        failure = setup_failure(terminal)
        stopped = self._options.controls.stopped
        if failure is None and terminal.setup_s is None and not stopped:
            failure = "nothing was received; the peer hung up during set-up"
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
            streams=[self._stream()],
        )

    def _is_over(self) -> bool:
        terminal, now_s = self._terminal, self._now_s
        if self._end_s == math.inf:
            if self._hang_up_s == math.inf and terminal.has_sent_everything:
                self._hang_up_s = now_s + LINGER_S
            if now_s >= self._hang_up_s or self._options.controls.stopped:
                terminal.endpoint.hang_up(now_s)
                self._end_s = now_s + HANG_UP_S
        if terminal.peer_hung_up:
            self._end_s = min(self._end_s, now_s + LAST_ANSWERS_S)
        return now_s >= self._end_s or self._bearer.closed or terminal.setup_failure is not None

    def _receive(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            self._counts.add_arrival(arrival)
        self._terminal.receive(arrivals, self._now_s)

    def _report(self) -> None:
        stream = self._stream()
        if self._options.listener is not None:
            phase = phase_name(self._terminal.setup_s is not None, self._hang_up_s != math.inf)
            self._options.listener(
                Progressed(self._now_s, phase, self._terminal.media_s(self._now_s), [stream])
            )

    def _stream(self) -> StreamSummary:
        stream = self._terminal.reception.summarise(max(0.0, self._now_s - BLOCK_S / 2), self._counts)
        stream.wire = self._terminal.endpoint.counts
        return stream
