import asyncio
import os
import signal
import subprocess
import sys
from random import Random

import psutil
import pytest
from support.calls import PATIENCE_S, eventually, has_ended

from channel.blocks import BLOCK_S, DIRECTIONS, Gap
from channel.errors import ChannelDiedError, ChannelError
from channel.line import Channel, Line
from channel.live.process import open_channel_process
from channel.models.settings import ChannelSettings

CLEAN = ChannelSettings()
ROUGH = ChannelSettings(
    ber=1e-3,
    loss=0.05,
    loss_burst=3,
    delay_ms=70,
    jitter_ms=60,
    reorder=0.05,
    duplicate=0.05,
    slip=0.02,
    buffer_ms=30,
    timeline=[{"at_s": 2, "duration_s": 1, "loss": 1}, {"at_s": 5, "delay_ms": 9000}],
)
BLOCKS = [Random(number).randbytes(160) for number in range(600)]


def virtual_run(direction):
    line = Line(Channel(ROUGH, 7, direction, record=True))
    steps = [line.carry(octets, number * BLOCK_S) for number, octets in enumerate(BLOCKS)]
    return [*steps, line.flush()], line.channel.counts, line.channel.take_errors()


async def live_run(line, pid):
    steps = []
    for number, octets in enumerate(BLOCKS):
        if number == 50:
            os.kill(pid, signal.SIGSTOP)
            asyncio.get_running_loop().call_later(0.3, os.kill, pid, signal.SIGCONT)
        steps.append(await line.carry(octets, number * BLOCK_S))
    return [*steps, await line.flush()], await line.counts(), await line.take_errors()


def test_live_equals_virtual_even_when_the_process_stalls():
    async def run():
        async with open_channel_process(ROUGH, ROUGH, 7, record=True) as process:
            return await asyncio.gather(*(live_run(line, process.pid) for line in process.lines)), process.pid

    results, pid = asyncio.run(run())
    assert results == [virtual_run(direction) for direction in DIRECTIONS]
    assert any(isinstance(arrival, Gap) for step in results[0][0] for arrival in step)
    assert pid != os.getpid()
    assert not psutil.pid_exists(pid)


def test_controls_reach_the_process_and_it_survives_bad_ones_and_ctrl_c():
    async def run():
        async with open_channel_process(CLEAN, CLEAN, 1) as process:
            line = process.lines[0]
            os.kill(process.pid, signal.SIGINT)
            with pytest.raises(ChannelError, match=r"channel\.ber: 7 is outside"):
                await line.change({"ber": 7})
            await line.fire_burst(20)
            noisy, clean = [(await line.carry(bytes(160), time_s))[0].octets for time_s in (0, 0.02)]
            await line.change({"loss": "100%"})
            return noisy, clean, await line.carry(bytes(160), 0.04), await line.counts()

    noisy, clean, dead, counts = asyncio.run(run())
    assert int.from_bytes(noisy).bit_count() == counts.bits_flipped > 500
    assert (clean, dead, counts.blocks_lost) == (bytes(160), [], 1)


def test_the_death_of_the_process_is_reported():
    async def run():
        async with open_channel_process(CLEAN, CLEAN, 1) as process:
            os.kill(process.pid, signal.SIGKILL)
            with pytest.raises(ChannelDiedError, match="killed by signal 9"):
                await process.lines[0].carry(bytes(160), 0)
            with pytest.raises(ChannelDiedError):
                await process.lines[1].counts()

    asyncio.run(run())


PARENT = """
import asyncio
from channel.live.process import open_channel_process
from channel.models.settings import ChannelSettings

async def main():
    async with open_channel_process(ChannelSettings(), ChannelSettings(), 1) as process:
        print(process.pid, flush=True)
        await asyncio.sleep(600)

asyncio.run(main())
"""


def test_the_process_ends_quietly_with_its_parent():
    with subprocess.Popen(
        [sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        # The child shares this pipe, so it closes only when both have gone.
        assert parent.communicate(timeout=PATIENCE_S)[1] == b""
    eventually(lambda: has_ended(child))
