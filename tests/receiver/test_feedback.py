"""Which message the sender gets for which damage."""

import numpy as np

from h223.control.feedback import BadMacroblocks, GobsWanted, PictureWanted
from receiver.feedback.damage import MAX_RUNS
from receiver.feedback.messages import Feedback
from receiver.pictures import Loss, PictureDecoded, Verdict

KEY_PICTURE = PictureDecoded(np.zeros(1), 0, 0, 0, intra=True)


class Peer(list):
    def __init__(self, tracks):
        self.peer_tracks_errors = tracks

    def send_feedback(self, message, now_s):
        self.append(message)


def losing(macroblocks):
    verdicts = np.zeros((9, 11), np.uint8)
    verdicts.flat[list(macroblocks)] = Verdict.LOST
    return PictureDecoded(np.zeros(1), 0, 0, 0, False, verdicts, reference=7)


def told(*pictures, codec="h263", tracks=False):
    feedback, peer = Feedback(), Peer(tracks)
    feedback.start(codec)
    feedback.note([KEY_PICTURE, *pictures], Loss(), 11, 9, 0.0)
    feedback.send(peer, 0.0)
    return peer


def test_an_h263_peer_is_asked_for_just_the_damaged_rows_unless_they_are_most():
    assert told(losing(range(30, 50))) == [GobsWanted(range(2, 5))]
    assert told(losing(range(10, 70))) == told(losing(range(30, 50)), codec="mpeg4") == [PictureWanted()]


def test_slight_damage_is_not_worth_a_picture_nor_is_any_that_a_key_picture_has_ended():
    assert told(losing(range(5))) == told(losing(range(50)), KEY_PICTURE) == []


def test_scattered_damage_is_reported_in_a_few_runs_that_cover_it():
    runs = [range(0, 1), range(10, 16), range(40, 47), range(70, 71)]
    assert len(runs) == MAX_RUNS
    assert told(losing([0, 10, 15, 40, 46, 70]), tracks=True) == [BadMacroblocks(7, run) for run in runs]
