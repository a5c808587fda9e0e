from dataclasses import replace

import pytest
from support.sdu_streams import (
    PAN,
    by_frame,
    coded,
    config,
    framed,
    of_frame,
    receive,
    same_pictures,
    sent,
    with_flips,
    without,
)

from h223.sdu import AL2, AL3_SEQUENCED
from receiver.pictures import ReceiverSettings, Verdict
from receiver.reassembly.assembler import MAX_PICTURE_OCTETS
from receiver.video import VideoReceiver

pytestmark = pytest.mark.parametrize("codec", ["h263", "mpeg4"])


def clean(codec):
    return receive(codec, sent(codec), "kong")[0]


def a_predicted_frame(sdus, least_sdus=4):
    return next(frame for frame in range(3, 12) if len(of_frame(sdus, frame)) >= least_sdus)


def test_every_picture_comes_out_at_its_own_time(codec):
    pictures, receiver = receive(codec, sent(codec), "kong")
    assert list(by_frame(pictures)) == [picture.index for picture in coded(codec)]
    assert all(picture.verdicts is None and not picture.late for picture in pictures)
    assert (receiver.counts.sdus_received, receiver.counts.sdus_missing) == (len(sent(codec)), 0)


@pytest.mark.parametrize("layer", [AL2, AL3_SEQUENCED], ids=["unnumbered", "al3"])
def test_other_adaptation_layers_give_the_same_pictures(codec, layer):
    pictures, receiver = receive(codec, sent(codec, layer=layer), "kong")
    assert same_pictures(pictures, clean(codec))
    assert receiver.counts.sdus_missing == 0


@pytest.mark.parametrize("size", [37, 160])
def test_sdus_cut_anywhere_give_the_same_pictures(codec, size):
    stream = b"".join(picture.data for picture in coded(codec))
    sdus = framed((0, stream[start : start + size]) for start in range(0, len(stream), size))
    assert same_pictures(receive(codec, sdus, "kong")[0], clean(codec))


def test_a_loss_across_the_wrap_is_counted_exactly(codec):
    _, receiver = receive(codec, without(sent(codec, first_sequence=200), 55, 56, 57), "kong")
    assert receiver.counts.sdus_missing == 3


def test_a_repeated_sdu_is_dropped(codec):
    sdus = sent(codec)
    pictures, receiver = receive(codec, [*sdus[:40], *sdus[39:]], "kong")
    assert same_pictures(pictures, clean(codec))
    assert receiver.counts.sdus_missing == 0


@pytest.mark.parametrize("bit", range(8))
def test_a_corrupted_sequence_number_is_no_loss(codec, bit):
    pictures, receiver = receive(codec, with_flips(sent(codec), 5, bit), "none")
    assert same_pictures(pictures, clean(codec))
    assert (receiver.counts.sdus_crc_failed, receiver.counts.sdus_missing) == (1, 0)


def test_a_loss_before_a_damaged_sdu_is_still_found(codec):
    sdus = without(with_flips(sent(codec), 11, 40), 10)
    assert receive(codec, sdus, "kong")[1].counts.sdus_missing == 1


def test_a_picture_survives_the_loss_of_its_start(codec):
    sdus = sent(codec)
    frame = a_predicted_frame(sdus)
    pictures, receiver = receive(codec, without(sdus, of_frame(sdus, frame)[0]), "kong")
    assert list(by_frame(pictures)) == list(by_frame(clean(codec)))
    verdicts = by_frame(pictures)[frame].verdicts
    assert (verdicts[0, 0], verdicts[-1, -1]) == (Verdict.LOST, Verdict.INTACT)
    assert by_frame(pictures)[frame - 1].verdicts is None
    assert receiver.counts.headers_rebuilt == 1


def test_the_first_picture_survives_the_loss_of_its_start(codec):
    receiver = VideoReceiver(codec, ReceiverSettings("kong"), config(codec))
    pictures = [p for sdu in sent(codec)[2:] for p in receiver.receive(sdu.arrived(), sdu.time_s)]
    assert pictures[0].intra
    assert (pictures[0].verdicts == Verdict.INTACT).mean() > 0.8


@pytest.mark.parametrize("method", ["kong", "best"])
def test_no_flip_in_a_picture_header_loses_a_picture_or_harms_the_one_before(codec, method):
    # Under rate control a skipped frame would make some wrong references as likely as the right one.
    sdus, frame = sent(codec, start=PAN, quant=14), 7
    reference = by_frame(receive(codec, sdus, "kong")[0])
    sdus = [sdu for sdu in sdus if sdu.frame <= frame + 2]
    for bit in range(8, 64):
        pictures = receive(codec, with_flips(sdus, of_frame(sdus, frame)[0], bit), method)[0]
        assert list(by_frame(pictures)) == [index for index in reference if index <= frame + 2], bit
        assert same_pictures([by_frame(pictures)[frame - 1]], [reference[frame - 1]]), bit


def test_a_damaged_configuration_does_not_replace_a_good_one(codec):
    sdus = sent(codec)
    first = of_frame(sdus, 12)[0]
    for bit in range(8, 300, 7):
        pictures = receive(codec, with_flips(sdus, first, bit)[: first + 40], "kong")[0]
        assert {picture.pixels.shape for picture in pictures} == {(216, 176)}, bit


def test_a_complete_picture_does_not_wait_for_the_next(codec):
    receiver = VideoReceiver(codec, ReceiverSettings())
    sdus = [sdu for sdu in sent(codec) if sdu.frame == 0]
    assert not [picture for sdu in sdus for picture in receiver.receive(sdu.arrived(), sdu.time_s)]
    assert len(receiver.step((), sdus[-1].time_s + 0.06)) == 1


def test_an_incomplete_picture_is_shown_by_its_deadline(codec):
    sdus = sent(codec)
    stalled = [*sdus[:10], *(replace(sdu, time_s=sdu.time_s + 5) for sdu in sdus if sdu.frame >= 12)]
    first = receive(codec, stalled, "kong")[0][0]
    assert first.concealed and 0.9 < first.ready_s <= first.due_s


def test_an_endless_picture_is_bounded(codec):
    junk = [(0, b"\x55" * 4000)] * (2 * MAX_PICTURE_OCTETS // 4000)
    sdus = framed([*((0, sdu.payload) for sdu in sent(codec)[:3]), *junk])
    pictures, receiver = receive(codec, [replace(sdu, time_s=0.0) for sdu in sdus], "kong")
    assert len(pictures) == 1
    assert receiver.counts.octets_dropped > MAX_PICTURE_OCTETS // 2
