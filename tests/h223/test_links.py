"""Formats and limits that two of our own ends would agree on even if they were wrong."""

import pytest

from h223.combining import combine
from h223.control.srp import SEGMENT_OCTETS, SrpLink
from h223.counts import RetransmissionCounts, SrpCounts
from h223.crc import with_crc
from h223.entries import SendingTable
from h223.framers import open_framer
from h223.headers import FLAG, short_header
from h223.retransmission import SELECTIVE_REJECT, SendBuffer, information_pdu, supervisory_pdu
from h223.sdu import AL1, AL3, AL3_SEQUENCED, Layer, SduReceived


def damaged(pdu):
    return SduReceived(2, AL3_SEQUENCED, pdu, pdu[1:-2], pdu[0] >> 1, crc_ok=False)


@pytest.mark.parametrize("entry", range(16))
def test_a_short_header_is_a_codeword_of_its_polynomial(entry):
    remainder = 0
    for bit in range(1, 8):
        remainder = remainder << 1 | short_header(entry) >> bit & 1
        remainder ^= 0b1011 * (remainder >> 3)
    assert remainder == 0


def test_level_1_parts_a_flag_that_an_audio_frame_begins_and_the_video_ends():
    assert open_framer(1).safe_length(b"abc" + FLAG + b"def", frame_octets=4) == 4


def test_al3s_long_control_field_and_its_refusal_to_resend():
    assert information_pdu(Layer(3, 2), 0x1234, b"x")[:2] == b"\x25\x34"
    ((refusal, is_resent),) = SendBuffer(AL3_SEQUENCED, RetransmissionCounts()).answers([5], 1000)
    assert (refusal[:2], is_resent) == (b"\x0a\xff", False)


def test_a_damaged_request_halfway_between_two_asks_for_neither():
    requests = [int.from_bytes(supervisory_pdu(AL3_SEQUENCED, n, SELECTIVE_REJECT)) for n in range(64)]
    other = next(n for n in range(64) if (requests[0] ^ requests[n]).bit_count() == 6)
    differing = [1 << bit for bit in range(32) if (requests[0] ^ requests[other]) >> bit & 1]
    buffer = SendBuffer(AL3_SEQUENCED, RetransmissionCounts())
    for sequence in (0, other):
        buffer.keep(sequence, b"")
    heard = [(requests[0] ^ sum(differing[:flips])).to_bytes(4) for flips in (2, 3, 4)]
    assert [buffer.requested(damaged(each)) for each in heard] == [0, None, other]


def test_two_copies_that_mix_into_two_good_sdus_give_neither():
    good = int.from_bytes(information_pdu(AL3_SEQUENCED, 5, bytes(20)), "little")
    # The CRC's own polynomial is an error that it cannot see, here shared out between the copies.
    first, second = ((good ^ errors << 40).to_bytes(23, "little") for errors in (0x10800, 0x00011))
    assert combine(damaged(first), damaged(second), 5) is None


def link_and_frames(flavour):
    frames = []
    return SrpLink(flavour, SrpCounts(), lambda entry, frame: frames.append(frame)), frames


def test_wnsrp_has_five_commands_outstanding_and_marks_only_the_last_segment():
    link, frames = link_and_frames("wnsrp")
    response = with_crc(AL3, b"\xf3\x63")
    link.receive(SduReceived(0, AL1, response, response, None, True), 0.0, print)
    for segments in (2, 1, 3):
        link.queue(bytes(segments * SEGMENT_OCTETS))
    link.tick(0.0)
    assert [frame[:3].hex() for frame in frames] == ["f10000", "f101ff", "f102ff", "f10300", "f10400"]


def test_no_message_follows_one_with_bad_syntax_in_its_frame():
    link, frames = link_and_frames("nsrp")
    for message in (b"good", b"bad", b"next"):
        link.queue(message, ends_frame=message == b"bad")
    link.tick(0.0)
    assert frames[0][3:-2] == b"goodbad" and not link.idle


def test_a_shared_entry_is_not_used_until_it_is_acknowledged():
    table = SendingTable(lambda name, body: None)
    table.provide((), (33, 2))
    assert table.shared_entries(2) == {}
    table.take_ack([4])
    assert table.shared_entries(2) == {33: 4}
