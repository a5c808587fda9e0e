"""Registering with a real Kamailio, and calling and soaking through it; SIP's extensions against SIPp."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from support.calls import PATIENCE_S, short
from support.exchanges import call, flowing, until
from support.kamailio import free_port
from support.sipp import SDP, answer, ask, expect, run_sipp

from channel.errors import ChannelError
from channel.live.exchange import open_exchange
from emu324 import run_soak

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


@TRANSPORTS
def test_a_soak_registers_and_answers_its_own_calls_beyond_the_proxy(kamailio, transport):
    with kamailio(relays_media=True, max_expires_s=3) as proxy:
        rows = run_soak(
            short({"call.duration_s": 1}),
            calls=4,
            connect=f"sip:bob@{proxy.host}?transport={transport}",
            listen="sip:127.0.0.1:0",
            register=f"sip:bob@{proxy.host}",
            concurrent=2,
            rate=5,
            jobs=1,
        )
        events = proxy.events()
    assert [(row["status"], row["sip_status"]) for row in rows] == [("passed", 200)] * 4
    assert (events.count(f"relay INVITE {transport}"), events[-1]) == (4, f"register bob {transport} 0")
    assert events.count(f"register bob {transport} 300") > 1


def checked(kind, **headers):
    """SIPp fails the call unless the message has headers that match."""
    actions = "".join(
        f'<ereg regexp="{pattern}" search_in="hdr" header="{name.replace("_", "-")}:" '
        f'check_it="true" assign_to="{name}"/>'
        for name, pattern in headers.items()
    )
    used = f'<Reference variables="{",".join(headers)}"/>'
    return expect(kind).replace("/>", f"><action>{actions}</action></recv>{used}")


SIPP_TRANSPORTS = pytest.mark.parametrize(("transport", "mode"), [("udp", "u1"), ("tcp", "t1")])
OFFER = SDP.format(version=1, port="[media_port]", encoding="CLEARMODE")


@SIPP_TRANSPORTS
def test_sipp_places_forty_calls_at_once_with_prack_and_session_timers(sipp, tmp_path, transport, mode):
    async def hold(leg):
        async with leg.open() as bearer:
            await bearer.ended()
        return bearer.signalling.was_up, bearer.peer_hung_up

    async def run():
        async with asyncio.timeout(PATIENCE_S), open_exchange(listen=f"sip:0?transport={transport}") as ours:
            address = ours.local_address.removeprefix("sip:").partition("?")[0]
            load = ("-t", mode, "-max_socket", 100, "-m", 40, "-l", 40, "-r", 100, "-p", free_port(), address)
            gateway = asyncio.create_task(run_sipp(sipp, tmp_path, steps, *load))
            calls = [asyncio.create_task(hold(await ours.answer())) for _ in range(40)]
            await gateway
            assert (set(await asyncio.gather(*calls)), ours.refusals) == ({(True, True)}, {422: 40})

    to, empty = "<sip:b@127.0.0.1>[peer_tag_param]", "Content-Length: 0"
    steps = [
        ask("INVITE", 1, "Supported: timer", "Session-Expires: 60", OFFER) + checked(422, Min_SE="90"),
        ask("ACK", 1, to=to),
        ask("INVITE", 2, "Supported: timer", "Session-Expires: 90", "Require: 100rel", OFFER) + expect(100),
        checked(180, RSeq="[0-9]+") + ask("PRACK", 3, "RAck: [$RSeq] 2 INVITE", empty, to=to) + expect(200),
        checked(200, Session_Expires="90;refresher=uac", Require="timer") + ask("ACK", 2, branch="2a", to=to),
        ask("UPDATE", 4, "Supported: timer", "Session-Expires: 90;refresher=uac", empty, to=to) + expect(200),
        '<pause milliseconds="500"/>' + ask("BYE", 5, to=to) + expect(200),
    ]
    asyncio.run(run())


@SIPP_TRANSPORTS
def test_sipp_rings_reliably_and_has_us_refresh_the_session(sipp, tmp_path, transport, mode):
    async def run():
        port = free_port()
        gateway = asyncio.create_task(
            run_sipp(sipp, tmp_path, steps, "-t", mode, "-max_socket", 100, "-p", port)
        )
        address = f"sip:b@127.0.0.1:{port}?transport={transport}&session=90"
        async with (
            asyncio.timeout(PATIENCE_S),
            open_exchange(address) as ours,
            (await ours.place()).open() as bearer,
        ):
            await bearer.ended()
            await gateway
        assert bearer.failure == "the session could not be refreshed: 481 Gone"

    contact, empty = "Contact: <sip:[local_ip]:[local_port];transport=[transport]>", "Content-Length: 0"
    # A real gateway would grant 90 s at least. With 4, our refresh comes after 2.
    granted = "Require: timer", "Session-Expires: 4;refresher=uac", "Allow: INVITE, ACK, BYE, UPDATE"
    steps = [
        checked("INVITE", Session_Expires="90")
        + answer("422 Too Small", "Min-SE: 120", empty)
        + expect("ACK"),
        checked("INVITE", Min_SE="120", Supported="100rel", Via=".*", CSeq=".*"),
        answer("183 Progress", contact, "Require: 100rel", "RSeq: 5", OFFER),
        checked("PRACK", RAck="5 2 INVITE") + answer("200 OK", tag=""),
        answer("200 OK", contact, *granted, empty, tag="")
        .replace("[last_Via:]", "Via:[$Via]")
        .replace("[last_CSeq:]", "CSeq:[$CSeq]"),
        expect("ACK", "UPDATE") + answer("481 Gone", tag=""),
        checked("BYE", Reason="cause=408") + answer("200 OK", tag=""),
    ]
    asyncio.run(run())
