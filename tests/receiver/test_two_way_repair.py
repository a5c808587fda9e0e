"""Repair of PBDBS, on an intra picture whose GOBs each fill several SDUs."""

from functools import cache

import numpy as np
import pytest
from support.sdu_streams import coded, framed, noisy, receive

from codec.bits import Bits
from codec.catalogue import open_decoder
from codec.packetiser import packetise
from codec.pbdbs.layout import Form
from codec.pbdbs.rewriter import Rewriter

FORMS = pytest.mark.parametrize("form", Form)


@cache
def stream(form):
    """An inter picture lies between two intra ones, of which the second is to be damaged."""
    plain = coded("h263", count=3, quant=4, keyframe_interval=2)
    pictures = [Rewriter(form).rewrite(picture.data) for picture in plain]
    sdus = framed(
        [(frame, part) for frame, data in enumerate(pictures) for part in packetise("pbdbs", data, 100)]
    )
    return sdus, pictures[2]


@cache
def backward_sdus(form):
    """For each GOB, the indices of the full SDUs that lie wholly in its second part."""
    (sdus, picture), decoder = stream(form), open_decoder("pbdbs")
    bits = Bits(picture)
    decoder.begin_picture(decoder.read_header(bits, 0, bits.size_bits))
    for marker in decoder.find_markers(bits, 0, bits.size_bits):
        decoder.decode(bits, marker.bit, bits.size_bits, pixels=False)
    own = [index for index, sdu in enumerate(sdus) if sdu.frame == 2]
    ends = dict(zip(own, np.cumsum([8 * len(sdus[index].payload) for index in own]), strict=True))
    gobs = []
    for row in decoder.macroblocks.reshape(9, 11):
        low, high = row["first_bit"][row["backward"] == 1].min(), row["end_bit"].max()
        gobs.append([index for index, end in ends.items() if low <= end - 800 and end <= high])
    return gobs


def share_restored(form, flips):
    """`flips` has the bits to flip, by SDU."""
    sdus, _ = stream(form)
    hit = {index: sdus[index].flipped(*bits) for index, bits in flips.items()}
    pictures, _ = receive("pbdbs", [hit.get(index, sdu) for index, sdu in enumerate(sdus)])
    repairs = {repair.received: repair.payload for picture in pictures for repair in picture.repairs}
    return np.mean([repairs.get(sdu.payload) == sdus[index].payload for index, sdu in hit.items()])


@FORMS
def test_a_second_part_is_repaired_although_every_sdu_of_it_is_hit(form):
    random = np.random.default_rng(1)
    hit = [index for gob in backward_sdus(form) if len(gob) > 1 for index in gob]
    assert len(hit) >= 6
    shares = [share_restored(form, {index: [random.integers(8, 808)] for index in hit}) for _ in range(3)]
    assert np.mean(shares) >= 0.8


@FORMS
def test_two_flips_in_a_second_part_are_sometimes_restored(form):
    random = np.random.default_rng(2)
    hit = [index for gob in backward_sdus(form) for index in gob]
    shares = [share_restored(form, {index: random.choice(800, 2, replace=False) + 8}) for index in hit]
    assert np.mean(shares) >= 0.1


@FORMS
def test_heavy_damage_still_gives_every_picture(form):
    sdus, _ = stream(form)
    for seed, rate in enumerate([1e-3, 3e-3, 1e-2]):
        damaged = noisy(sdus, rate, seed)
        pictures, _ = receive(
            "pbdbs", [sent if sent.frame < 2 else hit for sent, hit in zip(sdus, damaged, strict=True)]
        )
        assert len(pictures) >= 3
