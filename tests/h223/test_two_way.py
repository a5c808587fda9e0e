"""Two-way channels, and conflicts between the peer's channels and ours."""

import pytest
from support.wire_calls import of_type, sdus_of
from support.wire_peer import ScriptedPeer, al3, capability_set, generic, h263, names, video_channel

from h223 import events
from h223.control import messages
from h223.monitor import Monitor
from h223.retransmission import SELECTIVE_REJECT, information_pdu, supervisory_pdu
from h223.sdu import AL2_SEQUENCED, AL3_SEQUENCED
from h223.settings import EndpointSettings

BOTH_WAYS = video_channel(5, layer=al3(), back=("video", h263()))
CONFLICT = {"channel": 2, "cause": ("masterSlaveConflict", None)}
NO_MEDIA = "nullData", None


def picture(number):
    return b"\0\0\x80\x02" + bytes([number + 1] * 60)


def send_video(peer, number):
    return peer.feed(peer.framer.pdu(1, information_pdu(AL3_SEQUENCED, number, picture(number)), True))


def requests_of(answers):
    return [body for name, body in answers if name == "openLogicalChannel"]


def on_the_reverse(refusal_first=False):
    peer = ScriptedPeer()
    requests = peer.agree()
    if refusal_first:
        assert peer.tell("openLogicalChannelReject", CONFLICT) == []
    answers = peer.open(BOTH_WAYS)
    assert answers[0] == ("openLogicalChannelAck", {"channel": 5, "reverse": {"channel": 3}})
    peer.tell("openLogicalChannelReject", CONFLICT)
    return peer.grant([request for request in requests if request[1].get("channel") != 2] + answers)


@pytest.mark.parametrize("refusal_first", [False, True])
def test_as_slave_our_video_goes_on_the_reverse_of_the_masters_channel(refusal_first):
    peer = on_the_reverse(refusal_first)
    assert of_type(peer.events, events.SetupCompleted)
    assert (peer.sending("video").channel.number, peer.sending("video").channel.layer) == (3, AL3_SEQUENCED)
    for number in range(20):
        assert peer.endpoint.send_audio(bytes(24)) and peer.endpoint.send_video(picture(number))
        peer.run(1)
    peer.heard += peer.monitor.flush(peer.now_s)
    assert [sdu.payload for sdu in sdus_of(peer.heard, 3)] == [picture(number) for number in range(20)]


def test_a_monitor_learns_the_reverse_from_the_other_direction():
    peer, forward, back = on_the_reverse(), Monitor(2), Monitor(2)
    back.opposite = forward
    script = ScriptedPeer(endpoint=forward_only(forward))
    script.open(BOTH_WAYS)
    peer.endpoint.send_video(picture(0))
    peer.run()
    assert [sdu.payload for sdu in sdus_of(back.receive(peer.line, 0.0), 3)] == [picture(0)]
    assert (back.channels[3].codec, back.channels[3].inferred) == ("h263", False)


def forward_only(monitor):
    """Lets a monitor stand where the scripted peer expects an endpoint."""
    monitor.transmit = lambda octets, now_s: bytes(octets)
    return monitor


def test_both_directions_retransmit_on_one_two_way_channel():
    peer = on_the_reverse()
    long_sdu = picture(0) + bytes(range(256)) * 2
    peer.endpoint.send_video(long_sdu)
    peer.run(1)
    send_video(peer, 1)
    peer.feed(peer.framer.pdu(1, supervisory_pdu(AL3_SEQUENCED, 0, SELECTIVE_REJECT), True))
    send_video(peer, 0)
    peer.run(8)
    assert [sdu.payload for sdu in sdus_of(peer.events, 5)] == [picture(0), picture(1)]
    assert supervisory_pdu(AL3_SEQUENCED, 0, SELECTIVE_REJECT) in peer.line
    assert peer.line.count(picture(0)) == 2
    peer.monitor.flush(peer.now_s)
    assert peer.monitor.counts.channels[3].crc_failed == 0


