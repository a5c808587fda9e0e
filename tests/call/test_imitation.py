"""A terminal that behaves as a captured end did."""

import hashlib
import json
import subprocess
from xml.etree import ElementTree

import pytest
from support.calls import call, read_summary, started
from support.devices import imitated

from channel.traces.writer import CallPcapWriter
from emu324 import run_soak
from emu324.call.recording import read_recording
from emu324.cli import main
from emu324.device.roles import Role
from h223.control.descriptions import read_entries
from h223.control.messages import decode
from h223.events import ChannelOpened, FastUpdateRequested, MessageReceived
from h223.sdu import SduReceived
from scenarios import load_scenario

HANDSETS = {"iax1_a": 1, "rtp_a": 1, "tcp1_a": 1, "tcp2_a": 3}
GATEWAYS = {"rtp_b": 2, "tcp1_b": 2}
OWN_REQUESTS = (
    *("terminalCapabilitySet", "masterSlaveDetermination", "vendorIdentification"),
    *("multiplexEntrySend", "openLogicalChannel"),
)


def in_lab(name):
    return pytest.param(name, marks=pytest.mark.lab)


def of_type(events, kind):
    return [event for event in events if type(event) is kind]


def capability_sets(tshark, path, *options):
    """Each as the lines that tshark shows for it."""
    command = [tshark, "-r", path, *options, "-Y", "h245.terminalCapabilitySet_element", "-T", "pdml"]
    packets = ElementTree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
    return [
        [(each.get("name"), each.get("show")) for each in found.iter()]
        for found in packets.iterfind(".//field[@name='h245.terminalCapabilitySet_element']")
    ]


@pytest.fixture(scope="module")
def own_capture(tmp_path_factory):
    """Of a two-way call in H.263 on AL2, with a fast update from B."""
    folder = tmp_path_factory.mktemp("capture")
    lost = {"side": "a", "action": "drop", "target": "picture", "nth": 3}
    keys = {"call.one_way": False, "call.feedback": True, "call.recovery": "picture", "faults": [lost]}
    call(keys | {"call.duration_s": 1, "audio.score": False}, out=folder, keep=True)
    return folder / "call.pcap"


@pytest.mark.parametrize("name", ["rtp_a", "tcp1_a", "rtp_b", *map(in_lab, ["iax1_a", "tcp2_a", "tcp1_b"])])
def test_the_far_end_gets_a_real_terminal_s_table_channels_and_media(name, shared):
    expected = json.loads((shared / "captures/expected.json").read_text())[name]
    codec = "mpeg4" if name.startswith("rtp") else "h263"
    path, stream = shared / "captures" / expected["capture"], (HANDSETS | GATEWAYS)[name]
    _, _, heard = imitated(path, stream, {"video.codec": codec})

    said = [each.name for each in of_type(heard, MessageReceived) if each.name in OWN_REQUESTS]
    assert said == [each for each in expected["h245"] if each in OWN_REQUESTS]
    table = {}
    for each in of_type(heard, MessageReceived):
        if each.name == "multiplexEntrySend":
            table |= read_entries(next(decode(each.octets)).body)[0]
    assert {str(number) for number in table} == expected["mux_table"].keys()
    opened = {str(e.channel.number): e.channel for e in of_type(heard, ChannelOpened) if not e.outgoing}
    assert opened.keys() == expected["channels"].keys()
    for number, channel in expected["channels"].items():
        sdus = [each for each in of_type(heard, SduReceived) if each.channel == int(number)]
        assert (opened[number].layer.name, len(sdus)) == (channel["al"], channel["al_pdus"])
        assert hashlib.sha256(b"".join(each.payload for each in sdus)).hexdigest() == channel["es_sha256"]


@pytest.mark.parametrize("name", [in_lab("iax1_a"), in_lab("rtp_a"), "tcp1_a"])
def test_tshark_shows_the_handset_s_own_capability_set(name, shared, tshark, tmp_path):
    original = (
        shared / "captures" / json.loads((shared / "captures/expected.json").read_text())[name]["capture"]
    )
    with (tmp_path / "call.pcap").open("wb") as file:
        far_keys = {"video.codec": "mpeg4" if name == "rtp_a" else "h263"}
        imitated(original, HANDSETS[name], far_keys, seconds=0.1, pcap=CallPcapWriter(file))
    ours, the_far_end_s = capability_sets(tshark, tmp_path / "call.pcap")[:2]
    recorded = capability_sets(tshark, original, "-d", "tcp.port==5568,h223")
    # In each of these captures the gateway speaks first.
    assert ours == next(each for each in recorded if each != recorded[0]) != the_far_end_s
    assert len(ours) > 50


