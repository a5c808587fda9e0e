"""Many calls at one address, over real sockets on loopback."""

import asyncio
import gc
import multiprocessing
import os
import socket
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager

import psutil
import pytest
from support.calls import PATIENCE_S
from support.exchanges import ANY_PORT, BLOCKS, CLOCK_S, call, echo, flowing, heard, until
from support.kamailio import free_port
from support.sip_network import request

from channel.blocks import Block
from channel.errors import ChannelError
from channel.live import sip_transport
from channel.live.exchange import open_exchange
from channel.sip import messages
from channel.sip.call import SipCall
from channel.sip.framing import PING, PONG, MessageSplitter
from channel.sip.sdp import Describer
from channel.traces.datagrams import DatagramWriter

ADDRESSES = ANY_PORT | {"sip over tcp": "sip:0?ring=0&transport=tcp"}
KINDS = pytest.mark.parametrize("kind", ADDRESSES)


@pytest.fixture(autouse=True)
def no_passwords(monkeypatch):
    for name in ("PASSWORD", "USER", "LISTEN_PASSWORD", "LISTEN_USER"):
        monkeypatch.delenv(f"EMU324_SIP_{name}", raising=False)


@asynccontextmanager
async def pair(address, **listening):
    async with (
        asyncio.timeout(PATIENCE_S),
        open_exchange(listen=address, **listening) as b,
        open_exchange(b.local_address) as a,
    ):
        yield a, b


def place_of(exchange):
    return "127.0.0.1", int(exchange.local_address.partition("?")[0].rpartition(":")[2])


async def attempt(exchange):
    async with (await exchange.place()).open() as bearer:
        await bearer.connected()
    return bearer.signalling


@KINDS
def test_calls_at_once_keep_apart_and_one_beyond_the_limit_is_refused(kind):
    async def run():
        async with pair(ADDRESSES[kind], limit=3, tell=told.append) as (a, b), AsyncExitStack() as stack:
            calls = [await stack.enter_async_context(call(a, b)) for _ in range(3)]
            for number, (caller, callee) in enumerate(calls):
                caller.send(BLOCKS[number])
                callee.send(BLOCKS[number])
            for number, (caller, _) in enumerate(calls):
                assert await heard(caller, 1) == [BLOCKS[number]]
            async with (await a.place()).open() as fourth:
                await fourth.connected()
                fourth.send(BLOCKS[0])
                await until(lambda: told and "Refused" in told[-1])
                if kind != "rtp":
                    await fourth.ended()
            assert (fourth.signalling.status, b.refusals) == (
                (486, {486: 1}) if "sip" in kind else (None, {})
            )
            assert told[-1].endswith("we are in 3 calls, which is the limit")

    told = []
    asyncio.run(run())


@KINDS
def test_nothing_is_left_of_a_call(kind):
    def held():
        gc.collect()
        return psutil.Process().num_fds(), len(asyncio.all_tasks())

    async def run():
        before = held()
        async with pair(ADDRESSES[kind]) as (a, b):
            for number in range(20):
                async with call(a, b) as bearers:
                    await bearers[number % 2].leave()
                (await a.place()).close()
                if number == 1:
                    await asyncio.sleep(0.05)
                    after_one = held()
            await until(lambda: held() <= after_one)
            for agent in (switch.agent for switch in (a._calling, b._listening) if "sip" in kind):
                agent.timers.now_s += 100
                agent.timers.run()
                assert (agent.calls, len(agent.stack.clients), len(agent.stack.servers)) == ({}, 0, 0)
            del bearers
            gc.collect()
            assert not any(isinstance(each, SipCall) for each in gc.get_objects())
        await until(lambda: held() <= before)

    # Only what is made from now on is looked through.
    gc.freeze()
    try:
        asyncio.run(run())
    finally:
        gc.unfreeze()


def test_a_worker_holds_a_call_and_its_death_hangs_up():
    async def run():
        async with pair(ADDRESSES["sip"]) as (a, b), (await a.place()).open() as caller:
            leg = await b.answer()
            worker = multiprocessing.get_context("spawn").Process(target=echo, args=[leg.handed_over()])
            worker.start()
            try:
                await caller.connected()
                await flowing(caller, caller)
            finally:
                worker.kill()
                worker.join()
            await caller.ended()
            assert caller.peer_hung_up

    asyncio.run(run())


