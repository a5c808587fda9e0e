import math

import numpy as np
import pytest

from emu324.metrics.frames import ScoredFrames, SourceFrame
from receiver.direction import Receiver
from receiver.pictures import PictureDecoded, ReceiverSettings

PLAYOUT_S = 0.5


def flat(level, width=16):
    return np.full((24, width), level, np.uint8)


def picture(index, ready_s=None, *, missed_s=0.0, width=16):
    """At ten a second; its pixels are its number."""
    time_s = index / 10
    ready_s = time_s if ready_s is None else ready_s
    return PictureDecoded(flat(index, width), time_s - missed_s, ready_s, time_s + PLAYOUT_S, False)


def watching(pictures, count, wrap_s=8.5):
    receiver = Receiver(ReceiverSettings(playout_ms=1000 * PLAYOUT_S))
    frames = ScoredFrames("s", receiver, delay_s=0)
    for index in range(count):
        frames.expect(SourceFrame(index / 10, flat(index)), index / 10)
    for each in pictures:
        each.wrap_s = wrap_s
        receiver.screen.add(each)
        frames.add(each)
    return frames


def shown(pictures, frames=5, wrap_s=8.5):
    watched = watching(pictures, frames, wrap_s)
    return [(int(frame.pixels[0, 0]), frame.frozen) for frame in watched.advance(math.inf)]


def test_a_lost_picture_leaves_the_last_one_up_and_the_screen_starts_grey():
    assert shown([picture(1), picture(4)]) == [(128, True), (1, False), (1, True), (1, True), (4, False)]


def test_a_late_picture_goes_up_only_once_it_is_ready():
    assert shown([picture(0), picture(1, ready_s=0.75)]) == [
        (0, False),
        (0, True),
        (0, True),
        (1, True),
        (1, True),
    ]


def test_a_late_picture_never_covers_a_newer_one():
    assert [level for level, _ in shown([picture(0), picture(2), picture(1, ready_s=0.75)])] == [
        0,
        0,
        2,
        2,
        2,
    ]


def test_a_picture_of_another_size_cannot_be_scored_as_good():
    assert shown([picture(0, width=32)], frames=1) == [(128, False)]


def test_a_receiver_that_missed_whole_wraps_is_held_against_the_right_frames():
    frames = shown([picture(index, missed_s=2) for index in (23, 24)], frames=25, wrap_s=1)
    assert frames[22:] == [(128, True), (23, False), (24, False)]


@pytest.mark.parametrize("pictures", [[], [picture(0)]])
def test_frames_do_not_pile_up_when_nothing_comes(pictures):
    watched = watching(pictures, 100)
    assert watched.advance(PLAYOUT_S) == []
    assert len(watched.advance(10)) >= 85
