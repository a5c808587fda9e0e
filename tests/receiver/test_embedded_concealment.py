"""The methods `jiang` and `jm`, and `best` on a stream with embedded data."""

from random import Random

import numpy as np
import pytest
from support.h264_streams import opened, scene, slices

from codec.encoder import EncoderSettings
from codec.h264.embedding import CarrierPlan
from codec.h264.encoder import H264Encoder
from codec.h264.features import Feature, Shape, edge_features, feature_bits, read_features
from emu324 import load_scenario, run_call
from emu324.metrics.luma import psnr_y
from h223.sdu import AL2_SEQUENCED, SduReceived
from receiver.embedded import Lookahead
from receiver.pictures import ReceiverSettings
from receiver.pieces import Assembly, Piece
from receiver.video import VideoReceiver

FRAME_S = 1 / 15


def embedded(frames, **settings):
    """Each picture's data, and the features of the one before that it carries."""
    height, width = frames[0].shape
    encoder = H264Encoder(
        EncoderSettings(width, height * 2 // 3, **{"quant": 22, "embedding": True} | settings)
    )
    return [(encoder.encode(frame)[0].data, encoder.carried) for frame in frames]


def receive(stream, method, lost=(), until_s=3.0, **settings):
    """One slice an SDU, one picture a frame time. `lost` holds (picture, row) pairs."""
    config = stream[0][: stream[0].index(slices(stream[0])[0])]
    receiver = VideoReceiver("h264", ReceiverSettings(method, **settings), config)
    pictures = []
    for index, data in enumerate(stream):
        for row, unit in enumerate(slices(data)):
            if (index, row) not in lost:
                sdu = SduReceived(1, AL2_SEQUENCED, b"\0" + unit + b"\0", unit, 9 * index + row, True)
                pictures += receiver.receive(sdu, index * FRAME_S)
    for now_s in np.arange(len(stream) * FRAME_S, until_s, 0.02):
        pictures += receiver.step((), now_s)
    return pictures


def stripes(degrees, phase=0.0):
    y, x = np.indices((144, 176))
    across = y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))
    luma = 128 + 100 * np.sin(across / 3 + phase)
    return np.vstack([luma, np.full((72, 176), 128)]).astype(np.uint8)


def shifting_bands(count):
    """Noise whose fifth row of macroblocks moves with the one below it, and against the one above."""
    random = np.random.default_rng(3)
    texture = random.integers(40, 200, (72, 120)).repeat(2, 0).repeat(2, 1)
    frames = []
    for index in range(count):
        luma = np.vstack([texture[:64, 30 + 2 * index :][:, :176], texture[64:, 30 - 2 * index :][:, :176]])
        luma = luma + random.integers(0, 14, luma.shape)
        frames.append(np.vstack([luma, np.full((72, 176), 128)]).astype(np.uint8))
    return frames


@pytest.mark.parametrize("settings", [{}, {"slice_groups": 2}, {"slice_rows": 0}, {"quant": None}])
@pytest.mark.parametrize("size", [(176, 144), (128, 96)])
def test_a_clean_channel_returns_exactly_the_carried_features(settings, size):
    sent = embedded(scene(6, *size), keyframe_interval=3, **settings)
    stream, lookahead = [data for data, _ in sent], Lookahead()
    for index in range(1, len(sent)):
        lookahead.following = Assembly([Piece(stream[index], True, 0.0)])
        assert lookahead.features(opened(stream[: index - 1], stream[index - 1])) == sent[index][1]
    assert any(carried for _, carried in sent)


def test_features_are_taken_only_from_the_very_next_picture_and_only_if_intact():
    stream = [data for data, _ in embedded(scene(3))]
    lookahead = Lookahead()
    for piece in (Piece(stream[2], True, 0.0), Piece(stream[1], False, 0.0)):
        lookahead.following = Assembly([piece])
        assert lookahead.features(opened([], stream[0])) == {}


