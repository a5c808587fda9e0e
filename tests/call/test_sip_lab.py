"""Registering with a real Kamailio, and calling through it."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from support.calls import PATIENCE_S
from support.exchanges import call, flowing, until

from channel.errors import ChannelError
from channel.live.exchange import open_exchange

pytestmark = pytest.mark.lab
TRANSPORTS = pytest.mark.parametrize("transport", ["udp", "tcp"])


@asynccontextmanager
async def registered(proxy, a_options, b_options=None, callee="bob", told=None):
    """Alice's exchange and the callee's. Their domain is one that only the proxy knows."""
    route, b_options = f"proxy={proxy.host}", b_options or a_options
    tell = (told if told is not None else []).append
    async with (
        asyncio.timeout(PATIENCE_S),
        open_exchange(
            None, f"sip:{callee}@127.0.0.1:0", f"sip:{callee}@lab.invalid?{route}&{b_options}", tell=tell
        ) as b,
        open_exchange(f"sip:{callee}@lab.invalid?{route}&{a_options}", None, "sip:alice@lab.invalid") as a,
    ):
        yield a, b


@pytest.mark.parametrize(("a_side", "b_side"), [("udp", "udp"), ("tcp", "tcp"), ("udp", "tcp")])
def test_calls_pass_at_once_with_prack_and_a_session_timer_and_either_end_hangs_up(kamailio, a_side, b_side):
    async def run():
        options = f"transport={a_side}&prack=require&session=90"
        async with (
            registered(proxy, options, f"transport={b_side}") as (a, b),
            call(a, b, "1") as first,
            call(a, b, "2") as second,
        ):
            for pair in (first, second, first[::-1], second[::-1]):
                await flowing(*pair)
            for leaving, staying in (first, second[::-1]):
                await leaving.leave()
                await staying.ended()
                assert (staying.signalling.status, staying.peer_hung_up, staying.failure) == (
                    200,
                    True,
                    None,
                )

    with kamailio(relays_media=a_side != b_side) as proxy:
        asyncio.run(run())
        events = proxy.events()
    assert [each for each in events if not each.startswith("relay")] == [
        f"register bob {b_side} 300",
        f"register alice {a_side} 300",
        f"register alice {a_side} 0",
        f"register bob {b_side} 0",
    ]
    assert {f"relay PRACK {a_side}", f"relay BYE {a_side}", f"relay BYE {b_side}"} <= set(events)


@TRANSPORTS
def test_a_registration_is_lengthened_refreshed_and_made_again_after_a_restart(kamailio, transport):
    async def run():
        async with registered(
            proxy, f"transport={transport}", f"transport={transport}&expires=1", told=told
        ) as (a, b):
            await until(lambda: proxy.events().count(f"register bob {transport} 2") >= 3)
            await asyncio.to_thread(proxy.stop)
            await asyncio.to_thread(proxy.start)
            before = len(proxy.events())
            await until(lambda: {"alice", "bob"} <= {each.split()[1] for each in proxy.events()[before:]})
            async with call(a, b) as pair:
                await flowing(*pair)

    told = []
    with kamailio(max_expires_s=3) as proxy:
        asyncio.run(run())
    assert told[0] == "Registered as sip:bob@lab.invalid for 2 s"


@TRANSPORTS
def test_when_the_proxy_ends_a_call_both_ends_say_so(kamailio, transport):
    async def run():
        async with registered(proxy, f"transport={transport}", callee="brief") as (a, b), call(a, b) as pair:
            for bearer in pair:
                await bearer.ended()
                assert (bearer.peer_hung_up, bearer.failure) == (
                    False,
                    f"the proxy at {proxy.host} ended the call",
                )

    with kamailio() as proxy:
        asyncio.run(run())


def test_refusals_name_their_cause(kamailio, monkeypatch):
    async def failure(register):
        async with asyncio.timeout(PATIENCE_S), open_exchange(f"sip:bob@{proxy.host}", None, register) as a:
            async with (await a.place()).open() as bearer:
                await bearer.connected()
            return bearer.failure

    with kamailio() as proxy:
        assert "403 Register First" in asyncio.run(failure(None))
        assert "404 Not Found" in asyncio.run(failure(f"sip:alice@{proxy.host}"))
        monkeypatch.setenv("EMU324_SIP_PASSWORD", "wrong")
        with pytest.raises(
            ChannelError, match=r"cannot register as sip:alice@.*401.*check EMU324_SIP_PASSWORD"
        ):
            asyncio.run(failure(f"sip:alice@{proxy.host}"))
