from dataclasses import replace

import numpy as np
import pytest
from support.sdu_streams import CUT, PAN, by_frame, framed, frames, of_frame, receive, sent, without

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.packetiser import packetise
from emu324.metrics.luma import psnr_y
from receiver.pictures import Verdict


def psnr_of(frame, codec, sdus, start=0, **options):
    picture = by_frame(receive(codec, sdus, **options)[0])[frame]
    return psnr_y(frames(start)[frame], picture.pixels)


def test_none_leaves_what_is_lost_grey():
    sdus = sent("h263")
    picture = by_frame(receive("h263", without(sdus, of_frame(sdus, 12)[5]), "none")[0])[12]
    lost = np.kron(picture.verdicts == Verdict.LOST, np.ones((16, 16), bool))
    assert lost.any() and (picture.pixels[:144][lost] == 128).all()
    assert picture.concealed == 0


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
@pytest.mark.parametrize("method", ["kong", "best"])
def test_a_hole_in_a_pan_is_filled_with_motion(codec, method):
    sdus = sent(codec, start=PAN)
    frame = next(frame for frame in range(15, 23) if len(of_frame(sdus, frame)) >= 3)
    pictures = by_frame(receive(codec, without(sdus, of_frame(sdus, frame)[1]), method)[0])
    hole = np.kron(pictures[frame].verdicts == Verdict.LOST, np.ones((16, 16), bool))

    def error(picture):
        return np.mean((picture.pixels[:144][hole] - frames(PAN)[frame][:144][hole].astype(float)) ** 2)

    assert error(pictures[frame]) < error(pictures[frame - 1]) / 2


def test_a_wholly_lost_picture_of_a_pan_is_invented():
    sdus = sent("h263", start=PAN)
    damaged = without(sdus, *of_frame(sdus, 18))
    pictures, receiver = receive("h263", damaged)
    assert [frame for frame, picture in by_frame(pictures).items() if picture.invented] == [18]
    assert receiver.counts.pictures == len(pictures) - 1
    assert psnr_of(19, "h263", damaged, PAN) > psnr_of(19, "h263", damaged, PAN, off=["lost-pictures"]) + 2


def test_a_hole_at_a_cut_is_not_filled_from_the_old_scene():
    source = frames(CUT)
    cut = max(range(1, 24), key=lambda frame: -psnr_y(source[frame - 1], source[frame]))
    sdus = sent("h263", start=CUT, quant=12)
    damaged = without(sdus, of_frame(sdus, cut)[len(of_frame(sdus, cut)) // 2])
    options = {"start": CUT, "playout_ms": 9000}
    assert (
        psnr_of(cut, "h263", damaged, **options) > psnr_of(cut, "h263", damaged, method="kong", **options) + 1
    )


def test_spatial_interpolation_follows_a_diagonal_edge():
    rows, columns = np.mgrid[:144, :176]
    source = np.full((216, 176), 128, np.uint8)
    source[:144] = np.where((columns - rows) % 88 < 44, 60, 200)
    (picture,) = open_encoder("h263", EncoderSettings(quant=4)).encode(source)
    sdus = framed((0, payload) for payload in packetise("h263", picture.data, 1000))
    one_row_each = [
        gob for sdu in sdus for gob in sdu.payload.replace(b"\0\0", b"|||\0\0").split(b"|||") if gob
    ]
    assert len(one_row_each) == 9
    damaged = without(framed((0, gob) for gob in one_row_each), 4)
    best, kong = (
        psnr_y(source, receive("h263", damaged, method)[0][0].pixels) for method in ("best", "kong")
    )
    assert best > kong + 3


def test_the_rest_of_a_gob_is_picked_up_after_a_gap():
    sdus = sent("h263")
    gains = []
    for index in of_frame(sdus, 0)[1:-1]:
        is_inside = not any(sdu.payload.startswith(b"\0\0") for sdu in sdus[index : index + 2])
        if is_inside and len(sdus[index + 1].payload) > 80:
            damaged = without(sdus[: of_frame(sdus, 2)[0]], index)
            gains.append(psnr_of(0, "h263", damaged) - psnr_of(0, "h263", damaged, off=["pickup"]))
    assert np.mean(gains) > 0.5 and min(gains) > -0.1


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_location_keeps_what_precedes_a_burst_and_rejects_what_it_ruins(codec):
    sdus, random = sent(codec), np.random.default_rng(2)
    gains, kept = [], []
    for index in (index for index in of_frame(sdus, 12)[1:] if len(sdus[index].pdu) > 80):
        burst = 400 + np.flatnonzero(random.random(64) < 0.5)
        damaged = [*sdus[:index], sdus[index].flipped(*burst), *sdus[index + 1 : of_frame(sdus, 12)[-1] + 1]]
        gains.append(
            psnr_of(12, codec, damaged, off=["repair"])
            - psnr_of(12, codec, damaged, off=["repair", "location"])
        )
        kept.append((receive(codec, damaged, off=["repair"])[0][-1].verdicts == Verdict.SUSPECT).any())
    assert np.mean(gains) > 0.2
    assert any(kept)


def test_motion_is_kept_from_an_intact_first_partition():
    sdus = sent("mpeg4", start=PAN, data_partitioning=True)
    index = max(of_frame(sdus, 18), key=lambda index: len(sdus[index].pdu))
    ruined = replace(sdus[index], pdu=sdus[index].pdu[:-12] + b"\x00\x20" * 6)
    damaged = [*sdus[:index], ruined, *sdus[index + 1 :]]
    picture = by_frame(receive("mpeg4", damaged, "kong")[0])[18]
    assert picture.concealed
    assert psnr_of(18, "mpeg4", damaged, PAN, method="kong") > psnr_of(18, "mpeg4", sdus, PAN) - 0.5