def test_media_keep_their_pace_and_their_gaps(own_capture):
    recording = read_recording(str(own_capture), None, 64_000)
    sent = [deed for deed in recording.deeds if deed.media == "video"]
    _, far, heard = imitated(own_capture, seconds=0.5)
    arrived = [each for each in of_type(heard, SduReceived) if each.channel == 2]
    assert [each.pdu for each in arrived] == [deed.what.pdu for deed in sent if deed.time_s <= 1]
    assert far.receiver.counts.sdus_missing > 0
    speech = [deed.time_s for deed in recording.deeds if deed.media == "audio"]
    frame_s = far.receiver.speech.audio.codec.frame_s
    assert max(abs(time_s - speech[0] - index * frame_s) for index, time_s in enumerate(speech)) < 0.05
    assert far.receiver.speech.audio.position == len([time_s for time_s in speech if time_s <= 1])


def test_a_recorded_command_goes_to_this_peer_s_channel(shared):
    _, _, heard = imitated(shared / "captures/tcp.pcap", 1)
    # The gateway's video was channel 102.
    assert [each.channel for each in of_type(heard, FastUpdateRequested)] == [2]


def test_it_says_where_the_peer_made_it_depart(own_capture):
    imitation, _, _ = imitated(own_capture, 2, {"h223.level": 1, "h223.srp": "srp"})
    assert "unlike the recording: the peer brought the call down from level 2 to 1" in imitation.notes
    assert "unlike the recording: the peer has no NSRP" in imitation.notes


def test_a_refused_layer_is_replaced_and_the_video_still_arrives(own_capture, monkeypatch):
    from h223.procedures.negotiation import Negotiator

    def object_to_numbers(self, channel, *_):
        is_ours = type(self) is Negotiator and channel.media == "video" and channel.layer.header_octets
        return "dataTypeALCombinationNotSupported" if is_ours else None

    monkeypatch.setattr(Negotiator, "_objection", object_to_numbers)
    imitation, _, heard = imitated(own_capture)
    deeds = read_recording(str(own_capture), None, 64_000).deeds
    payloads = [each.payload for each in of_type(heard, SduReceived) if each.channel == 2]
    assert payloads == [deed.what.payload for deed in deeds if deed.media == "video"]
    assert any("its video went on al2WithoutSequenceNumbers" in note for note in imitation.notes)


def test_a_dump_that_starts_late_is_played_with_our_own_messages(own_capture, tmp_path):
    bearer = (own_capture.parent / "a-to-b/bearer.h223").read_bytes()
    (tmp_path / "late.h223").write_bytes(bearer[3000:])
    imitation, far, _ = imitated(tmp_path / "late.h223")
    assert far.receiver.counts.pictures > 5
    assert "unlike the recording: its capability set was not captured, so ours is sent" in imitation.notes


def test_a_recording_sets_the_duration_unless_the_scenario_does(own_capture):
    role, scenario = Role(like=str(own_capture)), load_scenario("clean")
    assert 1 <= role.timed(scenario).call.duration_s < 2
    assert role.timed(scenario.with_keys({"call.duration_s": 7})).call.duration_s == 7
    assert role.far_end().like is None


@pytest.mark.parametrize(
    ("words", "problem"),
    [
        (["--like", "{}", "--stream", "3"], "has no stream 3"),
        (["--stream", "1"], "needs --like"),
        (["--like", "{}", "--echo"], "cannot go with --echo"),
        (["--like", "{}", "--peer-source", "same"], "cannot go with --peer-source same"),
        (["--like", "{}.absent"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_anyone_is_called(words, problem, own_capture, capsys):
    assert main(["terminal", "--listen", "tcp://127.0.0.1:0", *(w.format(own_capture) for w in words)]) == 2
    printed = capsys.readouterr()
    assert problem in printed.err and "Listening" not in printed.out


@pytest.mark.lab
def test_a_soak_plays_the_capture_in_every_call(own_capture, tmp_path):
    with started(
        "terminal", "--listen", "tcp://127.0.0.1:0", "--calls", 2, "--set", "h223.level=1"
    ) as device:
        address = next(word for word in device.stdout.readline().split() if word.startswith("tcp://"))
        rows = run_soak(
            calls=2, connect=address.rstrip(",;"), like=own_capture, stream=2, jobs=1, out=tmp_path
        )
    assert [row["call_s"] < 2 and row["setup_s"] > 0 for row in rows] == [True, True]
    remarks = read_summary(tmp_path)["device"]["remarks"]
    assert remarks["unlike the recording: the peer brought the call down from level 2 to 1"] == 2
