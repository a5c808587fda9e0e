import asyncio
import json
import threading
from dataclasses import replace

import aiohttp
import numpy as np
import pytest
from support.calls import PATIENCE_S

from channel.line import ChannelCounts
from emu324 import Controls, FrameShown, Progressed, load_scenario, run_call
from emu324.showing.viewer.server import MAX_BROWSERS, Viewer
from emu324.showing.viewer.state import WINDOW_S, ViewState
from emu324.stored.summary import StreamSummary

CIF = np.zeros((432, 352), np.uint8)


@pytest.fixture
def controls():
    return Controls()


@pytest.fixture
def viewer(controls):
    with Viewer("caf\udce9.pcap", load_scenario("clean"), controls) as viewer:
        yield viewer


def with_client(work):
    async def run():
        async with asyncio.timeout(PATIENCE_S), aiohttp.ClientSession() as client:
            return await work(client)

    return asyncio.run(run())


def connect(client, viewer):
    return client.ws_connect(viewer.address + "live", origin=viewer.address.rstrip("/"))


async def next_of(kind, socket):
    while True:
        message = await socket.receive()
        if message.type == aiohttp.WSMsgType.TEXT and message.json()["type"] == kind:
            return message.json()
        if message.type == aiohttp.WSMsgType.BINARY and kind == "frame":
            return json.loads(message.data[4 : 4 + int.from_bytes(message.data[:4], "little")])


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("", {}, 200),
        ("viewer.js", {"Host": "localhost:8324"}, 200),
        ("", {"Host": "rebound.example"}, 403),
        ("", {"Host": "127.0.0.1.example"}, 403),
        ("", {"Origin": "http://elsewhere.example"}, 403),
        ("server.py", {}, 404),
    ],
)
def test_only_loopback_names_and_our_own_files_are_served(viewer, path, headers, status):
    async def fetch(client):
        async with client.get(viewer.address + path, headers=headers) as response:
            return response.status

    assert viewer.address.startswith("http://127.0.0.1:")
    assert with_client(fetch) == status


@pytest.mark.parametrize("origin", [None, "null", "http://elsewhere.example", "http://127.0.0.1:1"])
def test_another_page_cannot_connect(viewer, origin):
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        with_client(lambda client: client.ws_connect(viewer.address + "live", origin=origin))


def test_bad_control_messages_are_refused_and_change_nothing(viewer, controls):
    messages = [
        "not json",
        "[]",
        '{"type": "reboot"}',
        '{"type": "burst", "duration_ms": 1e9}',
        '{"type": "method", "name": "magic"}',
        '{"type": "channel", "key": "pattern", "value": 1}',
        *(
            f'{{"type": "channel", "key": "ber", "value": {value}}}'
            for value in ("2", "-1", "NaN", "null", "true", '"0.1"')
        ),
    ]

    async def send(client):
        async with connect(client, viewer) as socket:
            for message in messages:
                await socket.send_str(message)
                assert (await next_of("refusal", socket))["reason"]
            await socket.send_str(" " * 2000)
            return [message.type async for message in socket], socket.close_code

    assert with_client(send)[1] == aiohttp.WSCloseCode.MESSAGE_TOO_BIG
    assert not controls.pending


def test_browsers_share_the_settings_and_choose_their_own_stream(viewer):
    async def watch(client):
        async with connect(client, viewer) as one, connect(client, viewer) as other:
            await one.send_json({"type": "watch", "stream": "b-to-a"})
            await one.send_json({"type": "channel", "key": "loss", "value": 0.1})
            while (await next_of("state", other))["settings"]["loss"] != 0.1:
                pass
            for stream in ("b-to-a", "a-to-b", "b-to-a", "a-to-b"):
                viewer.listener(FrameShown(stream, 0, 0, 0, CIF))
            return [[(await next_of("frame", each))["stream"] for _ in range(2)][1] for each in (one, other)]

    assert with_client(watch) == ["b-to-a", "a-to-b"]


def test_the_number_of_browsers_is_bounded(viewer):
    async def crowd(client):
        return [await connect(client, viewer) for _ in range(MAX_BROWSERS + 1)]

    with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
        with_client(crowd)


def test_a_browser_that_stops_reading_holds_up_neither_another_nor_the_end(controls):
    threads = set(threading.enumerate())

    async def stall(client):
        with Viewer("a call", load_scenario("clean"), controls) as viewer:
            stalled, reading = await connect(client, viewer), await connect(client, viewer)
            # Far more than the sockets' buffers hold.
            for index in range(80):
                viewer.listener(FrameShown("a-to-b", index, 0, 0, CIF, CIF, baseline=CIF))
                assert (await next_of("frame", reading))["index"] == index
        return sum([message.type == aiohttp.WSMsgType.BINARY async for message in stalled])

    assert with_client(stall) < 80
    assert set(threading.enumerate()) <= threads


def test_being_watched_changes_nothing_in_a_call(viewer):
    scenario = load_scenario("urban").with_keys({"call.duration_s": 2, "call.one_way": True})
    alone, watched = (
        replace(run_call(scenario, **options).streams[0].video, receive_ms_p99=None)
        for options in ({}, {"listener": viewer.listener, "baseline": True})
    )
    assert watched == alone
    assert watched.late == 0


def test_the_measured_rate_and_the_plots_cover_only_the_recent_past(controls):
    state, sizes = ViewState(load_scenario("clean"), controls), []
    for report in range(1, 50 * WINDOW_S + 1):
        counts = ChannelCounts(bits=12_800 * report, bits_flipped=128 * report + 10**6)
        state.add(Progressed(report / 5, "media", report / 5, [StreamSummary("a-to-b", counts)]))
        if report % (10 * WINDOW_S) == 0:
            sizes.append(len(state.describe(None)["panels"]["charts"]))
    assert state.describe(None)["measured"] == {"ber": 0.01, "loss": 0}
    assert max(sizes) < 1.1 * min(sizes)