def test_our_video_stops_with_the_channel_that_carried_it_and_returns_with_the_next():
    peer = on_the_reverse()
    peer.tell("closeLogicalChannel", {"channel": 5, "source": ("user", None)})
    assert not peer.endpoint.send_video(picture(0))
    assert [each.media for each in of_type(peer.events, events.MediumUnavailable)] == ["video"]
    peer.grant(peer.open(video_channel(6)))
    assert peer.sending("video").channel.number == 2
    assert peer.endpoint.send_video(picture(0))


def test_as_master_we_refuse_a_conflicting_channel_and_take_one_that_is_not():
    peer = ScriptedPeer().connect(role="master")
    assert peer.open(BOTH_WAYS) == [("openLogicalChannelReject", CONFLICT | {"channel": 5})]
    assert names(peer.open(video_channel(6, layer=al3(), back=NO_MEDIA)))[0] == "openLogicalChannelAck"
    assert peer.endpoint.send_video(picture(0))


@pytest.mark.parametrize(
    "back", [generic("h264", 15), generic("mpeg4", 8, config=b"not ours")], ids=["codec", "config"]
)
def test_a_reverse_that_we_cannot_send_is_answered_with_a_channel_of_our_own(back):
    peer = ScriptedPeer(EndpointSettings(send_video=("mpeg4",), video_configs={"mpeg4": b"ours"}))
    peer.grant(peer.agree(capability_set(generic("mpeg4", 8)))[::2])
    answers = peer.open(video_channel(9, layer=al3(), back=("video", back)))
    assert answers[0][1]["cause"][0] == "unsuitableReverseParameters"
    (request,) = requests_of(answers)
    assert request["reverse"]["dataType"] == ("video", h263())
    peer.tell("openLogicalChannelReject", CONFLICT)
    send_video(peer.grant(answers), 0)
    assert of_type(peer.events, events.SetupCompleted)
    assert [sdu.payload for sdu in sdus_of(peer.events, 9)] == [picture(0)]


def test_after_a_conflict_we_try_once_more_in_the_masters_codec_and_one_way():
    peer = ScriptedPeer(EndpointSettings(send_video=("mpeg4", "h263"), video_layer=AL3_SEQUENCED))
    peer.agree(capability_set(h263(), generic("mpeg4", 8)))
    peer.open(video_channel(5))
    (request,) = requests_of(peer.tell("openLogicalChannelReject", CONFLICT))
    assert (request["forward"]["dataType"][1][0], "reverse" in request) == ("h263", False)
    for _ in range(2):
        peer.tell("openLogicalChannelReject", CONFLICT)
    assert of_type(peer.events, events.SetupFailed)[0].reason == "the peer refused mpeg4: masterSlaveConflict"


def test_a_refused_layer_gives_way_to_al2():
    peer = ScriptedPeer(EndpointSettings(video_layer=AL3_SEQUENCED))
    requests = peer.agree()
    refusal = {"channel": 2, "cause": ("dataTypeALCombinationNotSupported", None)}
    peer.grant(peer.tell("openLogicalChannelReject", refusal) + requests[::2])
    assert peer.sending("video").channel.layer == AL2_SEQUENCED


@pytest.mark.parametrize(
    ("channel", "waits"),
    [
        (video_channel(5, layer=al3(0), back=NO_MEDIA), False),
        (video_channel(5, layer=al3()), False),
        (video_channel(5, layer=al3(), back=NO_MEDIA), True),
    ],
    ids=["no send buffer", "one way", "able to resend"],
)
@pytest.mark.parametrize("listener", ["endpoint", "monitor"])
def test_video_waits_only_for_a_sender_that_can_resend(channel, waits, listener):
    peer = ScriptedPeer(endpoint=forward_only(Monitor(2)) if listener == "monitor" else None)
    peer.open(channel)
    send_video(peer, 0)
    assert bool(sdus_of(send_video(peer, 2), 5)) != waits


def test_a_recorded_opencore_master_is_given_our_video(shared):
    recorded = (shared / "cases/dumps/opencore_al3_two_way_as_master.h223").read_bytes()
    peer = ScriptedPeer(EndpointSettings(send_audio=("amr",)))
    peer.feed(recorded)
    assert messages.encode("openLogicalChannelReject", CONFLICT).octets in recorded
    assert of_type(peer.events, events.SetupCompleted)
    assert (peer.sending("video").channel.number, len(sdus_of(peer.events, 7))) == (3, 23)
