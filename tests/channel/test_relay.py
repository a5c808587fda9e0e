import asyncio
import signal
import socket
from contextlib import asynccontextmanager

import pytest
from support.calls import PATIENCE_S, started
from support.exchanges import ANY_PORT, BLOCKS, call, flowing, heard, send

from channel.blocks import DIRECTIONS
from channel.errors import ChannelError
from channel.line import Channel
from channel.live.address import Address, parse_address
from channel.live.exchange import open_exchange
from channel.live.relay import End, Relay, run_relay
from channel.models.settings import ChannelSettings
from channel.rtp.packet import parse_rtp
from emu324.cli import main


@asynccontextmanager
async def relayed(near, far, settings, calls=1):
    """Exchanges for A and for B, the relay between them, and what it tells."""
    async with asyncio.timeout(PATIENCE_S), open_exchange(listen=ANY_PORT[far], limit=calls) as b:
        announced, told = asyncio.get_running_loop().create_future(), []
        ends = End(ANY_PORT[near], listens=True), End(b.local_address, listens=False)
        relay = Relay(
            ends,
            64_000,
            lambda n: [Channel(settings, 3 + n, name) for name in DIRECTIONS],
            calls=calls,
            tell=told.append,
        )
        running = asyncio.create_task(run_relay(relay, announced.set_result))
        async with open_exchange((await announced)[0]) as a:
            yield a, b, running, told
        running.cancel()


@pytest.mark.parametrize(("near", "far"), [("rtp", "rtp"), ("tcp", "tcp"), ("tcp", "rtp"), ("sip", "sip")])
def test_the_relay_applies_the_seeded_errors_and_keeps_the_order(near, far):
    settings = ChannelSettings(ber=1e-2, loss=0.1, delay_ms=5, jitter_ms=20 * (far == "tcp"), duplicate=0.2)
    twin = Channel(settings, 3, "a-to-b")
    sent = [twin.send(octets, 0) for octets in BLOCKS]
    expected = [copies[0].octets if copies else b"\xff" * 160 for copies in sent if copies or far == "tcp"]

    async def run():
        async with relayed(near, far, settings) as (a, b, *_), call(a, b) as (caller, callee):
            if far == "sip":
                await flowing(callee, caller)
            if far != "rtp":
                send(caller)
            return await heard(callee, len(expected))

    assert asyncio.run(run()) == expected


@pytest.mark.parametrize(("near", "far"), [("tcp", "tcp"), ("sip", "sip"), ("sip", "tcp"), ("tcp", "sip")])
@pytest.mark.parametrize("leaving", [0, 1])
def test_the_way_back_works_and_a_hang_up_is_passed_on(near, far, leaving):
    async def run():
        async with relayed(near, far, ChannelSettings()) as (a, b, running, _), call(a, b) as bearers:
            await flowing(*bearers)
            send(bearers[1])
            assert await heard(bearers[0], len(BLOCKS)) == BLOCKS
            await bearers[leaving].leave()
            await bearers[1 - leaving].ended()
            assert bearers[1 - leaving].failure is None
            await running

    asyncio.run(run())


def test_a_sip_relay_passes_on_a_refusal_and_a_cancel_and_holds_calls_at_once():
    async def run():
        async with relayed("sip", "sip", ChannelSettings(), calls=2) as (a, b, running, told):
            async with (await a.place()).open() as caller, (await b.answer()).open(go=False) as callee:
                callee.hang_up((603, "not now"))
                await caller.ended()
                assert caller.signalling.status == 603
                assert "towards B, the peer refused the call: 603 Decline" in told[-1]
            async with (await a.place()).open() as caller, (await b.answer()).open(go=False) as callee:
                caller.hang_up()
                await callee.ended()
                assert callee.signalling.status == 487
            async with call(a, b, "one") as first, call(a, b, "two") as second:
                await asyncio.gather(flowing(*first), flowing(*second))
            await running

    asyncio.run(run())


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_relays_plain_rtp_in_clearmode_bit_order(tmp_path, stop):
    (tmp_path / "first-bit").write_text("1" + "0" * 15)
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        b.bind(("127.0.0.1", 0))
        b.settimeout(PATIENCE_S)
        a.bind(("127.0.0.1", 0))
        ends = ("--listen", 0, "--connect", b.getsockname()[1])
        keys = ("--set", f"channel.pattern={tmp_path / 'first-bit'}", "--set", "channel.pattern_unit=bits")
        with started("channel", *ends, *keys, "--duration", 600) as relay:
            port = int(relay.stdout.readline().rpartition(":")[2])
            header = bytes.fromhex("80e3 1234 00000001 deadbeef")
            a.sendto(b"not RTP", ("127.0.0.1", port))
            a.sendto(header + bytes(2), ("127.0.0.1", port))
            forwarded = b.recv(99)
            relay.send_signal(stop)
            assert forwarded == header + b"\x80\x00"
            assert "a-to-b: 1 blocks, 0.00% lost; 16 bits" in relay.stdout.read()
            assert relay.wait(PATIENCE_S) == 130


def test_the_command_refuses_a_port_in_use_and_a_lone_address(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["channel", "--listen", f"tcp://:{taken.getsockname()[1]}", "--listen", "0"]) == 2
    assert main(["channel", "--listen", "0"]) == 2
    in_use, lone = capsys.readouterr().err.splitlines()
    assert "already in use" in in_use
    assert "two addresses" in lone


def test_addresses():
    assert parse_address("5000") == Address("rtp", "127.0.0.1", 5000, mirrored=True)
    assert parse_address("TCP://[::1]:5") == Address("tcp", "::1", 5, mirrored=False)
    assert parse_address("rtp://localhost:5?order=logical&pt=99") == Address("rtp", "localhost", 5, False, 99)
    for bad in ("", "localhost", "sip://localhost:5", "localhost:99999", "5?order=up", "5?pt=200", "5?x=1"):
        with pytest.raises(ChannelError, match="not an address"):
            parse_address(bad)


def test_rtp_skips_contributors_extension_and_padding():
    packet = parse_rtp(bytes.fromhex("b161 0001 00000002 00000003 0a0b0c0d bede0001 10ff0000 e14d 000003"))
    assert (packet.sequence, packet.timestamp, packet.ssrc, packet.payload) == (1, 2, 3, b"\xe1\x4d")
    assert parse_rtp(bytes.fromhex("80c8 0006") + bytes(24)) is None
    assert parse_rtp(bytes.fromhex("9061") + bytes(10) + b"\xbe\xde\xff\xff") is None
