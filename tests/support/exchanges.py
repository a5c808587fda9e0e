"""Bare calls between two exchanges, with numbered blocks in place of terminals."""

import asyncio
import itertools
from contextlib import asynccontextmanager

from channel.blocks import Block

BLOCKS = [bytes([number]) * 160 for number in range(60)]
ANY_PORT = {"rtp": "rtp://:0", "tcp": "tcp://:0", "sip": "sip:0?ring=0"}
CLOCK_S = itertools.count(step=0.005)


@asynccontextmanager
async def call(a, b, label=""):
    """Where B learns of a call only from its first packet, A has sent `BLOCKS`."""
    async with (await a.place(label)).open() as caller:
        if "rtp:" in b.local_address:
            await caller.connected()
            send(caller)
        leg = await b.answer()
        async with leg.open() as callee:
            await asyncio.gather(caller.connected(), callee.connected())
            assert leg.label == label
            yield caller, callee


def send(sender):
    for octets in BLOCKS:
        sender.send(octets)


async def heard(receiver, count):
    blocks = []
    while len(blocks) < count:
        await asyncio.sleep(0.01)
        blocks += [
            arrival.octets for arrival in receiver.receive(next(CLOCK_S)) if isinstance(arrival, Block)
        ]
    return blocks


async def flowing(a, b):
    """Waits until something that A sends reaches B."""
    while not b.receive(next(CLOCK_S)):
        a.send(BLOCKS[0])
        await asyncio.sleep(0.01)


async def until(is_so):
    while not is_so():
        await asyncio.sleep(0.01)


def echo(leg):
    """For a worker process."""

    async def run():
        async with leg.open() as bearer:
            await bearer.connected()
            while not bearer.closed:
                await asyncio.sleep(0.01)
                for block in bearer.receive(next(CLOCK_S)):
                    bearer.send(block.octets)

    asyncio.run(run())
