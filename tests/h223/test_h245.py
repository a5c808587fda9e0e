"""H.245 against real handsets, tshark, and a peer that says what it likes."""

import json
import struct
import subprocess
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wire_calls import BLOCK_OCTETS, BLOCK_S, Call, of_type
from support.wire_captures import STREAM_NAMES, expectations, handset_streams
from support.wire_peer import ScriptedPeer

from h223 import events
from h223.control import messages
from h223.control.descriptions import entries_request
from h223.endpoint import Endpoint
from h223.monitor import Monitor
from h223.procedures.roles import RoleDetermination
from h223.sdu import AL3_SEQUENCED
from h223.settings import EndpointSettings
from h223.table import MAX_NESTING, Element

USER_LINK_TYPE = 147
HANDSET_CONFIG = bytes.fromhex("000001b008000001b50ecf000001000000012000844003e82c2090a21f")


def real_messages(shared):
    return json.loads((shared / "captures" / "h245-messages.json").read_text())


def test_every_real_message_decodes_alone_and_in_a_bundle(shared):
    real = [(message["name"], bytes.fromhex(message["hex"]), True) for message in real_messages(shared)]
    for bundle in (*([message] for message in real), real):
        decoded = messages.decode(b"".join(octets for _, octets, _ in bundle))
        assert [(message.name, message.octets, message.readable) for message in decoded] == bundle


@pytest.mark.parametrize(
    ("name", "body", "octets"),
    [
        ("masterSlaveDetermination", {"terminalType": 128, "number": 0xAB4592}, "01008080ab4592"),
        ("masterSlaveDeterminationAck", {"decision": ("slave", None)}, "20a0"),
        ("terminalCapabilitySetAck", {"sequenceNumber": 1}, "218001"),
        ("miscellaneousCommand", {"channel": 102, "type": ("videoFastUpdatePicture", None)}, "4c006528"),
        ("endSessionCommand", ("disconnect", None), "4a40"),
        (
            "multiplexEntrySend",
            entries_request(1, {1: (Element(1),), 2: (Element(2),)}),
            "060001180000000001c40000000280",
        ),
    ],
)
def test_we_encode_as_handsets_do(name, body, octets):
    assert messages.encode(name, body).octets.hex() == octets


@pytest.mark.parametrize("name", STREAM_NAMES)
def test_a_recorded_setup_is_acknowledged_on_the_wire(shared, name):
    recorded = handset_streams(shared)[name]
    endpoint, analyser = Endpoint(EndpointSettings()), Monitor()
    heard, said = [], []
    for block, start in enumerate(range(0, len(recorded), BLOCK_OCTETS)):
        now_s = block * BLOCK_S
        heard += endpoint.receive(recorded[start : start + BLOCK_OCTETS], now_s)
        said += analyser.receive(endpoint.transmit(BLOCK_OCTETS, now_s), now_s)
    expected = expectations(shared)[name]
    answers = [next(messages.decode(message.octets)) for message in of_type(said, events.MessageReceived)]

    def acknowledged(request):
        return [answer.body for answer in answers if answer.name == f"{request}Ack"]

    assert len(acknowledged("terminalCapabilitySet")) == len(acknowledged("masterSlaveDetermination")) == 1
    entries = {entry for body in acknowledged("multiplexEntrySend") for entry in body["entries"]}
    assert entries == set(map(int, expected["mux_table"]))
    assert {body["channel"] for body in acknowledged("openLogicalChannel")} == set(
        map(int, expected["channels"])
    )
    for number, channel in expected["channels"].items():
        assert endpoint.counts.channels[int(number)].sdus == channel["al_pdus"]


