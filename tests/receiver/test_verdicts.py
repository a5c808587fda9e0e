"""Given a clean reference, a macroblock called intact is what an error-free line would have given."""

from functools import cache
from itertools import islice

import numpy as np
import pytest
from support.calls import call
from support.sdu_streams import PAN, by_frame, framed, of_frame, receive, sent, with_flips, without

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.media.source import PICTURE_SIZES, open_source
from codec.packetiser import packetise
from emu324.events import FrameShown
from receiver.pictures import ReceiverSettings, Verdict
from receiver.video import VideoReceiver

CODECS = ["h263", "mpeg4", "h264", "avs"]
FILTER_REACH = {"h264": 4, "avs": 4}
"""A loop filter carries a concealed neighbour this many pixels into a macroblock."""


def falsely_intact(codec, pixels, verdicts, clean):
    edge = FILTER_REACH.get(codec, 0)
    luma = (pixels != clean)[:144].reshape(9, 16, 11, 16)[:, edge : 16 - edge, :, edge : 16 - edge]
    wrong = luma.any((1, 3))
    if not edge:
        wrong |= (pixels != clean)[144:].reshape(2, 9, 8, 11, 8).any((0, 2, 4))
    return int((wrong if verdicts is None else wrong & (verdicts == Verdict.INTACT)).sum())


@cache
def error_free(codec):
    return by_frame(receive(codec, sent(codec, start=PAN, quant=12), "none")[0])


def wrecked(sdu, random):
    """As by a bad radio frame, unless the CRC would pass."""
    density = 10 ** random.uniform(-3, -1)
    hit = sdu.flipped(*np.flatnonzero(random.random(8 * len(sdu.pdu)) < density))
    return sdu if hit.arrived().crc_ok else hit


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("damage", ["outage", "noise"])
def test_the_first_damaged_picture_is_judged_truly(codec, damage):
    random, sdus, judged = np.random.default_rng(15), sent(codec, start=PAN, quant=12), 0
    for trial in range(40):
        start = int(random.integers(of_frame(sdus, 5)[0], of_frame(sdus, 14)[0]))
        span = range(start, start + int(random.integers(1, 20 if damage == "outage" else 5)))
        arrived = sdus[: of_frame(sdus, min(sdus[span[-1]].frame + 2, 23))[-1] + 1]
        if damage == "outage":
            arrived = without(arrived, *span)
        else:
            arrived = [wrecked(sdu, random) if index in span else sdu for index, sdu in enumerate(arrived)]
        frame = sdus[start].frame
        for number, picture in by_frame(receive(codec, arrived, ("best", "kong")[trial % 2])[0]).items():
            if number <= frame or picture.intra:
                clean = error_free(codec)[number].pixels
                assert not falsely_intact(codec, picture.pixels, picture.verdicts, clean), (trial, number)
                judged += picture.verdicts is not None and Verdict.INTACT in picture.verdicts
    assert judged >= 20


def shown(codec, timeline):
    events = []
    call({"video.codec": codec, "channel.timeline": timeline}, listener=events.append)
    return [event for event in events if isinstance(event, FrameShown)]


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_no_outage_on_the_bearer_splices_two_pictures(codec):
    clean = shown(codec, [])
    for at_s in np.arange(1.0, 1.5, 0.04):
        frames = shown(codec, [{"at_s": float(at_s), "duration_s": 0.2, "loss": 1}])
        ours, right = next((a, b) for a, b in zip(frames, clean, strict=True) if (a.pixels != b.pixels).any())
        assert ours.frozen or not falsely_intact(codec, ours.pixels, ours.verdicts, right.pixels), at_s


@pytest.mark.parametrize("codec", ["h263", "mpeg4"])
def test_the_end_of_a_later_picture_is_put_in_its_own_place(codec):
    sdus = sent(codec, start=PAN, quant=6)
    opening = [index for index in of_frame(sdus, 9) if sdus[index].payload.startswith(b"\0\0")]
    lost = range(of_frame(sdus, 7)[1], opening[-1])
    pictures = by_frame(receive(codec, without(sdus, *lost), "kong")[0])
    assert pictures[7].verdicts[-1, -1] == Verdict.LOST
    assert 8 not in pictures
    assert (pictures[9].verdicts[0, 0], pictures[9].verdicts[-1, -1]) == (Verdict.LOST, Verdict.INTACT)


def test_a_flipped_rounding_bit_leaves_nothing_called_intact():
    sdus, changed = sent("mpeg4", start=PAN, quant=12), 0
    for bit in range(40, 60):
        damaged = with_flips(sdus, of_frame(sdus, 7)[0], bit)[: of_frame(sdus, 9)[0]]
        picture, clean = by_frame(receive("mpeg4", damaged, "gao")[0])[7], error_free("mpeg4")[7].pixels
        assert not falsely_intact("mpeg4", picture.pixels, picture.verdicts, clean), bit
        changed += bool((picture.pixels != clean)[128:144].any())
    assert changed


@pytest.mark.parametrize("headless", [False, True])
def test_strays_between_two_whole_sdus_are_no_part_of_the_picture(headless):
    sdus, receiver, pictures = (
        sent("h263", start=PAN, quant=12),
        VideoReceiver("h263", ReceiverSettings()),
        [],
    )
    stray = framed([(0, bytes(range(40, 70)))], first_sequence=200)[0].flipped(20).arrived()
    if headless:
        stray.sequence, stray.gaps = None, (0, len(stray.pdu))
    for index, sdu in enumerate(sdus):
        pictures += receiver.receive(stray, sdu.time_s) if index % 5 == 4 else []
        pictures += receiver.receive(sdu.arrived(), sdu.time_s)
    pictures += receiver.flush(sdus[-1].time_s)
    assert [picture.verdicts for picture in pictures] == [None] * len(error_free("h263"))


def test_any_part_of_the_scene_that_never_arrived_is_asked_for():
    def asks(lost_frame):
        sdus, receiver = sent("h263", quant=4), VideoReceiver("h263", ReceiverSettings())
        pictures = []
        for sdu in without(sdus, of_frame(sdus, lost_frame)[-1]):
            if sdu.frame <= lost_frame + 2:
                pictures += receiver.receive(sdu.arrived(), sdu.time_s)
        assert 0 < by_frame(pictures)[lost_frame].unusable < 8
        return receiver.feedback.requests.take(sdus[-1].time_s)

    assert asks(0) and not asks(12)


@pytest.mark.parametrize("sizes", [("qcif", "sqcif"), ("qcif", "cif"), ("cif", "qcif")])
def test_a_change_of_picture_size_is_no_damage(sizes):
    payloads = []
    for number, (width, height) in enumerate(map(PICTURE_SIZES.get, sizes)):
        encoder = open_encoder("h263", EncoderSettings(width, height, quant=12, segment_octets=40))
        with open_source(None, width, height) as source:
            coded = [picture for frame in islice(source, 4) for picture in encoder.encode(frame)]
        payloads += [(4 * number + p.index, sdu) for p in coded for sdu in packetise("h263", p.data, 100)]
    assert [picture.verdicts for picture in receive("h263", framed(payloads))[0]] == [None] * 8
