"""Each short cut in the wire code gives what the plain way gives."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.wire_calls import Call, flip_bits, of_type

from h223 import crc, headers
from h223.channels import LogicalChannel
from h223.control import messages
from h223.control.schema import message_type
from h223.counts import MuxCounts, SendCounts
from h223.demux.lane import Lane
from h223.demux.level2 import Level2Deframer
from h223.endpoint import Endpoint
from h223.events import MessageSent
from h223.framers import open_framer
from h223.mux import Multiplexer
from h223.retransmission import information_pdu, read_control_field
from h223.sdu import AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer

SDUS = st.binary(min_size=1, max_size=300)


def crc_bit_by_bit(data, polynomial, register):
    for octet in data:
        for bit in range(8):
            register = register >> 1 ^ polynomial * ((register ^ octet >> bit) & 1)
    return register


@given(SDUS, st.integers(0, 255))
def test_tabled_crcs_equal_a_shift_register(sdu, sequence):
    numbered = bytes([sequence]) + sdu
    assert information_pdu(AL2, 0, sdu) == sdu + bytes([crc_bit_by_bit(sdu, 0xE0, 0)])
    assert information_pdu(AL2_SEQUENCED, sequence, sdu) == crc.with_crc(AL2, numbered)
    assert crc.crc16(sdu) == crc_bit_by_bit(sdu, 0x8408, 0xFFFF) ^ 0xFFFF


@given(st.sampled_from([AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED]), SDUS, st.randoms(use_true_random=True))
def test_the_compiled_check_equals_the_syndrome(layer, sdu, random):
    lane, pdu = (
        Lane(LogicalChannel(2, "video", "h263", layer, True), None, False),
        information_pdu(layer, 3, sdu),
    )
    for each in (pdu, flip_bits(pdu, 0.01, random)):
        assert lane.passes(each) == (crc.syndrome(layer, each) == 0)


class Payloads(list):
    known_entries = 0xFFFF

    def payload(self, entry, octets, sure, cut):
        self.append((entry, len(octets)))

    def close(self, ending):
        pass


def test_the_compiled_golay_decoder_undoes_the_encoder_for_every_header():
    random, sink = Random(1), Payloads()
    sent = [(entry, length) for entry in range(16) for length in range(1, headers.MAX_PAYLOAD_OCTETS + 1)]
    deframer = Level2Deframer(sink, MuxCounts())
    deframer.feed(headers.FLAG + open_framer(2).stuffing(10))
    for entry, length in sent:
        errors = sum(1 << bit for bit in random.sample(range(24), random.randint(0, 3)))
        header = (int.from_bytes(headers.golay_header(entry, length)) ^ errors).to_bytes(3)
        deframer.feed(header + b"\x35\x9a"[:length] + bytes(range(2, length)) + headers.FLAG)
        deframer.feed(open_framer(2).stuffing(10))
    assert sink == sent


@pytest.mark.parametrize("optional_header", [False, True])
@pytest.mark.parametrize("octets", [1, 5, 6, 7, 160])
def test_stuffing_in_bulk_equals_empty_pdus(optional_header, octets):
    quick, plain = open_framer(2, optional_header), open_framer(2, optional_header)
    assert quick.pdu(3, b"x", True) == plain.pdu(3, b"x", True)
    expected = b""
    while len(expected) < octets:
        expected += plain.pdu(0, b"", False)
    assert quick.stuffing(octets) + quick.pdu(3, b"x", True) == expected + plain.pdu(3, b"x", True)


@given(st.lists(SDUS, max_size=6))
def test_level_2_need_not_ask_how_much_a_pdu_can_carry(sdus):
    lines = []
    for asks in (False, True):
        mux = Multiplexer(2, SendCounts())
        mux.audio_entry, mux.video_entry, mux.shared_entries, mux._framer.avoids_flags = 1, 2, {4: 4}, asks
        mux.send_audio(b"talk")
        for sdu in sdus:
            mux.send_video(sdu)
        lines.append(mux.transmit(2000))
    assert lines[0] == lines[1]


def events_of_a_call():
    call = Call(seed=3, ber=1e-3, loss=0.02)
    assert call.set_up()
    call.talk(30)
    return call.a.events + call.b.events


def test_receiving_after_set_up_equals_receiving_during_it(monkeypatch):
    quick = events_of_a_call()
    monkeypatch.setattr(Endpoint, "receive", Endpoint._receive)
    assert events_of_a_call() == quick


def test_remembered_messages_equal_those_coded_afresh():
    said = [event.octets for event in of_type(events_of_a_call(), MessageSent)]
    afresh = [messages._decode_first(octets) for octets in said]
    for _ in range(2):
        assert list(messages.decode(b"".join(said))) == afresh
        for message in afresh:
            plain = message_type().encode((message.kind, (message.name, message.body)))
            assert messages.encode(message.name, message.body).octets == plain == message.octets


@given(st.sampled_from([AL3_SEQUENCED, Layer(3, 2)]), st.integers(0, 32_767))
def test_the_compiled_reading_of_al3s_numbers_equals_the_plain_one(layer, number):
    sequence, found = number % layer.sequence_modulus, []
    pdu = information_pdu(layer, sequence, b"x")
    Lane(LogicalChannel(2, "video", "h263", layer, True), found.append, False).take_whole(pdu)
    assert (found[0].sequence, True) == read_control_field(layer, pdu) == (sequence, True)
