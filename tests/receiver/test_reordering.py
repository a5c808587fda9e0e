"""B pictures come out in display order and in their places, though SDUs are lost."""

import random
from itertools import pairwise

import pytest
from support.avs_streams import encode, scene

from codec.packetiser import packetise
from h223.sdu import AL2_SEQUENCED, SduReceived
from receiver.pictures import ReceiverSettings
from receiver.video import VideoReceiver

FPS = 15
LINE_OCTETS_PER_S = 6200
FRAMES = 49


@pytest.fixture(scope="module", params=[1, 2, 3])
def pictures(request):
    return encode(scene(FRAMES), b_pictures=request.param, keyframe_interval=24)[0]


def sent_frames(pictures):
    """Rate control may skip a frame or two."""
    assert len(pictures) >= FRAMES - 2
    return sorted(picture.index for picture in pictures)


def shown_frames(pictures, is_lost):
    """`is_lost` takes a picture's place in coding order, and an SDU's in the picture."""
    receiver = VideoReceiver("avs", ReceiverSettings("kong"))
    shown, sequence, now_s = [], 0, 0.0
    for number, picture in enumerate(pictures):
        now_s = max(now_s, picture.index / FPS)
        for part, payload in enumerate(packetise("avs", picture.data, 60)):
            now_s += len(payload) / LINE_OCTETS_PER_S
            sequence = (sequence + 1) % 256
            if not is_lost(number, part):
                sdu = SduReceived(
                    1, AL2_SEQUENCED, bytes([sequence]) + payload + b"\0", payload, sequence, True
                )
                shown += receiver.step((), now_s) + receiver.receive(sdu, now_s)
    shown += receiver.flush(now_s)
    assert not any(picture.late for picture in shown)
    return [round(picture.time_s * FPS) for picture in shown]


def test_without_loss(pictures):
    assert shown_frames(pictures, lambda number, part: False) == sent_frames(pictures)


@pytest.mark.parametrize("victim", range(13, 17))
def test_a_picture_whose_header_is_lost_keeps_its_place(pictures, victim):
    assert shown_frames(pictures, lambda number, part: (number, part) == (victim, 0)) == sent_frames(pictures)


@pytest.mark.parametrize("victim", range(13, 17))
def test_a_picture_that_is_lost_whole_leaves_only_its_own_gap(pictures, victim):
    expected = [index for index in sent_frames(pictures) if index != pictures[victim].index]
    assert shown_frames(pictures, lambda number, part: number == victim) == expected


def test_scattered_loss_misplaces_hardly_any(pictures):
    dice, calls, absent, out_of_order = random.Random(1), 6, 0, 0
    for _ in range(calls):
        shown = shown_frames(pictures, lambda number, part: number > 8 and dice.random() < 0.08)
        absent += len(pictures) - len(set(shown))
        out_of_order += sum(earlier >= later for earlier, later in pairwise(shown))
    assert absent <= calls and out_of_order <= calls