def test_roles_follow_the_rule_that_handsets_use(shared):
    """Each real terminal's decision, given both numbers, is the one that ours makes."""
    bodies = {
        (message["stream"], message["name"]): next(messages.decode(bytes.fromhex(message["hex"]))).body
        for message in real_messages(shared)
    }
    for name in STREAM_NAMES:
        peer, sent = name[:-1] + "ba"[name.endswith("b")], {}
        roles = RoleDetermination(EndpointSettings(), sent.__setitem__)
        roles._number = bodies[name, "masterSlaveDetermination"]["number"]
        roles.take_proposal(bodies[peer, "masterSlaveDetermination"], 0.0)
        assert sent["masterSlaveDeterminationAck"] == bodies[name, "masterSlaveDeterminationAck"]


@pytest.mark.parametrize(
    ("octets", "name", "cause"),
    [
        ("08000100", "requestMode", "syntaxError"),
        ("4640", "encryptionCommand", "unknownFunction"),
        ("10800100", "genericRequest", "unknownFunction"),
        ("13000100", "unknown", "unknownFunction"),
        ("0270", "terminalCapabilitySet", "syntaxError"),
        ("ffff", "unknown", "syntaxError"),
    ],
)
def test_an_unknown_request_is_counted_and_answered(octets, name, cause):
    peer = ScriptedPeer()
    (answer,) = peer.say(bytes.fromhex(octets))
    assert of_type(peer.events, events.MessageReceived)[0].name == name
    assert (answer.name, answer.body["cause"][0]) == ("functionNotSupported", cause)
    assert answer.body["returnedFunction"].hex() == octets
    assert peer.endpoint.counts.h245.unknown == 1
    assert peer.tell("roundTripDelayRequest", {"sequenceNumber": 9}) == [
        ("roundTripDelayResponse", {"sequenceNumber": 9})
    ]


def test_an_unknown_indication_gets_no_answer():
    assert ScriptedPeer().say(bytes.fromhex("71200100")) == []


def test_a_dtmf_signal_is_user_input():
    peer = ScriptedPeer()
    peer.say(bytes.fromhex("6d810446a00063"))
    assert [event.text for event in of_type(peer.events, events.UserInputReceived)] == ["5"]


def test_a_table_entry_nested_too_deeply_is_refused():
    entries = {1: (Element(1),)}
    for number, depth in ((2, MAX_NESTING), (3, MAX_NESTING + 1)):
        entries[number] = (Element(1, 1), Element(2, 1))
        for _ in range(depth):
            entries[number] = (Element(entries[number], 65535), Element(1, 1))
    (_, ack), (_, reject) = ScriptedPeer().tell("multiplexEntrySend", entries_request(4, entries))
    assert ack == {"sequenceNumber": 4, "entries": [1, 2]}
    assert reject["rejections"] == [{"entry": 3, "cause": ("descriptorTooComplex", None)}]


def test_an_entry_number_past_the_table_is_ignored():
    assert [
        name for name, _ in ScriptedPeer().tell("multiplexEntrySend", entries_request(1, {16: (Element(1),)}))
    ] == []


def negotiating(shared, **settings):
    """An endpoint that has had a real handset's capabilities, and has asked for its channels."""
    peer = ScriptedPeer(EndpointSettings(**settings))
    for message in [message for message in real_messages(shared) if message["stream"] == "rtp_a"][:4]:
        peer.say(bytes.fromhex(message["hex"]))
    return peer


def test_a_refused_codec_gives_way_to_the_next_and_then_setup_fails(shared):
    peer = negotiating(shared, send_video=("mpeg4", "h263"))
    refusal = {"channel": 2, "cause": ("dataTypeNotAvailable", None)}
    ((_, again),) = peer.tell("openLogicalChannelReject", refusal)
    assert again["forward"]["dataType"][1][0] == "h263"
    peer.tell("openLogicalChannelReject", refusal)
    assert [failure.step for failure in of_type(peer.events, events.SetupFailed)] == ["channel opening"]


