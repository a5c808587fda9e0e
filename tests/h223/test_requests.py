"""Each thing that a peer may ask of us is done, or refused as H.245 says."""

import pytest
from support.wire_calls import BLOCK_S, of_type, sdus_of
from support.wire_demux import Demultiplexer
from support.wire_peer import AMR, G723, ScriptedPeer, al3, capability_set, generic, h263, names

from h223 import events
from h223.control import ladder, messages
from h223.control.capabilities import capability_set as our_capability_set
from h223.control.capabilities import video_type
from h223.control.peer import PeerCapabilities
from h223.formats import VideoFormat
from h223.sdu import AL3_SEQUENCED
from h223.settings import EndpointSettings

QCIF, CIF, SQCIF = (176, 144), (352, 288), (128, 96)
SDU = b"\0\0\x80\x02" + bytes(range(1, 97))
CLOSE_AND_OPEN = ["closeLogicalChannel", "openLogicalChannel"]


def h263_mode(size="qcif", rate=480, annexes=b"\0", **more):
    mode = "h263", {"resolution": (size, None), "bitRate": rate, "annexes": (annexes, 4)}
    return {"type": ("video", mode), **more}


def flow(rate, scope=("channel", 2)):
    return {
        "scope": scope,
        "restriction": ("noRestriction", None) if rate is None else ("maximumBitRate", rate),
    }


def bitrates(peer, seconds=2):
    """Of the sound and video on the line, when there is plenty of both to send."""
    peer.heard.clear()
    for block in range(round(seconds / BLOCK_S)):
        if block % 3:
            peer.endpoint.send_audio(bytes(24))
        if peer.endpoint.queued_video_octets < 300:
            peer.endpoint.send_video(SDU)
            peer.endpoint.send_video(SDU)
        peer.run(1)
    return [8 * sum(len(sdu.payload) for sdu in sdus_of(peer.heard, number)) / seconds for number in (1, 2)]


@pytest.mark.parametrize(
    ("ours", "theirs", "agreed"),
    [
        ({"picture_size": CIF, "frame_rate": 25}, h263(350, qcif=2), (QCIF, 15, 35_000)),
        ({"picture_size": CIF}, h263(640, qcif=1, cif=4), (CIF, 7.5, 48_000)),
        ({"picture_size": SQCIF}, h263(640, qcif=1), (QCIF, 15, 48_000)),
        ({}, h263(640, sqcif=3), (SQCIF, 10, 48_000)),
        (
            {"send_video": ("mpeg4",), "picture_size": CIF, "frame_rate": 30},
            generic("mpeg4", 8),
            (QCIF, 15, 48_000),
        ),
        ({"send_video": ("mpeg4",), "video_bitrate": 200_000}, generic("mpeg4", 2), (QCIF, 15, 128_000)),
        ({"send_video": ("h264",), "frame_rate": 25}, generic("h264", 15, rate=400), (QCIF, 15, 40_000)),
        ({"send_video": ("h264",), "picture_size": CIF}, generic("h264", 22), (CIF, 3000 / 396, 48_000)),
    ],
)
def test_video_keeps_to_the_peers_sizes_frame_interval_and_bit_rate(ours, theirs, agreed):
    peer = ScriptedPeer(EndpointSettings(**ours))
    requests = peer.agree(capability_set(theirs))
    video = peer.grant(requests).sending("video").video
    assert (video.size, video.frame_rate, video.bitrate) == agreed
    asked = requests[1][1]["forward"]["dataType"][1][1]
    assert asked["maxBitRate"] == agreed[2] // 100
    assert all(asked[size] == theirs[1][size] for size in ("sqcif", "qcif", "cif") if size in asked)


def test_video_that_cannot_be_fitted_fails_with_the_peers_limits_and_ends_the_session():
    peer = ScriptedPeer()
    assert names(peer.agree(capability_set(h263(640, cif4=1))))[-1] == "endSessionCommand"
    (failure,) = of_type(peer.events, events.SetupFailed)
    assert failure.reason == "the peer takes h263 only as other sizes, 64 kbit/s"


