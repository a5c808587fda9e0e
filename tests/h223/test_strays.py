"""A MUX-PDU whose table entry is undefined is dropped, and costs the call nothing else."""

from random import Random

import pytest
from support.wire_calls import Call, h263_like_sdu, sdus_of
from support.wire_demux import AUDIO, TABLE, VIDEO, Demultiplexer

from h223.channels import CONTROL, LogicalChannel
from h223.framers import open_framer
from h223.monitor import Monitor
from h223.retransmission import information_pdu
from h223.sdu import AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED
from h223.settings import EndpointSettings

UNDEFINED = 13
LEVELS = pytest.mark.parametrize("level", [0, 1, 2])


def noise(seed, octets=90):
    return Random(seed).randbytes(octets).replace(b"\xe1", b"\0").replace(b"\x4d", b"\0")


def line_of(level, pdus):
    framer = open_framer(level)
    return framer.stuffing(20) + b"".join(framer.pdu(*pdu) for pdu in pdus) + framer.stuffing(20)


def in_thirds(sent):
    return [(2, pdu[at : at + 31], at == 62) for pdu in sent for at in (0, 31, 62)]


@LEVELS
@pytest.mark.parametrize("layer", [AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED])
@pytest.mark.parametrize("places", [[0], [6], [7], [7, 8], [6, 7, 8, 9], [7] * 20, range(0, 30, 3)])
@pytest.mark.parametrize("ends_sdu", [False, True])
def test_sdus_around_strays_stay_whole(level, layer, places, ends_sdu):
    sent = [information_pdu(layer, number, noise(number)) for number in range(16)]
    pdus = in_thirds(sent)
    for place in reversed(places):
        pdus.insert(place, (UNDEFINED, noise(-place - 99), ends_sdu))
    demux = Demultiplexer(level, TABLE, (CONTROL, AUDIO, LogicalChannel(2, "video", "h263", layer, True)))
    assert [(sdu.pdu, sdu.crc_ok) for sdu in demux.feed(line_of(level, pdus))] == [
        (pdu, True) for pdu in sent
    ]
    assert demux.counts.octets_discarded == 90 * len(places)


@pytest.mark.parametrize("level", [0, 1])
def test_an_sdu_whose_header_was_hit_is_handed_on_once_the_numbers_show_it_missing(level):
    sent = [information_pdu(AL2_SEQUENCED, number, noise(number)) for number in range(3)]
    pdus = [(entry, pdu, True) for entry, pdu in zip((2, UNDEFINED, 2), sent, strict=True)]
    sdus = Demultiplexer(level).feed(line_of(level, pdus))
    assert [(sdu.pdu, sdu.crc_ok) for sdu in sdus] == list(zip(sent, (True, False, True), strict=True))


@LEVELS
@pytest.mark.parametrize("every", [1000, 11, 2])
def test_neither_the_peer_nor_a_monitor_takes_strays_for_video(level, every):
    call = Call(EndpointSettings(level=level))
    assert call.set_up()
    for turn in range(12):
        if turn % every == 1:
            call.a.endpoint._mux.send_urgent(UNDEFINED, noise(turn))
        call.talk(3, longest=300)
    whole, late = Monitor(), Monitor()
    heard = [call.b.events]
    for monitor, blocks in ((whole, call.a.line.sent), (late, call.a.line.sent[30:])):
        heard.append(monitor.receive(b"".join(blocks), 0.0) + monitor.flush(0.0))
        assert UNDEFINED not in monitor.entries
    for events in heard:
        sdus = sdus_of(events, VIDEO.number)
        assert all(sdu.crc_ok for sdu in sdus) and len(sdus) > 0.8 * len(call.a.video_sent)
        assert [sdu.payload for sdu in sdus] == call.a.video_sent[-len(sdus) :]


def test_a_monitor_still_learns_an_entry_whose_definition_it_missed():
    random = Random(1)
    sent = [information_pdu(AL2_SEQUENCED, number, h263_like_sdu(random)) for number in range(120)]
    pdus = [(2, pdu, True) for pdu in sent]
    pdus[100:101] = (2, sent[100][:3], False), (UNDEFINED, sent[100][3:6], False), (2, sent[100][6:], True)
    monitor = Monitor(2)
    assert [sdu.pdu for sdu in sdus_of(monitor.receive(line_of(2, pdus), 0.0), 2)] == sent
    assert monitor.mux_table[UNDEFINED] == "L2*UCF"


@pytest.mark.parametrize("blocks_before", [4, 25], ids=["during set-up", "before any video"])
@pytest.mark.parametrize("octets", [0, 5, 90])
def test_a_monitor_makes_no_guess_from_a_lone_stray(blocks_before, octets):
    call = Call()
    call.step(blocks_before)
    call.a.endpoint._mux.send_urgent(UNDEFINED, noise(1, octets))
    call.step(30)
    call.talk(20)
    monitor = Monitor()
    sdus = sdus_of(monitor.receive(b"".join(call.a.line.sent), 0.0), VIDEO.number)
    assert [sdu.payload for sdu in sdus] == call.a.video_sent and UNDEFINED not in monitor.entries