@pytest.mark.parametrize("kind", ["sip", "tcp"])
def test_closing_an_exchange_ends_its_calls(kind):
    async def run():
        async with asyncio.timeout(PATIENCE_S), AsyncExitStack() as stack, AsyncExitStack() as listening:
            b = await listening.enter_async_context(open_exchange(listen=ADDRESSES[kind]))
            a = await stack.enter_async_context(open_exchange(b.local_address))
            caller, callee = await stack.enter_async_context(call(a, b))
            await listening.aclose()
            await callee.ended()
            await callee.leave()
            await caller.ended()
            assert (callee.signalling.ended_by, caller.failure) == ("us", None)

    asyncio.run(run())


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "sip:b@127.0.0.1:{}?transport=tcp"])
def test_a_refused_connection_is_the_calls_failure(address):
    async def run():
        async with open_exchange(address.format(free_port()), patient=False) as a:
            return await attempt(a)

    signalling = asyncio.run(run())
    assert (signalling.cause, signalling.failure.endswith(": Connection refused")) == ("transport", True)


def test_a_listener_takes_sip_over_tcp_in_any_pieces_and_answers_keep_alives():
    async def run():
        async with asyncio.timeout(PATIENCE_S), open_exchange(listen="sip:0") as b:
            reader, writer = await asyncio.open_connection(*place_of(b))
            writer.write(PING)
            assert await reader.readexactly(2) == PONG
            octets = (
                request("OPTIONS") + request("OPTIONS", 2) + request("OPTIONS", 3).replace(b"th: 0", b"th: x")
            )
            for start in range(0, len(octets), 100):
                writer.write(octets[start : start + 100])
                await asyncio.sleep(0.002)
            answers = MessageSplitter().feed(await reader.read())
            writer.close()
            return [messages.parse(each).code for each in answers]

    assert asyncio.run(run()) == [200, 200, 400]


def test_our_connection_is_kept_alive_and_made_again_and_a_call_outlives_it(monkeypatch):
    async def run():
        async with pair(ADDRESSES["sip over tcp"]) as (a, b), call(a, b) as (caller, callee):
            (connection,) = b._listening._transport.connections.values()
            await until(lambda: connection._framer.pings > 1)
            connection.close()
            await until(lambda: not a._calling._transport.connections)
            await flowing(caller, callee)
            await caller.leave()
            await callee.ended()
            assert callee.peer_hung_up

    monkeypatch.setattr(sip_transport, "KEEP_ALIVE_S", 0.01)
    asyncio.run(run())


@pytest.mark.parametrize("count", [1, 2])
def test_rtp_ports_come_from_the_range_given(count):
    async def run():
        async with pair(f"sip:0?ring=0&rtp={first}-{first + 2 * count - 1}") as (a, b):
            for _ in range(2):
                async with AsyncExitStack() as stack:
                    calls = [await stack.enter_async_context(call(a, b)) for _ in range(count)]
                    assert {callee.port.address.port for _, callee in calls} == set(
                        range(first, first + 2 * count, 2)
                    )
                    assert (await attempt(a)).status == 503
                    await flowing(*calls[-1])

    # Below the ports that the system hands out, and apart from those of tests in other processes.
    first = 24_000 + os.getpid() % 2000 * 4
    asyncio.run(run())


@pytest.mark.parametrize(
    ("listener_has", "also_calls", "statuses"),
    [
        ({"PASSWORD": "x"}, False, (401, 200, 403)),
        ({"PASSWORD": "x"}, True, (200, 200, 200)),
        ({"PASSWORD": "x", "LISTEN_PASSWORD": ""}, False, (200, 200, 200)),
        ({"PASSWORD": "x", "LISTEN_PASSWORD": "y"}, True, (401, 403, 200)),
        ({"LISTEN_PASSWORD": "x", "LISTEN_USER": "carol"}, False, (401, 403, 403)),
    ],
)
def test_the_password_demanded_is_apart_from_the_one_given(monkeypatch, listener_has, also_calls, statuses):
    async def answer(b):
        while True:
            async with (await b.answer()).open() as bearer:
                await bearer.ended()

    async def run():
        async with asyncio.timeout(PATIENCE_S), open_exchange("sip:9" * also_calls, ADDRESSES["sip"]) as b:
            answering, found = asyncio.create_task(answer(b)), []
            for password in ("", "x", "y"):
                monkeypatch.setenv("EMU324_SIP_PASSWORD", password)
                async with open_exchange(b.local_address) as a:
                    found.append((await attempt(a)).status)
            answering.cancel()
            return tuple(found)

    for name, value in listener_has.items():
        monkeypatch.setenv(f"EMU324_SIP_{name}", value)
    assert asyncio.run(run()) == statuses


