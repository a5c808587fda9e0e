"""A run ahead on bad data leaves no trace once the receiver has gone back."""

import numpy as np
import pytest
from support.sdu_streams import PAN, mishandled, outcome, sent

from receiver.pictures import ReceiverSettings
from receiver.video import VideoReceiver

STREAMS = [("h263", {}), ("mpeg4", {}), ("h264", {}), ("h264", {"embedding": True}), ("pbdbs", {})]
STREAMS += [("avs", {}), ("avs", {"b_pictures": 2})]
# `best` keeps what a run ahead has taught it of bit errors, on purpose, so here its line has none.
METHODS = [("best", 0), ("kong", 3e-4), ("yang", 3e-4), ("jiang", 3e-4)]


@pytest.mark.parametrize(("method", "ber"), METHODS)
@pytest.mark.parametrize(("codec", "settings"), STREAMS, ids=str)
def test_going_back_and_decoding_again_equals_having_had_the_data_in_time(codec, settings, method, ber):
    sdus = mishandled(sent(codec, start=PAN, **settings), 1, ber)
    # On this stream, the code statistics learnt in a run ahead change a verdict of `location`.
    without = frozenset(["location"] * ("b_pictures" in settings))

    def run(chance_of_running_ahead):
        receiver = VideoReceiver(codec, ReceiverSettings(method, 300, without))
        random = np.random.default_rng(2)
        pictures, ahead = [], []
        for index, sdu in enumerate(sdus):
            if random.random() < chance_of_running_ahead:
                receiver.run_ahead()
                for early in mishandled(sdus[index + 1 : index + 16], index, ber, loss=0.2):
                    ahead += receiver.step([early.arrived()], early.time_s)
                ahead += receiver.flush(sdu.time_s + 0.5) if index % 2 else []
                receiver.go_back()
            pictures += receiver.step((), sdu.time_s) + receiver.step([sdu.arrived()], sdu.time_s)
        assert any(each.concealed for each in ahead) == bool(chance_of_running_ahead)
        feedback = receiver.feedback
        told = feedback.damage.take(), feedback.requests.is_warranted, feedback.damaged_s
        return outcome(pictures + receiver.flush(sdus[-1].time_s), receiver), told

    assert run(0.1) == run(0)
