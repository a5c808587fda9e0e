"""One terminal against a peer that is not as obliging as ours, on a line that takes no real time."""

import asyncio
import gc
import re
from contextlib import asynccontextmanager
from fractions import Fraction

import numpy as np
import pytest
from rich.console import Console
from support.calls import CACHE, short
from support.wire_calls import of_type
from support.wire_peer import AMR, G723, capability_set, generic, h263

from channel.blocks import BLOCK_S, Block
from channel.line import ChannelCounts
from channel.sip.outcome import Signalling
from codec.media.writers import Y4mWriter
from emu324 import run_replay
from emu324.call.echo import EchoSender
from emu324.call.live import Pacer
from emu324.call.options import RunOptions
from emu324.call.peer_source import open_peer_source
from emu324.call.sender import Sender
from emu324.call.terminal import Terminal
from emu324.device import roles
from emu324.device.call import DeviceCall
from emu324.metrics.stream import StreamMeter
from emu324.showing.console.tables import print_summary
from h223 import events
from h223.alignment import mirror
from h223.control import capabilities, messages
from h223.sdu import SduReceived
from receiver.direction import Receiver


class Peer:
    """Another of our terminals, which a test may interfere with before each block."""

    signalling, is_circuit = Signalling(was_up=True), False
    closed = peer_hung_up = is_held = is_sip = False

    def __init__(self, keys=None, meddle=lambda peer: None, carry=lambda peer, block: block, echo=False):
        scenario = short({"call.duration_s": 20} | (keys or {}))
        self.meter = StreamMeter("peer", Receiver(scenario.receiver.settings))
        sender = EchoSender(scenario, CACHE, self.meter.receiver) if echo else Sender(scenario, CACHE)
        self.terminal = Terminal(scenario, 99, sender, self.meter)
        self.events, self.now_s = [], 0.0
        self._meddle, self._carry = meddle, carry
        handle = self.meter.receiver.handle
        self.meter.receiver.handle = lambda happened, now_s: (
            self.events.extend(happened),
            handle(happened, now_s),
        )

    def at(self, time_s):
        return abs(self.now_s - time_s) < BLOCK_S / 2

    def say(self, name, body):
        self.terminal.endpoint._send(name, body)

    def video_bitrate(self, start_s, stop_s):
        return (
            8
            * sum(octets for time_s, octets in self._video if start_s <= time_s < stop_s)
            / (stop_s - start_s)
        )

    @property
    def video(self):
        return self.terminal.summarise(self.now_s, ChannelCounts()).video

    @asynccontextmanager
    async def open(self, **_):
        yield self

    async def connected(self):
        self._video = []

    def send(self, octets, number=None):
        before = len(self.events)
        self.terminal.receive([Block(0, octets, self.now_s)], self.now_s)
        sdus = of_type(self.events[before:], SduReceived)
        self._video += [(self.now_s, len(sdu.payload)) for sdu in sdus if sdu.channel == 2]

    def receive(self, now_s):
        self.now_s = now_s
        self._meddle(self)
        block = self._carry(self, self.terminal.transmit(now_s))
        return [] if block is None else [Block(0, block, now_s)]


@pytest.fixture
def call(monkeypatch):
    async def at_once(pacer, bearer_s):
        pass

    def call(peer, keys=None, options=None, **role):
        scenario = short({"call.duration_s": 1} | (keys or {}))
        with DeviceCall(scenario, roles.Role(**role), options or RunOptions(), answers=True) as held:
            asyncio.run(held.hold(peer))
            return held.finish("tcp://5", "")

    monkeypatch.setattr(roles.secrets, "randbits", lambda bits: 7)
    monkeypatch.setattr(Pacer, "wait_until", at_once)
    return call


@pytest.fixture
def declaring(monkeypatch):
    """Gives the peer, whose seed is 99, another capability set."""
    usual = capabilities.capability_set
    return lambda body: monkeypatch.setattr(
        capabilities,
        "capability_set",
        lambda settings, n: body if settings.seed == 99 else usual(settings, n),
    )


def printed(summary):
    console = Console(width=200)
    with console.capture() as capture:
        print_summary(console, summary)
    return capture.get() + (summary.fault or "")


