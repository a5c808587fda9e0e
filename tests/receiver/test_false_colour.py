"""What `best` does about garish blocks, whichever way they come."""

from dataclasses import replace

import numpy as np
import pytest
from support.sdu_streams import PAN, by_frame, frames, mean_psnr, noisy, of_frame, receive, sent, without

from h223.crc import with_crc
from receiver.pictures import Verdict


def chroma(pixels):
    return pixels[144:].reshape(2, 9, 8, 11, 8).astype(float)


def has_false_colour(pixels, source):
    means, samples = chroma(pixels).mean((2, 4)), chroma(source)
    for plane, row, column in np.ndindex(means.shape):
        around = samples[plane, max(row - 1, 0) : row + 2, :, max(column - 1, 0) : column + 2]
        if not around.min() - 12 <= means[plane, row, column] <= around.max() + 12:
            return True
    return False


def false_colours(codec, calls, method="best", **options):
    """In the second key picture, where a false colour is likeliest and lasts longest."""
    pictures = [by_frame(receive(codec, sdus, method, **options)[0]).get(12) for sdus in calls]
    return sum(has_false_colour(picture.pixels, frames()[12]) for picture in pictures if picture)


def around_the_key_picture(sdus, damage):
    hit = of_frame(sdus, 12)
    return [*sdus[: hit[0]], *damage(sdus[hit[0] : hit[-1] + 1]), *sdus[hit[-1] + 1 : hit[-1] + 3]]


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_false_repairs_are_judged_like_any_damage(codec):
    calls = [around_the_key_picture(sent(codec), lambda sdus, n=n: noisy(sdus, 1.5e-3, n)) for n in range(12)]
    assert false_colours(codec, calls) <= 1
    assert false_colours(codec, calls, off=["location"]) >= 4


def test_noise_that_passes_the_crc_amid_damage_is_not_shown():
    sdus, calls = sent("h263"), []
    index = next(
        i for i in of_frame(sdus, 12)[3:] if sdus[i].payload[:2] == b"\0\0" and len(sdus[i].pdu) > 90
    )
    for bit in range(40, 400):
        # Some of these are the top bit of a chroma block's DC value, which no syntax check can see.
        lucky = replace(sdus[index], pdu=with_crc(sdus[index].layer, sdus[index].flipped(bit).pdu[:-1]))
        alone = receive(
            "h263", [*sdus[of_frame(sdus, 12)[0] : index], lucky, *sdus[index + 1 : index + 5]], "none"
        )
        picture = alone[0][0]
        top = picture.verdicts is not None and (picture.verdicts == Verdict.BROKEN).any()
        if not top and has_false_colour(
            np.where(picture.pixels == 128, frames()[12], picture.pixels), frames()[12]
        ):
            before, after = sdus[index - 1].flipped(0, 1, 2, 3), sdus[index + 1].flipped(0, 1, 2, 3, 4)
            calls.append(
                [*sdus[: index - 1], before, lucky, after, *sdus[index + 2 : of_frame(sdus, 13)[0] + 1]]
            )
    assert false_colours("h263", calls, off=["repair", "location"]) >= 3
    assert false_colours("h263", calls, off=["repair"]) == 0


def test_what_never_arrived_of_the_first_picture_fades_to_a_neutral_colour():
    sdus = sent("h263")
    first = of_frame(sdus, 0)
    picture = receive("h263", without(sdus[: first[-1] + 3], *first[len(first) // 3 :]))[0][0]
    assert (picture.verdicts[4:] == Verdict.LOST).all()
    spread = chroma(picture.pixels).mean((2, 4)).std(2).sum(0)
    assert spread[-1] < spread[:3].max() / 4


@pytest.mark.parametrize("codec", ["h263", "mpeg4", "h264", "avs"])
def test_the_next_picture_improves_what_was_concealed(codec):
    sdus, gains = sent(codec, start=PAN, quant=26 if codec in ("h264", "avs") else 8, count=12), []
    for frame in range(2, 10):
        damaged = without(sdus, *of_frame(sdus, frame)[1:])
        revised, plain = (receive(codec, damaged, off=off)[0] for off in ([], ["revision"]))
        assert np.array_equal(by_frame(revised)[frame].pixels, by_frame(plain)[frame].pixels)
        gains.append(mean_psnr(revised, frames(PAN, 12)) - mean_psnr(plain, frames(PAN, 12)))
    assert np.mean(gains) > 0.02


def test_wrecked_stuffing_is_no_picture():
    sdus = [sdu for sdu in sent("mpeg4") if sdu.frame < 4]
    pictures, receiver = receive("mpeg4", sdus)
    noise = sdus[-1].flipped(9).arrived()
    noise.sequence, noise.gaps, noise.payload = None, (0,), b"\xe1\x4d\0\0\x98\xe1\x4d\0\x10\0" * 9
    assert not receiver.receive(noise, sdus[-1].time_s + 0.5) + receiver.flush(sdus[-1].time_s + 1)
    assert receiver.counts.pictures == len(pictures)


def test_on_a_line_that_only_loses_blocks_what_precedes_a_gap_stays_exact():
    sdus = sent("h263", start=PAN, quant=14, count=12)
    clean, kept = by_frame(receive("h263", sdus)[0]), 0
    for frame in range(3, 11):
        index = of_frame(sdus, frame)[0]
        receiver = receive("h263", sdus[:index])[1]
        head = sdus[index].arrived()
        head.crc_ok, head.gaps = False, (len(head.pdu),)
        picture = (receiver.receive(head, sdus[index].time_s) + receiver.flush(sdus[index].time_s))[-1]
        wrong = (picture.pixels != clean[frame].pixels)[:144].reshape(9, 16, 11, 16).any((1, 3))
        assert not wrong[picture.verdicts == Verdict.SUSPECT].any()
        kept += (picture.verdicts == Verdict.SUSPECT).sum()
    assert kept > 20