def test_a_set_up_that_times_out_ends_the_session():
    peer = ScriptedPeer(EndpointSettings(setup_timeout_s=0.2))
    peer.run(20)
    assert of_type(peer.heard, events.SessionEnded)


@pytest.mark.parametrize(
    ("codec", "config", "size", "rate", "level"),
    [
        ("mpeg4", "000001b001", QCIF, 15, 1),
        ("mpeg4", "000001b008", QCIF, 15, 8),
        ("mpeg4", "000001b001", CIF, 15, 2),
        ("mpeg4", "", QCIF, 15, 8),
        ("h264", "000000016742c00b", QCIF, 15, 22),
        ("h264", "000000016742d00b", QCIF, 15, 19),
        ("h264", "000000016742c01e", QCIF, 15, 64),
        ("h264", "", QCIF, 25, 22),
    ],
)
def test_the_level_signalled_is_the_streams(codec, config, size, rate, level):
    _, body = video_type(VideoFormat(codec, size, rate, 48_000, bytes.fromhex(config)))
    parameters = {
        each["identifier"][1]: each["value"][1] for each in body.get("collapsing") or body["nonCollapsing"]
    }
    assert parameters[0 if codec == "mpeg4" else 42] == level


def test_what_we_send_comes_first_in_our_capabilities():
    settings = EndpointSettings(send_video=("h264",), send_audio=("g723",))
    assert PeerCapabilities.read(our_capability_set(settings, 1)).codecs[:4] == (
        "g723",
        "amr",
        "h264",
        "h263",
    )


def test_an_entry_that_no_descriptor_names_is_not_used():
    body = capability_set(h263(), generic("mpeg4", 8))
    body["descriptors"][0]["simultaneous"].pop()
    assert PeerCapabilities.read(body).codecs == ("g723", "h263")


def test_sound_falls_back_to_a_codec_that_the_peer_takes_or_is_reported():
    both = ScriptedPeer(EndpointSettings(send_audio=("g723", "amr"))).connect(capability_set(audio=[AMR]))
    assert both.sending("audio").channel.codec == "amr"
    (silent,) = of_type(ScriptedPeer().connect(capability_set(audio=[AMR])).events, events.MediumUnavailable)
    assert (silent.media, silent.reason) == ("audio", "the peer cannot receive g723; it offers amr, h263")


def test_a_new_capability_set_reopens_only_what_it_no_longer_allows():
    peer = ScriptedPeer(EndpointSettings(send_audio=("g723", "amr"))).connect()
    assert names(peer.tell("terminalCapabilitySet", capability_set())) == ["terminalCapabilitySetAck"]
    for change, media in (
        (capability_set(h263(200, qcif=3)), "video"),
        (capability_set(audio=[AMR]), "audio"),
    ):
        answers = peer.tell("terminalCapabilitySet", change)
        assert names(answers)[1:3] == CLOSE_AND_OPEN
        assert of_type(peer.grant(answers).events, events.ChannelOpened)[-1].channel.media == media
    assert (peer.sending("video").video.frame_rate, peer.sending("audio").channel.codec) == (10, "amr")


def test_an_empty_capability_set_pauses_us_until_the_next():
    peer = ScriptedPeer().connect()
    answers = peer.tell("terminalCapabilitySet", {"sequenceNumber": 2, "protocol": "0.0.8.245.0.7"})
    assert names(answers)[1:] == ["closeLogicalChannel"] * 2
    assert bitrates(peer, 0.2) == [0, 0]
    assert all(bitrates(peer.grant(peer.tell("terminalCapabilitySet", capability_set())), 0.2))