def test_the_codes_have_the_lengths_of_table_1():
    shapes = [Shape.STILL, Shape.WHOLE, Shape.HALVES_ACROSS, Shape.HALVES_DOWN, Shape.QUARTERS, Shape.OTHER]
    features = [Feature(shape, (1,) * shape.choice_count) for shape in shapes]
    assert [len(feature_bits(feature)) for feature in features] == [2, 5, 7, 7, 7, 3]
    bits = b"".join(map(feature_bits, features))
    assert list(read_features(bits, intra=False)) == features
    assert list(read_features(bits[:-4], intra=False)) == features[:4]


@pytest.mark.parametrize("rows", [6, 9, 18])
def test_each_row_goes_to_two_carriers_that_are_not_adjacent(rows):
    plan = CarrierPlan(range(4 * rows), 4)
    carriers = {}
    for carrier in range(rows):
        for mb in plan.recover({4 * carrier: [0] * 4}, intra=True):
            carriers.setdefault(mb // 4, set()).add(carrier)
    assert sorted(carriers) == list(range(rows))
    assert all(len(pair) == 2 and max(pair) - min(pair) > 1 for pair in carriers.values())


@pytest.mark.parametrize("direction", [0, 3, 4, 8, 13])
def test_an_edge_feature_names_the_direction(direction):
    assert edge_features(stripes(direction * 180 / 16)[:144])[49] == Feature(Shape.EDGED, (direction,))
    assert edge_features(np.full((16, 16), 90, np.uint8)) == [Feature(Shape.SMOOTH)]


@pytest.mark.parametrize("degrees", [45, 112.5])
def test_an_intra_picture_is_interpolated_along_its_edges(degrees):
    frames = [stripes(degrees), scene(1)[0]]
    stream = [data for data, _ in embedded(frames, quant=12)]
    jm, jiang = (psnr_y(frames[0], receive(stream, method, {(0, 4)})[0].pixels) for method in ("jm", "jiang"))
    assert jiang > jm + 6


def test_the_named_neighbour_gives_the_vector_that_the_borders_cannot():
    frames = shifting_bands(3)
    stream = [data for data, _ in embedded(frames)]

    def score(method, **settings):
        return psnr_y(frames[1], receive(stream, method, {(1, 4)}, **settings)[1].pixels)

    assert score("jiang") > score("jm") + 2
    assert score("best") > score("best", without=frozenset({"embedded"}))


def test_jm_finds_a_vector_by_boundary_matching():
    frames = [stripes(60), stripes(60, phase=1)]
    stream = [data for data, _ in embedded(frames, embedding=False)]
    held = np.vstack([frames[1][:64], frames[0][64:80], frames[1][80:]])
    assert psnr_y(frames[1], receive(stream, "jm", {(1, 4)})[1].pixels) > psnr_y(frames[1], held) + 6


def test_only_a_damaged_picture_waits_and_the_wait_counts():
    stream = [data for data, _ in embedded(scene(5))]
    jm, jiang = ([p.ready_s for p in receive(stream, method, {(1, 4)})] for method in ("jm", "jiang"))
    assert np.subtract(jiang, jm) == pytest.approx([0, FRAME_S, 0, 0, 0])


def test_a_picture_whose_successor_never_comes_is_still_on_time():
    stream = [data for data, _ in embedded(scene(2))]
    pictures = receive(stream, "jiang", {(1, 4)})
    assert [picture.late for picture in pictures] == [False, False]
    assert pictures[1].concealed == 11


def test_any_pattern_of_loss_gives_pictures_in_order():
    stream = [data for data, _ in embedded(scene(8), keyframe_interval=4)]
    random = Random(9)
    for _ in range(20):
        lost = {(random.randrange(8), random.randrange(9)) for _ in range(25)}
        times = [picture.time_s for picture in receive(stream, "jiang", lost)]
        assert times == pytest.approx(np.arange(8) * FRAME_S)


@pytest.mark.parametrize("keys", [{"receiver.method": "jiang"}, {"video.slice_groups": 2}, {}])
def test_a_clean_call_shows_what_was_sent(keys):
    keys = keys | {"video.codec": "h264", "call.duration_s": 1.5, "call.one_way": True}
    video = run_call(load_scenario("clean").with_keys(keys)).streams[0].video
    assert (video.codec, video.late) == ("h264", 0)
    assert video.psnr_y == video.psnr_y_clean > 28
