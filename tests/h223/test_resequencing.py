from random import Random

import pytest

from h223.combining import combine
from h223.counts import RetransmissionCounts
from h223.retransmission import SELECTIVE_REJECT, Resequencer, SendBuffer, information_pdu, supervisory_pdu
from h223.sdu import AL3_SEQUENCED, SduReceived


def test_a_damaged_retransmission_ends_the_wait_and_takes_no_other_sdus_place():
    delivered = []
    resequencer = Resequencer(AL3_SEQUENCED, 0.5, RetransmissionCounts(), delivered.append, lambda pdu: None)
    arrivals = [(0, b"first 0", False), (1, b"1", True), (0, b"second 0", False), (3, b"3", True)]
    for sequence, payload, crc_ok in arrivals:
        pdu = information_pdu(AL3_SEQUENCED, sequence, payload)
        resequencer.receive(SduReceived(1, AL3_SEQUENCED, pdu, payload, sequence, crc_ok), 0.0)
    assert [sdu.payload for sdu in delivered] == [b"first 0", b"1"]
    resequencer.advance(1.0)
    assert [sdu.payload for sdu in delivered] == [b"first 0", b"1", b"3"]


class Receiving:
    def __init__(self):
        self.delivered, self.asked, self.counts = [], [], RetransmissionCounts()
        self.resequencer = Resequencer(
            AL3_SEQUENCED, 0.5, self.counts, self.delivered.append, lambda pdu: self.asked.append(pdu[0] >> 1)
        )
        self.resequencer.expect_round_trip(0.2)

    def take(self, sequence, now_s, flips=()):
        self.resequencer.receive(copy_of(sequence, flips), now_s)

    @property
    def good(self):
        return [
            sdu.sequence for sdu in self.delivered if sdu.crc_ok and sdu.payload == payload_of(sdu.sequence)
        ]


def payload_of(sequence):
    return Random(sequence).randbytes(60)


def as_sdu(pdu, crc_ok, gaps=()):
    return SduReceived(1, AL3_SEQUENCED, pdu, pdu[1:-2], pdu[0] >> 1, crc_ok, gaps)


def flipped(pdu, flips):
    return (int.from_bytes(pdu, "little") ^ sum(1 << bit for bit in flips)).to_bytes(len(pdu), "little")


def copy_of(sequence, flips=()):
    return as_sdu(flipped(information_pdu(AL3_SEQUENCED, sequence, payload_of(sequence)), flips), not flips)


def test_a_damaged_sdu_is_asked_for_at_once_and_only_once():
    end = Receiving()
    end.take(0, 0.0, flips=[100])
    assert end.asked == [0]
    end.take(1, 0.02)
    assert [sdu.crc_ok for sdu in end.resequencer.take_held()] == [False, True]
    end.take(0, 0.2)
    assert (end.asked, end.good, end.resequencer.take_held()) == ([0], [0, 1], ())
    assert end.resequencer.take_held() is None


def test_a_number_guessed_wrongly_costs_nothing_but_a_spare_copy():
    end = Receiving()
    end.take(0, 0.0, flips=[1, 200])
    for sequence in (1, 2):
        end.take(sequence, 0.02)
    for sequence in (0, 1, 3):
        end.take(sequence, 0.2)
    assert (end.asked, end.good, len(end.delivered)) == ([0, 1], [0, 1, 2, 3], 4)


def test_a_copy_misplaced_by_its_number_moves_back_when_the_right_one_comes():
    end = Receiving()
    end.take(0, 0.0, flips=[1, 200])
    end.take(1, 0.02, flips=[300])
    end.take(2, 0.04)
    assert [sdu.payload[:8] for sdu in end.resequencer.take_held()] == [
        payload_of(each)[:8] for each in range(3)
    ]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([20, 300, 410], [3, 55, 90, 333]),
        (range(10, 200, 7), range(260, 500, 9)),
        ([250], range(10, 500, 11)),
    ],
    ids=["a few errors in each", "opposite ends", "one error in one"],
)
def test_two_damaged_copies_make_a_good_one(first, second):
    end = Receiving()
    end.take(0, 0.0, first)
    end.take(1, 0.02)
    end.take(0, 0.2, second)
    assert (end.good, end.counts.combined) == ([0, 1], 1)


def test_the_head_of_one_copy_joins_the_tail_of_another():
    pdu = copy_of(5).pdu
    assert combine(as_sdu(pdu[:40], False, (40,)), as_sdu(pdu[25:], False, (0,)), 5).pdu == pdu


def test_copies_that_cannot_be_combined_seldom_pass_for_good():
    random = Random(1)
    results = [combine(*(copy_of(0, random.sample(range(504), 25)) for _ in range(2)), 0) for _ in range(500)]
    assert sum(each is not None for each in results) <= 5


@pytest.mark.parametrize(("round_trip_s", "is_recovered"), [(0.2, False), (0.8, True)])
def test_the_wait_follows_the_round_trip(round_trip_s, is_recovered):
    end = Receiving()
    end.resequencer.expect_round_trip(round_trip_s)
    end.take(1, 0.0)
    end.resequencer.advance(0.8)
    end.take(0, 0.82)
    assert end.good == ([0, 1] if is_recovered else [1])


def test_a_request_is_understood_through_wrong_bits_and_noise_is_not():
    buffer, random = SendBuffer(AL3_SEQUENCED, RetransmissionCounts()), Random(2)
    for sequence in range(100):
        buffer.keep(sequence, b"")
    for sequence in range(100):
        request = supervisory_pdu(AL3_SEQUENCED, sequence, SELECTIVE_REJECT)
        assert buffer.requested(as_sdu(flipped(request, random.sample(range(32), 1)), False)) == sequence
    assert sum(buffer.requested(as_sdu(random.randbytes(4), False)) is not None for _ in range(200)) <= 2