@pytest.mark.parametrize(
    ("modes", "outcome", "then"),
    [
        ([[h263_mode()]], "willTransmitMostPreferredMode", []),
        ([[h263_mode(annexes=b"\x80")], [h263_mode()]], "willTransmitLessPreferredMode", []),
        ([[h263_mode("sqcif", 200)]], "willTransmitMostPreferredMode", CLOSE_AND_OPEN),
        ([[{"type": ("audio", AMR[1])}, h263_mode()]], "willTransmitMostPreferredMode", CLOSE_AND_OPEN),
        ([[{"type": ("video", generic("mpeg4", 8))}]], "modeUnavailable", []),
        ([[{"type": ("audio", ("g729", None))}, h263_mode()]], "modeUnavailable", []),
    ],
)
def test_a_mode_request_is_met_or_refused(modes, outcome, then):
    peer = ScriptedPeer(EndpointSettings(send_audio=("g723", "amr"))).connect(
        capability_set(audio=[G723, AMR])
    )
    (_, answer), *others = peer.tell("requestMode", {"sequenceNumber": 7, "modes": modes})
    assert (answer["sequenceNumber"], (answer.get("response") or answer["cause"])[0]) == (7, outcome)
    assert names(others)[:2] == then


def test_a_mode_sets_the_size_the_rate_and_the_layer():
    peer = ScriptedPeer().connect(capability_set(h263(640, sqcif=3, qcif=1)))
    request = {"sequenceNumber": 1, "modes": [[h263_mode("sqcif", 200, h223=al3())]]}
    opened = peer.grant(peer.tell("requestMode", request)).sending("video")
    assert (opened.video, opened.channel.layer) == (VideoFormat("h263", SQCIF, 10, 20_000), AL3_SEQUENCED)


@pytest.mark.parametrize(
    ("command", "audio", "video"),
    [
        (flow(200), 6400, 20_000),
        (flow(0), 6400, 0),
        (flow(300, ("wholeMultiplex", None)), 6400, 23_600),
        (flow(0, ("wholeMultiplex", None)), 0, 0),
        (flow(40, ("channel", 1)), 0, 59_000),
    ],
)
def test_flow_control_holds_on_the_line_until_it_is_lifted(command, audio, video):
    peer = ScriptedPeer().connect()
    assert peer.tell("flowControlCommand", command) == [("flowControlIndication", command)]
    assert bitrates(peer) == pytest.approx([audio, video], rel=0.06)
    peer.tell("flowControlCommand", flow(None, command["scope"]))
    assert bitrates(peer, 1) == pytest.approx([6400, 52_000], rel=0.06)


def test_a_rate_request_is_granted_for_our_channels_only():
    peer, request = ScriptedPeer().connect(), {"sequenceNumber": 3, "channel": 2, "maximumBitRate": 160}
    assert peer.tell("logicalChannelRateRequest", request) == [("logicalChannelRateAcknowledge", request)]
    assert peer.endpoint.video_bitrate_limit == 16_000
    assert names(peer.tell("logicalChannelRateRequest", request | {"channel": 8})) == [
        "logicalChannelRateReject"
    ]


def test_pdus_keep_to_the_size_that_the_peer_commands():
    peer = ScriptedPeer().connect()
    assert peer.tell("miscellaneousCommand", {"channel": 65_535, "type": ("maxH223MUXPDUsize", 40)}) == []
    sizes, start = [], len(peer.line)
    assert bitrates(peer, 0.5)[1] > 40_000
    recorder = Demultiplexer()
    recorder.deframer.__init__(PayloadSizes(sizes), recorder.counts)
    recorder.feed(peer.line[start:])
    assert 30 < max(sizes) <= 37


class PayloadSizes:
    def __init__(self, sizes):
        self.payload = lambda entry, octets, *_: sizes.append(len(octets))
        self.close = self.tail = lambda *_: None