@pytest.mark.parametrize("duration_s", [1.5, 8])
@pytest.mark.parametrize("filler", [None, b"\xff" * 160], ids=["no packets", "a gateway's filler"])
def test_a_peer_that_vanishes_fails_the_call_and_counts_as_loss(call, filler, duration_s):
    peer = Peer(carry=lambda peer, block: block if peer.now_s < 1 else filler)
    summary = call(peer, {"call.duration_s": duration_s, "call.silence_timeout_s": 2})
    (stream,) = summary.streams
    assert summary.status == "failed"
    assert re.fullmatch(r"the peer vanished after 1\.[01] s, without hanging up", summary.failure)
    assert stream.audio.loss > 0.7
    assert (stream.channel.blocks_lost > 100) == (filler is None)
    assert summary.call_s < 1 and summary.bearer_s < 4.2


def test_a_connection_that_closes_in_mid_call_fails_it(call):
    assert "vanished" in call(Peer(meddle=lambda peer: setattr(peer, "closed", peer.now_s > 0.6))).failure


def test_an_outage_or_a_hold_is_not_a_vanishing(call):
    def hold(peer):
        peer.is_held = 1.5 < peer.now_s < 3

    peer = Peer(
        meddle=hold, carry=lambda peer, block: None if peer.is_held or 0.5 < peer.now_s < 1.2 else block
    )
    assert call(peer, {"call.duration_s": 2.5, "call.silence_timeout_s": 1}).status == "completed"


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("hangs_up", ["peer", "we"])
def test_the_picture_that_hanging_up_cuts_off_is_no_damage(call, hangs_up, level):
    """The peer stops in the middle of a key picture."""

    def meddle(peer):
        endpoint = peer.terminal.endpoint
        if hangs_up == "peer" and peer.at(2.3):
            endpoint.hang_up(peer.now_s)
        if peer.at(2.3):
            assert endpoint.queued_video_octets > 200
            endpoint._mux.stop_video()
            peer.terminal.sender = None

    summary = call(Peer({"h223.level": level}, meddle), {"call.duration_s": 1.2 if hangs_up == "we" else 5})
    video, sdus = summary.streams[0].video, summary.streams[0].sdus
    assert (summary.status, video.macroblocks_concealed, sdus.crc_failed) == ("completed", 0, 0)
    assert video.pictures >= 28


def test_nor_is_it_in_the_replay_of_a_handsets_call(shared):
    streams = run_replay(shared / "captures/tcp.pcap").streams
    assert [stream.video.macroblocks_concealed for stream in streams] == [0] * 4


def test_a_refusal_is_not_called_silence_and_the_peer_is_told(call, declaring):
    declaring(capability_set(h263()))
    peer = Peer()
    summary = call(peer, {"video.codec": "h264"})
    assert "the peer cannot receive h264" in summary.failure
    assert "nothing was received" not in printed(summary)
    assert peer.terminal.peer_hung_up


def test_the_wrong_bit_order_gets_a_hint(call):
    summary = call(Peer(carry=lambda peer, block: mirror(block)))
    assert summary.failure.endswith("opposite bit order; give the address ?order=mirrored")
    assert "nothing was received" not in printed(summary)


def test_an_amr_only_peer_gets_amr(call, declaring, amr_library):
    declaring(capability_set(audio=[AMR]))
    peer = Peer()
    assert call(peer, {"audio.codec": "g723"}).notes == ["to suit the peer, sound was sent as amr"]
    assert len([sdu for sdu in of_type(peer.events, SduReceived) if sdu.channel == 1]) == 50


def test_without_an_encoder_for_the_peers_sound_we_say_so(call, declaring, no_amr_library):
    declaring(capability_set(audio=[AMR]))
    summary = call(Peer())
    assert summary.status == "completed"
    assert "no sound was sent: the peer cannot receive g723; it offers amr, h263" in printed(summary)


@pytest.mark.parametrize(
    ("codec", "capability"),
    [("h263", h263(300, qcif=3)), ("mpeg4", generic("mpeg4", 8, 300)), ("h264", generic("h264", 15, 300))],
)
def test_the_encoder_keeps_to_the_peers_limits(call, declaring, codec, capability):
    declaring(capability_set(capability))
    peer = Peer()
    call(peer, {"video.codec": codec, "video.size": "cif", "video.fps": 25, "call.duration_s": 2})
    assert (peer.video.width, peer.video.macroblocks_concealed) == (176, 0)
    assert 15 <= peer.video.pictures <= (20 if codec == "h263" else 30)
    assert 15_000 < peer.video_bitrate(0, 2.7) <= 30_000
    if codec == "h264":
        request = [
            each for each in of_type(peer.events, events.MessageReceived) if "h264, al2" in each.detail
        ]
        body = next(messages.decode(request[0].octets)).body["forward"]["dataType"][1][1]
        assert body["collapsing"][1]["value"][1] == 15


