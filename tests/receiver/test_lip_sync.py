import pytest

from receiver.pictures import PictureDecoded
from receiver.speech.lipsync import LipSync

QUEUE_S = [0.0, 0.3, 0.2, 0.1, 0.0, 0.0]


def offset_s(indicated_ms, *, own_delay_s=0.0, queue_s=QUEUE_S, extra_s=0.0):
    """Sound arrives from 5 s on. Pictures meet the sender's own delay, its queue, and `extra_s` if late."""
    sync, origin_s = LipSync(1.0), 5 + own_delay_s + min(queue_s)
    for index, wait_s in enumerate(queue_s):
        time_s = index / 15
        arrival_s = 5 + time_s + own_delay_s + wait_s + extra_s * bool(wait_s)
        sync.note_picture(
            PictureDecoded(None, time_s, arrival_s, origin_s + time_s + 1, False, arrival_s=arrival_s)
        )
    if indicated_ms is not None:
        sync.indicate(indicated_ms)
    return sync.offset_s(5.0)


@pytest.mark.parametrize(
    ("indicated_ms", "conditions"),
    [
        (None, {}),
        (100, {}),
        (250, {"own_delay_s": 0.15}),
        (-200, {"own_delay_s": -0.3}),
        (200, {"queue_s": [0.3, 0.25, 0.15, 0.1]}),
        (100, {"extra_s": 0.4}),
        (0, {}),
    ],
    ids=["no word", "queue", "slow coder", "late sound", "start missed", "retransmission", "idle word"],
)
def test_sound_goes_with_the_picture_taken_with_it(indicated_ms, conditions):
    assert offset_s(indicated_ms, **conditions) == pytest.approx(0, abs=1e-9)


def test_without_an_indication_a_senders_own_delay_cannot_be_known():
    assert offset_s(None, own_delay_s=0.15) == pytest.approx(0.15)
