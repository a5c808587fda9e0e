"""What sequence numbers are taken to say of loss."""

import pytest

from h223.sdu import AL2_SEQUENCED, SduReceived
from receiver.pictures import VideoCounts
from receiver.reassembly.sequence import SequenceTracker

PER_S = 100


def missing_after(*arrivals):
    """Three seconds of SDUs in turn, and then these, each a number and its time in SDUs."""
    tracker = SequenceTracker(counts := VideoCounts())
    for number, turn in (*((each, each) for each in range(3 * PER_S)), *arrivals):
        pdu = bytes([number % 256]) + turn.to_bytes(3)
        (piece,) = tracker.pieces(SduReceived(2, AL2_SEQUENCED, pdu, pdu[1:], pdu[0], True), turn / PER_S)
    return counts.sdus_missing, piece.after_gap


@pytest.mark.parametrize("lost", [1, 100, 255, 300, 1000])
def test_an_outage_is_counted_however_often_the_numbers_wrapped_in_it(lost):
    assert missing_after((300 + lost, 300 + lost)) == (lost, True)


def test_a_leap_that_no_line_could_make_in_the_time_is_a_wrong_number():
    assert missing_after((400, 300), (301, 301)) == (0, False)


def test_a_small_step_back_is_no_loss_of_a_whole_round():
    assert missing_after((298, 330)) == (0, False)
