"""What the sender does about long outages, and how it sizes its SDUs."""

import numpy as np
import pytest
from support.calls import CACHE, short

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from emu324 import FrameShown, load_scenario, run_call
from emu324.call.sdu_size import SduSize
from emu324.call.steering import SteeredEncoder, Steering
from h223.control.feedback import PictureWanted
from h223.counts import RetransmissionCounts
from h223.retransmission import DECLINED, SendBuffer, supervisory_pdu
from h223.sdu import AL3_SEQUENCED


def talk(keys):
    frames = []
    scenario = short({"call.duration_s": 3, "call.feedback": True} | keys, "conversation")
    summary = run_call(
        scenario, cache=CACHE, listener=lambda e: isinstance(e, FrameShown) and frames.append(e)
    )
    return summary, frames


def test_a_long_outage_is_skipped_and_healed_before_the_peer_reports_it():
    step = {"at_s": talk({"call.duration_s": 0.1})[0].setup_s + 1, "duration_s": 0.55, "loss": 1}
    summary, frames = talk({"channel.a_to_b.timeline": [step]})
    (stream,) = summary.streams
    assert stream.sent.pictures == len(frames)
    assert stream.sent.longest_queue_s <= 0.2
    assert stream.wire.retransmission.recovered < 3 < stream.wire.retransmission.requested
    losses_db = np.array([frame.psnr_y_clean - frame.psnr_y for frame in frames])
    # The queue, the outage, a round trip and two pictures to refresh. A report takes a round trip more.
    healed = np.flatnonzero(losses_db)[0] + 2 + 9 + 4 + 2
    assert losses_db[healed] < losses_db.max() / 2


@pytest.mark.parametrize(("pixels_a_frame", "longest_s"), [(0, 0.4), (7, 0.13)])
def test_more_is_worth_resending_where_less_moves(pixels_a_frame, longest_s):
    settings = EncoderSettings(own=True, tracking=True, resends=True)
    steered = SteeredEncoder(open_encoder("h263", settings), settings)
    stripes = np.tile((128 + 90 * np.sin(np.arange(176) * np.pi / 11)).astype(np.uint8), (216, 1))
    for index in range(12):
        steered.encode(np.roll(stripes, index * pixels_a_frame, 1), Steering())
    assert steered.longest_resending_s == longest_s


@pytest.mark.parametrize(("interval", "round_trip_s", "keys"), [(30, 0.2, 2), (30, 0.9, 1), (0, 0.9, 2)])
def test_a_periodic_key_picture_answers_the_request_that_it_crossed(interval, round_trip_s, keys):
    settings = EncoderSettings(quant=31, keyframe_interval=interval)
    steered, grey, pictures = (
        SteeredEncoder(open_encoder("h263", settings), settings),
        np.zeros((216, 176), np.uint8),
        [],
    )
    for index in range(14):
        for picture in steered.encode(grey, Steering([PictureWanted()] * (index == 10), 0, round_trip_s)):
            pictures.append(picture)
            steered.packetise("h263", picture)
    assert sum(picture.intra for picture in pictures) == keys


def test_avs_mends_late_too():
    step = {"at_s": 1.8, "duration_s": 0.06, "loss": 1}
    video = talk({"video.codec": "avs", "channel.a_to_b.timeline": [step]})[0].streams[0].video
    assert video.late == 0 < video.macroblocks_mended_late


def test_a_run_too_long_to_resend_is_declined_to_its_end():
    buffer = SendBuffer(AL3_SEQUENCED, counts := RetransmissionCounts())
    for sequence in range(20):
        buffer.keep(sequence, bytes([sequence]) * 100)
    for run in ([4, 5, 6], [7, 8, 9, 10, 11, 12, 13, 14], [15]):
        assert buffer.answers(run, 600) == [(supervisory_pdu(AL3_SEQUENCED, n, DECLINED), False) for n in run]
    assert buffer.answers([17, 18], 600) == [(b"\x11" * 100, True), (b"\x12" * 100, True)]
    assert counts.resent == 2


@pytest.mark.parametrize(("every", "least", "most"), [(1000, 250, 250), (30, 140, 180), (5, 100, 100)])
def test_sdus_shrink_as_damage_gets_more_frequent(every, least, most):
    size = SduSize(15)
    octets = [size.next_frame(damaged=index % every == every - 1) for index in range(300)]
    assert octets[0] <= 100
    assert least <= np.mean(octets[-60:]) <= most


def test_auto_gains_on_a_clean_line_at_the_same_delay():
    auto, fixed = (talk({"h223.max_sdu": each})[0].streams[0] for each in ("auto", 100))
    assert auto.sent.sdus < 0.8 * fixed.sent.sdus
    assert auto.video.psnr_y > fixed.video.psnr_y
    assert auto.video.delay_ms <= fixed.video.delay_ms


@pytest.mark.parametrize(
    "keys", [{"call.feedback": False}, {"video.encoder": "ffmpeg"}, {"video.codec": "avs"}]
)
def test_auto_is_the_usual_size_where_the_sender_cannot_follow_the_line(keys):
    assert load_scenario("conversation").with_keys(keys).largest_sdu == 100
