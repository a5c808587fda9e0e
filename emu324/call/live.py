"""Runs a call in real time, over UDP on loopback, with the channel in a process of its own."""

import asyncio
from collections.abc import Sequence

from channel.blocks import BLOCK_S
from channel.errors import ChannelDiedError
from channel.line import ChannelCounts
from channel.live.process import LiveLine, open_channel_process
from emu324.call.options import RunOptions
from emu324.call.session import Session
from emu324.controls import ChangeChannel, FireBurst
from emu324.stored.summary import Summary
from scenarios import Scenario


class Pacer:
    """Holds the bearer's clock to the real one. After a stall it catches up, so no time is lost."""

    def __init__(self) -> None:
        self._clock = asyncio.get_running_loop().time
        # All the calls of a process wake together, and so find its code in the processor's cache.
        self.origin_s = self._clock() // BLOCK_S * BLOCK_S
        self.lag_s = self.max_lag_s = 0.0

    async def wait_until(self, bearer_s: float) -> None:
        due_s = self.origin_s + bearer_s
        await asyncio.sleep(max(0.0, due_s - self._clock()))
        self.lag_s = max(0.0, self._clock() - due_s)
        self.max_lag_s = max(self.max_lag_s, self.lag_s)


async def run_live(scenario: Scenario, options: RunOptions) -> Summary:
    """If the channel process dies, the summary has the results so far and says so."""
    with Session(scenario, options, live=True) as session:
        a_to_b, b_to_a = session.channels
        async with open_channel_process(
            a_to_b, b_to_a, scenario.seed, bitrate=scenario.bearer.bitrate, record=options.keep
        ) as process:
            pacer, failure = Pacer(), None
            counts = [ChannelCounts(), ChannelCounts()]
            try:
                while not session.ended:
                    await _carry_block(session, process.lines, pacer)
                    if session.report_due or session.ended:
                        counts = [await line.counts() for line in process.lines]
                        session.report(counts, [await line.take_errors() for line in process.lines])
            except ChannelDiedError as error:
                failure = str(error)
        return session.finish(counts, max_lag_s=pacer.max_lag_s, failure=failure)


async def _carry_block(session: Session, lines: Sequence[LiveLine], pacer: Pacer) -> None:
    for command in session.take_channel_commands():
        await _obey(command, lines)
    blocks = session.transmit()
    await pacer.wait_until(session.now_s)
    session.receive(
        *[await line.carry(block, session.now_s) for line, block in zip(lines, blocks, strict=True)]
    )


async def _obey(command: ChangeChannel | FireBurst, lines: Sequence[LiveLine]) -> None:
    for line in lines:
        if isinstance(command, ChangeChannel):
            await line.change(command.keys)
        else:
            await line.fire_burst(command.duration_ms)
