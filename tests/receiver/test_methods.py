from dataclasses import replace

import av
import numpy as np
import pytest
from support.sdu_streams import (
    coded,
    config,
    framed,
    frames,
    mean_psnr,
    noisy,
    of_frame,
    receive,
    same_pictures,
    sent,
    without,
)

from receiver.feedback.requests import MIN_REQUEST_INTERVAL_S
from receiver.methods import METHOD_NAMES
from receiver.pictures import PictureDecoded, ReceiverSettings
from receiver.video import VideoReceiver

CODECS = ["h263", "mpeg4", "h264", "avs"]


@pytest.mark.parametrize("codec", CODECS)
def test_every_method_gives_the_same_pictures_on_a_clean_channel(codec):
    # FFmpeg misdecodes AVS pictures of several slices.
    methods = [method for method in METHOD_NAMES if (codec, method) != ("avs", "ffmpeg")]
    first, *others = (receive(codec, sent(codec), method)[0] for method in methods)
    assert len(first) == len(coded(codec))
    assert all(same_pictures(first, other) for other in others)


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_the_methods_rank_as_promised(codec):
    def score(method):
        calls = (receive(codec, noisy(sent(codec), 5e-4, seed), method)[0] for seed in range(4))
        return np.mean([mean_psnr(pictures, frames()) for pictures in calls])

    none, kong, ffmpeg, best = map(score, ("none", "kong", "ffmpeg", "best"))
    assert kong > none + 1
    assert best > max(kong, ffmpeg) + 2


def ffmpeg_alone(codec, sdus):
    """FFmpeg on the same damaged bits, told the true picture boundaries and times."""
    context, pictures = av.CodecContext.create(codec, "r"), []
    for frame in sorted({sdu.frame for sdu in sdus}):
        data = b"".join(sdu.payload for sdu in sdus if sdu.frame == frame)
        packet = av.Packet(len(data))
        packet.update(data)
        try:
            pictures += [
                PictureDecoded(f.to_ndarray(), frame / 15, 0, 0, False) for f in context.decode(packet)
            ]
        except av.FFmpegError:
            continue
    return pictures


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_the_baseline_is_as_strong_as_ffmpeg_told_the_true_boundaries(codec):
    calls = [noisy(sent(codec), 1e-3, seed) for seed in range(6)]
    ours = np.mean(
        [mean_psnr(receive(codec, sdus, "ffmpeg", announced=config(codec))[0], frames()) for sdus in calls]
    )
    assert ours > np.mean([mean_psnr(ffmpeg_alone(codec, sdus), frames()) for sdus in calls]) - 0.1


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("method", METHOD_NAMES)
def test_heavy_damage_gives_pictures_or_nothing(codec, method):
    random = np.random.default_rng(5)
    sdus = sent(codec)[:70]
    for rate in (0.004, 0.05, 0.5):
        survivors = [sdu for sdu in noisy(sdus, rate, seed=1) if random.random() > 0.1]
        pictures, receiver = receive(codec, [*sdus[:2], *survivors[2:]], method)
        assert receiver.counts.sdus_crc_failed > 0
        assert all(np.isfinite(picture.time_s) and picture.pixels.size for picture in pictures)
        assert len(pictures) <= 3 * len(sdus)


def test_a_picture_that_comes_after_its_deadline_is_late():
    sdus = [replace(sdu, time_s=sdu.time_s + 2 * (sdu.frame >= 23)) for sdu in sent("h263")]
    pictures, _ = receive("h263", sdus)
    assert [picture.late for picture in pictures] == [picture.index >= 23 for picture in coded("h263")]


def requests_for(sdus):
    receiver, times = VideoReceiver("h263", ReceiverSettings("kong")), []
    for sdu in sdus:
        receiver.receive(sdu.arrived(), sdu.time_s)
        if receiver.feedback.requests.take(sdu.time_s):
            times.append(sdu.time_s)
    return times


def test_intra_pictures_are_asked_for_after_damage_only_and_at_a_bounded_rate():
    sdus = sent("h263")
    assert not requests_for(sdus)
    assert len(requests_for(without(sdus, *of_frame(sdus, 4)))) == 1
    times = requests_for(noisy(sdus, 5e-3, seed=1))
    assert len(times) > 1 and min(np.diff(times)) >= MIN_REQUEST_INTERVAL_S


def test_an_optional_annex_is_refused_by_name():
    data = bytearray(coded("h263")[0].data)
    data[5] |= 0x40
    pictures, receiver = receive("h263", framed([(0, bytes(data))]))
    assert "Annex F" in receiver.counts.refusal
    assert not pictures