def test_a_channel_keeps_to_the_peers_sdu_size_and_closes_on_request(shared):
    peer = negotiating(shared, max_sdu=1000)
    peer.tell("multiplexEntrySendAck", {"sequenceNumber": 1, "entries": [2]})
    peer.tell("openLogicalChannelAck", {"channel": 2})
    assert [opened.max_sdu for opened in of_type(peer.events, events.ChannelOpened)] == [160]
    answers = peer.tell("requestChannelClose", {"channel": 2})
    assert [name for name, _ in answers] == ["requestChannelCloseAck", "closeLogicalChannel"]
    assert not peer.endpoint.send_video(b"late")


def test_a_codec_that_we_do_not_accept_is_refused(shared):
    peer = ScriptedPeer(EndpointSettings(accept_audio=("g723",)))
    request = next(message for message in real_messages(shared) if message["name"] == "openLogicalChannel")
    (answer,) = peer.say(bytes.fromhex(request["hex"]))
    assert (answer.name, answer.body["cause"][0]) == ("openLogicalChannelReject", "dataTypeNotSupported")


@cache
def our_messages():
    sent = []
    for codec, audio in (
        ("h263", "g723"),
        ("mpeg4", "amr"),
        ("h264", "amr"),
        ("avs", "amr"),
        ("pbdbs", "amr"),
    ):
        config = {codec: HANDSET_CONFIG} if codec in ("mpeg4", "avs") else {}
        layer = AL3_SEQUENCED if codec == "mpeg4" else EndpointSettings().video_layer
        call = Call(
            EndpointSettings(
                send_video=(codec,), send_audio=(audio,), video_configs=config, video_layer=layer
            )
        )
        call.set_up()
        endpoint = call.a.endpoint
        endpoint.request_fast_update(0.0)
        endpoint.send_user_input("12#", 0.0)
        endpoint.indicate_skew(40, 0.0)
        endpoint.measure_round_trip(0.0)
        call.step(20)
        endpoint.hang_up(0.0)
        call.step(20)
        sent += of_type(call.a.events + call.b.events, events.MessageSent)
    return [(message.name, message.octets) for message in sent]


def dissect(tshark, folder, packets, *fields):
    capture = folder / "h245.pcap"
    records = (struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet for packet in packets)
    capture.write_bytes(
        struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, USER_LINK_TYPE) + b"".join(records)
    )
    command = [
        tshark,
        "-r",
        capture,
        "-o",
        'uat:user_dlts:"User 0 (DLT=147)","h245dg","0","","0",""',
        "-Tfields",
    ]
    output = subprocess.run(
        [*command, *(f"-e{field}" for field in fields)], capture_output=True, text=True, check=True
    )
    return [line.split("\t") for line in output.stdout.splitlines()]


def test_tshark_reads_everything_that_we_say(tshark, tmp_path):
    sent = our_messages()
    fields = (
        "_ws.col.Info",
        "_ws.expert",
        "h245.standardOid",
        "h245.alphanumeric",
        "h245.nsrpSupport",
        "h245.skew",
    )
    rows = dissect(tshark, tmp_path, [octets for _, octets in sent], *fields)
    assert [row[0].split()[0] for row in rows] == [name for name, _ in sent]
    values = [{value for row in rows for value in row[column].split(",") if value} for column in range(1, 6)]
    assert values == [
        set(),
        {"0.0.8.245.1.1.1", "0.0.8.245.1.0.0", "0.0.8.241.0.0.1"},
        {"12#"},
        {"1"},
        {"40"},
    ]


@given(st.randoms(use_true_random=True))
def test_mangled_messages_are_never_fatal(random):
    peer = ScriptedPeer()
    originals = [octets for name, octets in dict(our_messages()).items() if name != "endSessionCommand"]
    for _ in range(40):
        octets = bytearray(random.choice(originals))
        for _ in range(random.randint(0, 3)):
            octets[random.randrange(len(octets))] ^= 1 << random.randrange(8)
        peer.say(bytes(octets))
        peer.endpoint.send_video(b"video")
        peer.endpoint.send_audio(bytes(random.randint(1, 31)))
    assert peer.endpoint.counts.h245.received >= 40
