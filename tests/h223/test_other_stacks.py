"""How other stacks frame a call: level 0 without CCSRL, the optional header, and dropping a level."""

from random import Random

import pytest
from support.wire_calls import BLOCK_OCTETS, Call, flip_bits, h263_like_sdu, of_type, sdus_of
from support.wire_demux import Demultiplexer, numbered
from support.wire_peer import ScriptedPeer, capability_set

from channel.traces.reading import read_streams
from channel.traces.survey import survey
from h223 import events
from h223.alignment import WRONG_BIT_ORDER, mirror
from h223.control import messages
from h223.control.srp import COMMAND, LISTENING_S
from h223.crc import with_crc
from h223.endpoint import Endpoint
from h223.framers import open_framer
from h223.monitor import Monitor
from h223.sdu import AL3
from h223.settings import EndpointSettings

OPENING = ["terminalCapabilitySet", "masterSlaveDetermination", "vendorIdentification"]


def message_names(happened):
    return [message.name for message in of_type(happened, events.MessageReceived)]


def listen(octets):
    monitor = Monitor()
    return monitor, monitor.receive(octets, 0.0) + monitor.flush(0.0)


def commands_on(line, level):
    frames = (sdu.pdu for sdu in Demultiplexer(level).feed(line))
    return [frame[2:-2] for frame in frames if frame[0] == COMMAND]


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(("ccsrl", "start"), [(False, b"\x02\x70"), (True, b"\xff\x02")])
def test_at_level_0_we_wait_for_the_peer_and_answer_in_its_form(level, ccsrl, start):
    peer = ScriptedPeer(EndpointSettings(level=level), level=0, ccsrl=ccsrl)
    peer.run(50)
    assert commands_on(peer.line, 0) == []
    assert of_type(peer.connect().events, events.SetupCompleted)
    assert commands_on(peer.line, 0)[0].startswith(start)
    assert message_names(peer.heard)[:3] == OPENING


def test_a_silent_level_0_peer_is_spoken_to_and_told_again_if_it_turns_out_to_use_ccsrl():
    peer = ScriptedPeer(level=0, ccsrl=True)
    peer.run(round(50 * LISTENING_S) + 5)
    (plain,) = set(commands_on(peer.line, 0))
    peer.tell("terminalCapabilitySet", capability_set())
    peer.run()
    assert any(command.startswith(b"\xff" + plain) for command in commands_on(peer.line, 0))
    assert message_names(peer.heard)[:6] == OPENING * 2


@pytest.mark.parametrize("levels", [(0, 0), (2, 0)], ids=str)
def test_two_of_ours_do_not_wait_for_each_other_at_level_0(levels):
    call = Call(*(EndpointSettings(level=level) for level in levels), delay_blocks=0)
    assert call.set_up(limit_s=0.25)


def test_opencore_is_read_at_level_0(shared):
    monitor, happened = listen((shared / "cases/dumps/opencore_level0.h223").read_bytes())
    assert (monitor.counts.h245.received, monitor.counts.h245.unknown) == (13, 0)
    assert not any(channel.inferred for channel in monitor.channels.values())
    assert sum(sdu.crc_ok for sdu in sdus_of(happened, 7)) == 80


@pytest.mark.parametrize("optional_header", [False, True])
@pytest.mark.parametrize("ber", [0, 0.002])
def test_the_first_command_counts_after_the_peer_has_dropped_from_level_2(optional_header, ber):
    framer, endpoint = open_framer(1), Endpoint(EndpointSettings(level=1))
    before = open_framer(2, optional_header).stuffing(1000)
    command = with_crc(
        AL3, b"\xf9\0\xff" + messages.encode("roundTripDelayRequest", {"sequenceNumber": 1}).octets
    )
    line = (flip_bits(before, ber, Random(1)) if ber else before) + framer.stuffing(100)
    line += framer.pdu(0, command, True) + framer.stuffing(100)
    assert message_names(endpoint.receive(line, 0.0)) == ["roundTripDelayRequest"]
    assert message_names(listen(line)[1]) == ["roundTripDelayRequest"]


@pytest.mark.parametrize("name", ["level2_dropping_to_1", "optional_header_dropping_to_plain"])
def test_nothing_is_lost_where_opencore_changes_its_framing(shared, name):
    counts = listen((shared / f"cases/dumps/opencore_{name}.h223").read_bytes())[0].counts
    assert (counts.srp.crc_failed, counts.mux.resynchronisations, counts.h245.received) == (0, 0, 13)