def test_a_new_capability_set_changes_the_frame_rate_in_mid_call(call):
    def meddle(peer):
        if peer.at(1):
            peer.say("terminalCapabilitySet", capability_set(h263(qcif=6), audio=[AMR, G723]))

    peer = Peer(meddle=meddle)
    summary = call(peer, {"call.duration_s": 3})
    stream = peer.terminal.summarise(peer.now_s, ChannelCounts())
    sdus, video = stream.sdus, stream.video
    assert (sdus.missing, video.macroblocks_concealed) == (0, 0)
    assert 20 <= video.pictures <= 24
    assert "video was sent as h263 176x144 at 5 frames/s" in summary.notes[-1]


def test_under_flow_control_the_encoder_gives_way_and_resumes_with_a_whole_picture(call):
    def meddle(peer):
        for time_s, restriction in (
            (1, ("maximumBitRate", 200)),
            (4, ("maximumBitRate", 0)),
            (5, ("noRestriction", None)),
        ):
            if peer.at(time_s):
                peer.say("flowControlCommand", {"scope": ("channel", 2), "restriction": restriction})

    peer = Peer(meddle=meddle)
    summary = call(peer, {"call.duration_s": 6, "video.keyframe_interval_s": 0})
    assert 14_000 < peer.video_bitrate(1.2, 4) <= 20_500
    assert peer.video_bitrate(4.2, 5) == 0
    assert peer.video_bitrate(5.1, 6) > 40_000
    assert len(summary.notes) == 3


def kinds(summary, *severities):
    return {each.kind for each in summary.findings if each.severity in severities}


def test_our_refusal_is_what_the_finding_says_even_on_a_line_that_we_spoil(call, declaring):
    declaring(capability_set(h263()))
    summary = call(Peer(), {"video.codec": "mpeg4", "channel.ber": 2e-4}, impair=True)
    (error,) = [each for each in summary.findings if each.severity == "error"]
    assert "cannot receive mpeg4" in error.text and "on purpose" not in summary.failure


def test_the_errors_and_the_delay_that_we_add_reach_both_ends_and_are_not_held_against_the_peer(call):
    peer = Peer({"call.feedback": True})
    keys = {"channel.ber": 1e-3, "channel.loss": "5%", "channel.delay_ms": 300, "channel.jitter_ms": 150}
    summary = call(peer, keys | {"call.duration_s": 4, "call.feedback": True}, impair=True)
    assert summary.status == "completed" and summary.round_trip_ms >= 600
    assert summary.streams[0].sdus.crc_failed > 20 and peer.video.macroblocks_concealed
    assert all(each.bits_flipped > 200 and each.blocks_lost for each in summary.added.values())
    assert all(each.severity == "note" and each.fault_of == "ours" for each in summary.findings)


def test_the_peers_own_bit_errors_are_still_found(call):
    peer = Peer(carry=lambda peer, block: block[:80] + bytes([block[80] ^ (peer.now_s > 1)]) + block[81:])
    assert "bit-errors" in kinds(call(peer, {"channel.loss": "3%"}, impair=True), "warning")


def test_an_outage_that_we_make_is_no_vanishing_and_does_not_hide_a_hang_up(call):
    peer = Peer(meddle=lambda peer: peer.at(3.5) and peer.terminal.endpoint.hang_up(peer.now_s))
    keys = {
        "channel.timeline": [{"at_s": 1, "duration_s": 1.3, "loss": 1}, {"at_s": 3.4, "loss": 1}],
        "call.silence_timeout_s": 1,
        "call.duration_s": 9,
    }
    summary = call(peer, keys, impair=True)
    assert (summary.status, summary.ended_by) == ("completed", "peer")
    assert 3.5 < summary.bearer_s < 5 and not kinds(summary, "error", "warning")


def test_a_set_up_that_our_channel_ruins_says_so(call):
    summary = call(Peer(), {"channel.loss": 1, "call.setup_timeout_s": 4}, impair=True)
    assert summary.failure.endswith("we had dropped 100.0% of the blocks on purpose")
    assert not kinds(summary, "error", "warning")


def test_a_light_call_counts_what_a_full_one_does_and_asks_for_pictures_after_loss(call):
    keys = {"channel.timeline": [{"at_s": 1, "duration_s": 0.1, "loss": 1}], "call.feedback": True}
    full, light = (call(Peer(), keys, impair=True, light=is_light).streams[0] for is_light in (False, True))
    assert abs(light.video.pictures - full.video.pictures) <= 2 and 1 <= light.video.intra_requests <= 2
    assert abs(light.sdus.missing - full.sdus.missing) <= 1 < light.sdus.missing
    assert light.sdus.received == pytest.approx(full.sdus.received, rel=0.1)
    assert light.audio.missing == full.audio.missing > 0
    assert light.video.frames == 0 < full.video.frames


