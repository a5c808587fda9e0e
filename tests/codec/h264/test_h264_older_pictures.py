"""After a report of damage, H.264 predicts from a picture that is known to have arrived."""

from dataclasses import replace

import numpy as np
import pytest
from support.media_files import luma_psnr, take
from support.oracle import assert_same, ffmpeg_decode, our_decode

from codec.encoder import EncoderSettings
from codec.h264.encoder import H264Encoder
from codec.limits.levels import LEVELS

SETTINGS = EncoderSettings(tracking=True, buffer_s=0.2, keyframe_interval=0, slice_rows=0)
LEVEL_1 = replace(SETTINGS, limit=LEVELS["h264"][0].limit)
LOST, HEARD = range(10, 13), 18


def send(settings, key_at=None):
    frames, encoder = take(None, 24), H264Encoder(settings)
    pictures, shown = [], []
    for index, pixels in enumerate(frames):
        for lost in LOST if index == HEARD else ():
            encoder.report_damage(lost, None)
        pictures += encoder.encode(pixels, intra=index == key_at)
        shown.append(encoder.reconstruction)
    assert len(pictures) == len(frames)
    return frames, [picture.data for picture in pictures], shown


@pytest.mark.parametrize("decode", [ffmpeg_decode, our_decode])
def test_the_stream_stays_exact_and_heals_better_than_with_intra_alone(decode):
    healed_db = []
    for settings in (SETTINGS, LEVEL_1):
        frames, stream, shown = send(settings)
        assert_same(decode("h264", stream), shown)
        received = decode("h264", [data for index, data in enumerate(stream) if index not in LOST])
        after = slice(HEARD - len(frames), None)
        healed_db.append(np.mean(list(map(luma_psnr, frames[after], received[after]))))
    assert healed_db[0] > healed_db[1] + 0.5


def test_nothing_reaches_back_past_a_key_picture():
    _, stream, shown = send(SETTINGS, key_at=LOST[0])
    assert_same(our_decode("h264", stream[LOST[0] :]), shown[LOST[0] :])