def test_a_request_to_close_is_served_by_its_reason():
    peer = ScriptedPeer().connect()
    answers = peer.tell("requestChannelClose", {"channel": 2, "reason": ("reopen", None)})
    assert names(answers) == ["requestChannelCloseAck", *CLOSE_AND_OPEN]
    assert answers[1][1]["reason"] == ("reopen", None)
    assert peer.grant(answers).endpoint.send_video(SDU)
    peer.tell("requestChannelClose", {"channel": 2, "reason": ("reservationFailure", None)})
    assert "reservationFailure" in of_type(peer.events, events.MediumUnavailable)[0].reason
    assert names(peer.tell("terminalCapabilitySet", capability_set())) == ["terminalCapabilitySetAck"]
    assert names(peer.tell("requestChannelClose", {"channel": 2})) == ["requestChannelCloseReject"]


def test_entries_are_sent_again_on_request_and_those_that_we_lack_are_refused():
    ack, entries, refusal = ScriptedPeer().connect().tell("requestMultiplexEntry", {"entries": [2, 9]})
    assert (ack[1]["entries"], entries[1]["descriptors"][0]["entry"], refusal[1]["entries"]) == ([2], 2, [9])


def test_a_refused_entry_fails_set_up_by_name():
    peer = ScriptedPeer()
    peer.agree()
    rejections = [{"entry": 2, "cause": ("descriptorTooComplex", None)}]
    peer.tell("multiplexEntrySendReject", {"sequenceNumber": 1, "rejections": rejections})
    assert (
        of_type(peer.events, events.SetupFailed)[0].reason == "the peer refused entry 2: descriptorTooComplex"
    )


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        (
            "miscellaneousCommand",
            {"channel": 2, "type": ("videoTemporalSpatialTradeOff", 9)},
            "unknownFunction",
        ),
        ("miscellaneousCommand", {"channel": 2, "type": ("multipointModeCommand", None)}, "unknownFunction"),
        ("flowControlCommand", flow(0, ("channel", 40)), "semanticError"),
    ],
)
def test_a_command_that_we_do_not_obey_is_refused(name, body, cause):
    ((answer, refusal),) = ScriptedPeer().connect().tell(name, body)
    assert (answer, refusal["cause"][0]) == ("functionNotSupported", cause)


# The vectors from here on were encoded from the whole H.245 module.
@pytest.mark.parametrize(
    ("octets", "name", "detail"),
    [
        ("27000100", "requestModeAck", "willTransmitMostPreferredMode"),
        ("27800140", "requestModeReject", "requestDenied"),
        ("26808040", "requestMultiplexEntryReject", "entries 3, 3: unspecifiedCause"),
        ("230000018100", "openLogicalChannelReject", "channel 2, insufficientBandwidth"),
        ("230000018400", "openLogicalChannelReject", "channel 2, masterSlaveConflict"),
        ("230000018800", "openLogicalChannelReject", "channel 2, securityDenied"),
        ("080001000104e201df005001000968", "requestMode", "h263 g723"),
        ("080001000005014c", "requestMode", "is11172"),
        ("0580000103800580a08001b80140", "requestChannelClose", "channel 2, reopen"),
        ("0480000100800140", "closeLogicalChannel", "channel 2, reservationFailure"),
        ("10600700010001400140", "logicalChannelRateRequest", "channel 2, 32000 bit/s"),
        ("4600026162", "encryptionCommand", "encryptionSE"),
        ("488801e0", "flowControlCommand", "wholeMultiplex, 48000 bit/s"),
        ("50400108", "h223MultiplexReconfiguration", ""),
        ("7060020500", "vendorIdentification", "not understood"),
    ],
)
def test_no_message_takes_the_next_in_its_frame_with_it(octets, name, detail):
    first, second = messages.decode(bytes.fromhex(octets + "090007"))
    assert (first.name, ladder.detail(first)) == (name, detail)
    assert (second.name, second.body) == ("roundTripDelayRequest", {"sequenceNumber": 7})
