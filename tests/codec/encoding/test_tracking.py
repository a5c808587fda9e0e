"""Error tracking, with FFmpeg's decoder as the receiver that the damage must leave."""

from functools import cache
from random import Random

import numpy as np
import pytest
from support.media_files import luma_psnr, take
from support.oracle import assert_close, ffmpeg_decode

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings, RefreshingEncoder
from codec.encoding.tracking import DamageTracker, Motion
from fuzz.seeds.encoder import encoder_seeds
from fuzz.targets.encoder import run

every_codec = pytest.mark.parametrize("codec", ["h263", "mpeg4", "h264"])
SETTINGS = EncoderSettings(own=True, tracking=True, buffer_s=0.2, keyframe_interval=0, slice_rows=0)
GREY = np.full((144, 176), 128, np.uint8)


@cache
def pan():
    return take(None, 92)[60:]


def send(codec, steer=lambda encoder, index: None, frames=None):
    encoder = open_encoder(codec, SETTINGS)
    pictures, shown = [], []
    for index, pixels in enumerate(frames or pan()):
        steer(encoder, index)
        pictures += encoder.encode(pixels)
        shown.append(encoder.reconstruction)
    return pictures, shown


def motion(x=0, intra=()):
    vectors = np.zeros((99, 4, 2), np.int16)
    vectors[..., 0] = x
    return Motion(np.isin(np.arange(99), intra), vectors)


def damaged(tracker):
    """The macroblocks with a noticeable share of the cost."""
    costs = tracker.costs()
    sums = np.zeros(99) if costs is None else costs.reshape(9, 4, 11, 4).sum((1, 3)).ravel()
    return np.flatnonzero(sums > 0.1 * sums.max()).tolist()


def test_only_our_encoders_can_refresh():
    for codec in ("h263", "mpeg4", "pbdbs"):
        assert isinstance(open_encoder(codec, SETTINGS), RefreshingEncoder)
        assert not isinstance(open_encoder(codec, EncoderSettings()), RefreshingEncoder)


def test_damage_moves_with_the_vectors_and_ends_at_an_intra_macroblock_that_arrived():
    tracker = DamageTracker(SETTINGS)
    for index, each in enumerate([motion(), motion(-64), motion(-64), motion(intra=[26, 46])]):
        tracker.note_picture(index, GREY, each)
    assert tracker.costs() is None
    tracker.report(0, [13, 24, 44])
    assert damaged(tracker) == [15, 44, 45]
    tracker.report(3, [26])
    assert damaged(tracker) == [15, 26, 44, 45]


def test_losing_a_change_costs_more_than_losing_what_stood_still():
    tracker, changed = DamageTracker(SETTINGS), GREY.copy()
    changed[:16, 32:48] = 200
    tracker.note_picture(0, changed, motion())
    tracker.report(0, None)
    assert damaged(tracker) == [2]


def test_the_loss_rate_is_learnt_once_from_repeats_and_then_forgotten():
    tracker = DamageTracker(SETTINGS)
    for index in range(300):
        tracker.note_picture(index, GREY, motion())
        for _ in range(3):
            tracker.report(index, range(10))
    assert tracker.loss_rate == pytest.approx(0.1, abs=0.01)
    for index in range(300, 800):
        tracker.note_picture(index, GREY, motion(intra=range(10)))
    assert tracker.loss_rate == 0
    assert tracker.costs() is None


@every_codec
def test_a_lost_picture_is_mended_soon_after_its_report(codec):
    def agreement_db(report):
        pictures, shown = send(codec, lambda e, index: report and index == 14 and e.report_damage(8, None))
        assert sum(picture.intra for picture in pictures) == 1
        received = ffmpeg_decode(codec, [picture.data for picture in pictures if picture.index != 8])
        return luma_psnr(shown[20], received[19])

    assert agreement_db(report=False) < 25
    assert agreement_db(report=True) > 36


@every_codec
def test_requested_macroblocks_owe_nothing_to_earlier_pictures(codec):
    pictures, shown = send(codec, lambda encoder, index: index == 10 and encoder.refresh(range(44, 55)))
    received = ffmpeg_decode(codec, [p.data for p in pictures if p.index <= 10 and p.index not in (7, 8)])[-1]
    # H.264's loop filter reaches into the row from both sides.
    inside = slice(68, 76) if codec == "h264" else slice(64, 80)
    assert np.abs(received[inside] - shown[10][inside].astype(int)).max() <= 2
    assert np.abs(received[:64] - shown[10][:64].astype(int)).max() > 20


@every_codec
def test_reports_that_name_nothing_change_nothing(codec):
    def babble(encoder, index):
        for never in (-1, index, index + 5, 2**70):
            encoder.report_damage(never, None)
        encoder.report_damage(index - 1, [-1, 99, 2**70])
        encoder.refresh([-99, 99])

    assert send(codec, babble)[0] == send(codec)[0]


@every_codec
@pytest.mark.parametrize("share", [0.03, 1])
def test_a_flood_of_forged_reports_leaves_a_moving_picture(codec, share):
    random, frames = Random(1), take(None, 45)

    def flood(encoder, index):
        for age in range(1, 8):
            encoder.report_damage(index - age, random.sample(range(99), round(99 * share)))
        encoder.refresh(range(99))

    pictures, shown = send(codec, flood, frames)
    assert len(pictures) >= len(frames) - 3
    assert 8 * sum(len(picture.data) for picture in pictures) <= 48_000 * (len(frames) / 15 + 0.2)
    assert_close(ffmpeg_decode(codec, [p.data for p in pictures]), [shown[p.index] for p in pictures])
    assert min(map(luma_psnr, frames[-10:], shown[-10:])) > 25


def test_seeded_frames_settings_and_reports_decode_to_the_reconstruction():
    random = Random(2)
    for seed in encoder_seeds():
        run(seed)
        run(random.randbytes(4) + seed[4:])