def test_the_viewers_controls_steer_both_directions(call):
    options = RunOptions()
    peer = Peer(meddle=lambda peer: peer.at(0.5) and options.controls.fire_burst(40))
    summary = call(peer, {"call.duration_s": 0.5}, options, impair=True, light=True)
    assert summary.interventions == 1
    assert all(1100 < each.bits_flipped < 1460 for each in summary.added.values())


def test_our_errors_are_no_excuse_for_a_peer_that_vanishes(call):
    peer = Peer(carry=lambda peer, block: block if peer.now_s < 1.2 else None)
    keys = {"channel.loss": "3%", "call.silence_timeout_s": 2, "call.duration_s": 5}
    summary = call(peer, keys, impair=True, light=True)
    assert summary.failure.endswith("without hanging up") and "no-hang-up" in kinds(summary, "warning")


def dropping(count, nth=1, target="picture"):
    return {"faults": [{"side": "b", "action": "drop", "target": target, "nth": nth, "count": count}]}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (dropping(1, target="key-picture"), "the pictures were not recognised"),
        (dropping(1000), "no picture came"),
        ({"channel.b_to_a.timeline": [{"at_s": 0.3, "duration_s": 9, "loss": 1}]}, "no picture came"),
    ],
)
def test_an_echo_is_not_blamed_for_pictures_that_we_spoilt(call, keys, words):
    keys = {"call.silence_timeout_s": 30, "call.feedback": False} | keys
    peer = Peer({"call.feedback": False}, echo=True)
    video = call(peer, keys, impair=True, peer_source="same").streams[0].video
    assert not video.is_other_source and video.unscored == video.excused
    assert video.excused.startswith(f"{words}, and that says nothing of the device")


@pytest.mark.parametrize("keys", [{}, dropping(3, nth=5)])
def test_other_pictures_stand_if_our_first_key_picture_left_whole(call, keys, tmp_path):
    stripes = np.tile(np.arange(176, dtype=np.uint8) // 8 % 2 * 150 + 40, (216, 1))
    with Y4mWriter(tmp_path / "stripes.y4m", Fraction(15)) as writer:
        writer.write(stripes)
    peer = Peer({"video.source": str(tmp_path / "stripes.y4m")})
    video = call(peer, keys, impair=True, peer_source="same").streams[0].video
    assert video.is_other_source and video.excused is None


@pytest.mark.parametrize("peer_sends", [True, False])
def test_no_picture_is_excused_only_if_our_channel_lost_some(call, peer_sends):
    fault = {"action": "delay", "delay_ms": 200} if peer_sends else {"action": "drop", "count": 1000}
    peer = Peer({"faults": [fault | {"side": "both", "target": "picture", "nth": 1}]})
    keys = {"channel.a_to_b.timeline": [{"at_s": 0.3, "duration_s": 9, "loss": 1}]}
    video = call(peer, keys, impair=True).streams[0].video
    assert not video.pictures and (video.excused is not None) == peer_sends


def test_a_running_call_leaves_no_cycles_whose_collection_would_stall_the_others(call):
    found = []
    peer = Peer(meddle=lambda peer: (peer.at(0.6) or peer.at(2)) and found.append(gc.collect()))
    gc.disable()
    try:
        call(peer, {"call.duration_s": 2, "channel.loss": 0.02}, impair=True, peer_source="same")
    finally:
        gc.enable()
    assert found[1] < 20


@pytest.mark.parametrize(("outage_at_s", "is_frozen"), [(1.9, True), (2.6, False)])
def test_a_file_s_last_pictures_count_though_our_channel_lost_them(call, outage_at_s, is_frozen, tmp_path):
    with Y4mWriter(path := tmp_path / "scene.y4m", Fraction(15)) as writer:
        for index in range(60, 120):
            writer.write(open_peer_source(short({"call.duration_s": 7}), "same").pictures.frame(index))
    outage = {"at_s": outage_at_s, "duration_s": 0.6, "loss": 1}
    keys = {"call.duration_s": 2.5, "channel.a_to_b.timeline": [outage]}
    peer = Peer({"call.duration_s": 2, "video.source": str(path)})
    video = call(peer, keys, impair=True, peer_source=str(path)).streams[0].video
    assert (video.frames, video.freeze_s > 0) == (30, is_frozen)