def test_blocks_lost_and_out_of_turn_show_so_at_the_far_end():
    async def run():
        async with pair(ADDRESSES["sip"]) as (a, b), call(a, b) as (caller, callee):
            for number in (0, 1, 3, 2, 2, 5):
                caller.send(BLOCKS[number], number)
            arrivals = []
            await until(lambda: arrivals.extend(callee.receive(next(CLOCK_S))) or len(arrivals) == 6)
            return [each.octets[0] if isinstance(each, Block) else None for each in arrivals]

    assert asyncio.run(run()) == [0, 1, 2, 3, None, 5]


def test_packets_are_as_short_as_the_peer_asks(monkeypatch):
    async def run():
        async with pair(ADDRESSES["sip"]) as (a, b), call(a, b) as (caller, callee):
            packets = []
            callee.port.on_packet = packets.append
            for number in (0, 2):
                caller.send(bytes(range(160)), number)
            await until(lambda: callee.port.poll() or len(packets) == 4)
            return packets

    write = Describer._write
    monkeypatch.setattr(Describer, "_write", lambda *given: write(*given) + b"a=maxptime:10\r\n")
    first, *_ = packets = asyncio.run(run())
    assert [(each.sequence - first.sequence, each.timestamp - first.timestamp) for each in packets] == [
        (0, 0),
        (1, 80),
        (4, 320),
        (5, 400),
    ]
    assert first.payload + packets[1].payload == bytes(range(160))


@pytest.mark.parametrize(
    ("address", "protocol"), [("sip:0?ring=0", "udp"), ("sip:[::1]:0?ring=0&transport=tcp", "tcp")]
)
def test_each_calls_capture_has_its_own_messages_in_order(tshark, tmp_path, address, protocol):
    async def run():
        with (tmp_path / "one").open("wb") as one, (tmp_path / "rest").open("wb") as rest:
            async with (
                pair(address, limit=2, recorder=DatagramWriter(rest)) as (a, b),
                call(a, b),
                (await a.place()).open() as caller,
                (await b.answer()).open(None, DatagramWriter(one)) as callee,
            ):
                await asyncio.gather(caller.connected(), callee.connected())
                await flowing(caller, callee)
                await attempt(a)
                await until(lambda: not b._listening.agent.stack.servers._refusals)

    def read(name):
        fields = ("frame.time_delta", "sip.Method", "sip.Status-Code", "rtp.version")
        sound = (
            "-otcp.check_checksum:TRUE",
            f"-Y(rtp || (sip && {protocol})) && !(tcp.checksum.status == 0) && !tcp.analysis.flags",
        )
        output = subprocess.check_output(
            [tshark, "-nr", tmp_path / name, *sound, "-Tfields", *(f"-e{each}" for each in fields)], text=True
        )
        rows = [line.split() for line in output.splitlines()]
        assert all(float(row[0]) >= 0 for row in rows)
        return list(dict.fromkeys(row[1] for row in rows if row[1:]))

    asyncio.run(run())
    assert (read("one"), read("rest")) == (
        ["INVITE", "100", "180", "200", "ACK", "2", "BYE"],
        ["INVITE", "486", "ACK"],
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("tcp://:9", None, "sip:a@127.0.0.1"), "registering needs a sip: address"),
        ((None, "sip:0", "sip:127.0.0.1"), "names no user"),
        ((None, "sip:0", "sip:a@[::1]"), "one is IPv4 and the other IPv6"),
        ((None, "sip:{taken}?transport=tcp"), "cannot listen on sip:127.0.0.1:.*already in use"),
        ((None, "sip:0", "sip:a@127.0.0.1:{free}?transport=tcp"), "cannot register as .* Connection refused"),
    ],
)
def test_what_cannot_work_is_said_in_a_line(arguments, words):
    async def run():
        ports = {"taken": taken.getsockname()[1], "free": free_port()}
        async with open_exchange(*(each and each.format(**ports) for each in arguments), patient=False):
            pass

    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ChannelError, match=words):
        asyncio.run(run())