@pytest.fixture(scope="module")
def handset(shared):
    """What the end that speaks sent."""
    trace = survey(shared / "cases/iucs_optional_header.pcap")
    assert all(stream.alignment.optional_header for stream in trace.streams)
    lines = {stream.number: b"" for stream in trace.streams}
    for stream, arrival in read_streams(trace, trace.streams):
        lines[stream.number] += getattr(arrival, "octets", b"")
    return max(lines.values(), key=lambda line: len(set(line)))


def test_a_handsets_optional_header_is_read_and_answered_in_kind(handset):
    monitor, happened = listen(handset)
    assert (monitor.optional_header, message_names(happened), monitor.counts.srp.crc_failed) == (
        True,
        OPENING,
        0,
    )
    endpoint = Endpoint(EndpointSettings())
    endpoint.receive(handset[:8000], 0.0)
    analyser, said = listen(endpoint.transmit(2000, 0.0) + endpoint.transmit(2000, 0.0))
    assert analyser.optional_header
    assert "terminalCapabilitySetAck" in message_names(said)


def test_we_write_the_optional_header_as_the_handset_does(handset):
    plain, windowed = (handset[handset.index(bytes([kind, 0, 0xFF])) :][:146] for kind in (0xF9, 0xF1))
    framer = open_framer(2, optional_header=True)
    first = framer.pdu(0, plain, True) + framer.pdu(15, windowed, True) + framer.stuffing(30)
    again = framer.pdu(15, windowed, True) + framer.pdu(15, windowed, True) + framer.stuffing(30)
    assert first in handset
    assert again in handset


@pytest.mark.parametrize(("a", "b"), [(True, True), (True, False)])
def test_the_optional_header_is_kept_only_if_both_ends_start_with_it(a, b):
    call = Call(EndpointSettings(optional_header=a), EndpointSettings(optional_header=b))
    assert call.set_up()
    call.talk(50, longest=400)
    assert call.a.endpoint.optional_header == call.b.endpoint.optional_header == b
    assert [sdu.payload for sdu in sdus_of(call.b.events, 2)] == call.a.video_sent


@pytest.mark.parametrize("optional_header", [False, True])
def test_the_optional_header_says_whose_a_ruined_pdu_was(optional_header):
    """The first half of an SDU has no CRC to go by."""
    random, framer, whole = Random(3), open_framer(2, optional_header), 0
    for number in range(40):
        pdu = numbered(number, h263_like_sdu(random) + bytes(range(60)))
        line = framer.stuffing(30) + random.randbytes(3) + framer.pdu(2, pdu[:50], False)[3:]
        line += framer.pdu(2, pdu[50:], True) + framer.stuffing(300)
        whole += any(sdu.crc_ok and sdu.pdu == pdu for sdu in Demultiplexer().feed(line))
    assert whole >= 38 if optional_header else whole <= 10


def test_something_that_only_looks_like_mirrored_level_0_does_not_fail_set_up():
    framer, endpoint = open_framer(0), Endpoint(EndpointSettings())
    lookalike = mirror(b"".join(framer.pdu(3, bytes(range(30)), False) for _ in range(130)))
    happened = [event for _ in range(4) for event in endpoint.receive(lookalike, 0.0)]
    assert of_type(happened, events.SetupFailed) == []


def test_one_added_octet_is_not_taken_for_the_optional_header():
    framer, demultiplexer = open_framer(2), Demultiplexer()
    pdus = [framer.pdu(2, numbered(number, b"\0\0\x80" + bytes(range(40))), True) for number in range(3)]
    sdus = demultiplexer.feed(framer.stuffing(20), pdus[0][:20], b"\x55", pdus[0][20:], *pdus[1:])
    assert [sdu.crc_ok for sdu in sdus] == [False, True, True]


@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_wrong_bit_order_is_named_within_two_seconds(level):
    ends = [Endpoint(EndpointSettings(level=level, seed=seed)) for seed in range(2)]
    happened = []
    for block in range(100):
        a, b = (mirror(end.transmit(BLOCK_OCTETS, block / 50)) for end in ends)
        happened += ends[0].receive(b, block / 50) + ends[1].receive(a, block / 50)
    assert [failure.reason for failure in of_type(happened, events.SetupFailed)] == [WRONG_BIT_ORDER] * 2
