"""The gao method, and what every method makes of the backward part of a PBDBS GOB."""

import numpy as np
import pytest
from support.bit_strings import binary, octets, overwrite
from support.dct_writer import h263_header
from support.sdu_streams import (
    by_frame,
    frames,
    mean_psnr,
    noisy,
    of_frame,
    receive,
    sent,
    with_flips,
    without,
)

from codec.catalogue import open_decoder
from codec.pbdbs.layout import Form
from codec.pbdbs.rewriter import Rewriter
from receiver.methods import build_method
from receiver.open_picture import OpenPicture
from receiver.pictures import ReceiverSettings, Verdict
from receiver.pieces import Assembly, Piece

BASE_LEVEL = 100
ROW = slice(44, 55)


def flat_picture(steps):
    """An intra picture of one grey, but for a step in the last luma block of some macroblocks of GOB 4."""
    bits = h263_header()
    for mb in range(99):
        if mb and mb % 11 == 0:
            bits += "0" * (-len(bits) % 8) + binary(1, 17) + binary(mb // 11, 5) + "01" + binary(10, 5)
        last_level = BASE_LEVEL + steps.get(mb - ROW.start, 0)
        bits += "1" + "0011" + "".join(binary(level, 8) for level in (*[BASE_LEVEL] * 3, last_level, 99, 99))
    return octets(bits)


def take(codec, data):
    picture = OpenPicture(open_decoder(codec))
    picture.load(Assembly([Piece(data, False, 0.0)], ends_whole=True))
    picture.decoder.begin_picture(picture.decoder.read_header(picture.bits, 0, picture.bits.size_bits))
    picture.decode(salvage=True)
    for stage in build_method(ReceiverSettings("gao")).stages:
        stage.process(picture)
    return picture


def found_bad(picture):
    return list(np.flatnonzero(picture.verdict_array().ravel()[ROW] == Verdict.FOUND_BAD))


def broken_at(codec, data, column):
    """With the forbidden value 0 for the macroblock's first DC."""
    entry = take(codec, data).decoder.macroblocks[ROW][column]
    return overwrite(data, entry["end_bit"] - 13 if entry["backward"] else entry["first_bit"] + 5, "0" * 8)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ({}, []),
        ({4: 40}, []),
        ({4: 41}, [4]),
        ({3: -60, 4: 60}, [3, 4]),
        ({1: 90, 4: 90}, [4]),
        ({2: 90}, []),
    ],
)
def test_the_walk_goes_back_while_a_border_steps_by_more_than_40(steps, expected):
    assert found_bad(take("h263", broken_at("h263", flat_picture(steps), 5))) == expected


def test_without_a_syntax_error_nothing_is_tested():
    assert found_bad(take("h263", flat_picture({10: 90}))) == []


def test_what_was_found_bad_is_concealed():
    picture = take("h263", broken_at("h263", flat_picture({4: 90}), 5))
    assert (picture.finish()[:144] == BASE_LEVEL).all()


@pytest.mark.parametrize(("column", "expected"), [(3, [2]), (9, [8])])
def test_each_part_of_a_pbdbs_gob_is_walked_back_from_its_own_fault(column, expected):
    data = Rewriter(Form.MIDDLE).rewrite(flat_picture(dict.fromkeys((2, 5, 8, 10), 90)))
    assert found_bad(take("pbdbs", broken_at("pbdbs", data, column))) == expected


@pytest.mark.parametrize("codec", ["h263", "pbdbs", "mpeg4", "h264", "avs"])
def test_gao_beats_no_concealment_with_every_codec(codec):
    sdus = sent(codec)
    damaged = [*sdus[:3], *noisy(sdus[3:], 5e-4, 1)]
    gao, none = (mean_psnr(receive(codec, damaged, method)[0], frames()) for method in ("gao", "none"))
    assert gao > none + 1


def long_gob(sdus):
    """The first SDU of an intra picture's GOB that takes more than one, and whose last SDU is its own."""
    opens = [sdu.payload.startswith(b"\0\0") for sdu in sdus]
    return next(index for index in of_frame(sdus, 0)[1:] if opens[index] and not opens[index + 1])


@pytest.mark.parametrize("method", ["gao", "best"])
def test_a_burst_early_in_a_gob_leaves_its_second_part_on_screen(method):
    sdus = sent("pbdbs", quant=4, count=2)
    index = long_gob(sdus)
    row = sdus[index].payload[2] >> 2 & 31
    clean, hit = (
        by_frame(receive("pbdbs", each, method)[0])[0]
        for each in (sdus, with_flips(sdus, index, *range(60, 140, 3)))
    )
    second_part = np.s_[16 * row : 16 * row + 16, 16 * 6 :]
    assert (hit.verdicts[row, :6] >= Verdict.FOUND_BAD).any()
    assert np.array_equal(hit.pixels[second_part], clean.pixels[second_part])


def test_nothing_read_backwards_from_a_gap_is_shown():
    sdus = sent("pbdbs", quant=2, count=2)
    rows = [sdu.payload[2] >> 2 & 31 if sdu.payload.startswith(b"\0\0") else None for sdu in sdus]
    tails = [
        (index, rows[index + 1] - 1)
        for index in of_frame(sdus, 0)[:-1]
        if rows[index + 1] and not rows[index]
    ]
    assert len(tails) > 3
    for index, row in tails:
        picture = by_frame(receive("pbdbs", without(sdus, index), "gao")[0])[0]
        assert (picture.verdicts[row, 6:] >= Verdict.FOUND_BAD).all()
