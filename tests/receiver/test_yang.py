"""The yang method, branch by branch, on pictures whose right concealment is known."""

import numpy as np
import pytest
from support.avs_streams import encode, i420, scene

from codec.catalogue import open_decoder, open_encoder
from codec.decoder import Mode, Status
from codec.encoder import EncoderSettings
from codec.packetiser import packetise
from emu324.metrics.luma import psnr_y
from receiver.methods import build_method
from receiver.pictures import ReceiverSettings, Verdict, VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.pipeline import Pipeline

START_CODE = b"\0\0\1"
WIDTH, HEIGHT = 96, 64
COLUMNS = WIDTH // 16
X, Y = np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT))
FINE_QUANTS = {"h263": 3, "mpeg4": 3, "h264": 20, "avs": 20}
HOLE = np.s_[32:48]
"""The luma of the third row of macroblocks."""


class Receiver:
    def __init__(self, codec="avs", method="yang", config=b""):
        self.decoder = open_decoder(codec)
        self._pipeline = Pipeline(self.decoder, VideoCounts(), config, playout_s=1.0)
        self._method = build_method(ReceiverSettings(method))

    def take(self, pieces):
        return self._pipeline.decode(Assembly(pieces, ends_whole=True), self._method, 0.0)[-1]

    def take_whole(self, pictures):
        return [self.take([Piece(picture.data, True, 0.0)]) for picture in pictures]

    def take_with(self, picture, replacements):
        """`replacements` gives, by row, what arrives of a slice: None, or a function of its octets."""
        units = [START_CODE + unit for unit in picture.data.split(START_CODE)[1:]]
        pieces, after_gap = [], False
        for unit in units:
            change = replacements.get(unit[3], bytes)
            if change is not None:
                pieces.append(Piece(change(unit), change is bytes, 0.0, after_gap))
            after_gap = change is None
        return self.take(pieces)


def texture(shift=0):
    return i420(128 + 50 * np.sin((X + shift) / 5) + 50 * np.cos(Y / 3))


def stripes():
    return i420(np.where(X // 4 % 2, 200, 60))


def lose_third_row(frames, victim=-1, **settings):
    """Returns the concealed picture, its hole's table entries, and the encoder's reconstructions."""
    pictures, shown = encode(frames, quant=16, **settings)
    receiver = Receiver()
    receiver.take_whole(pictures[:victim])
    picture = receiver.take_with(pictures[victim], {2: None})
    hole = receiver.decoder.macroblocks[2 * COLUMNS : 3 * COLUMNS]
    assert (hole["status"] == Status.CONCEALED).all()
    return picture.pixels.astype(int), hole, shown


def test_the_first_picture_is_predicted_in_space_by_the_lower_neighbouring_mode():
    pixels, hole, _ = lose_third_row([stripes()])
    assert (hole["mode"] == Mode.INTRA).all()
    # The first has no left neighbour, so it takes DC; from then on the vertical mode above is lower.
    assert hole["intra_mode"].tolist() == [2, 0, 0, 0, 0, 0]
    assert np.abs(pixels - stripes())[HOLE, 16:].max() <= 4


def test_a_later_intra_picture_copies_where_motion_was_small():
    pixels, hole, shown = lose_third_row([texture(0), texture(2), texture(4)], keyframe_interval=2)
    assert (hole["mode"][:-1] == Mode.INTER).all()
    assert np.array_equal(pixels[HOLE, :64], shown[1][HOLE, :64])


def test_a_later_intra_picture_is_predicted_in_space_where_motion_was_large():
    pixels, hole, _ = lose_third_row([texture(0), texture(3), stripes()], keyframe_interval=2)
    assert (hole["mode"][:-1] == Mode.INTRA).all()
    assert np.abs(pixels - stripes())[HOLE, 16:72].max() <= 4


def test_motion_counts_in_either_direction():
    _, hole, _ = lose_third_row([texture(3), texture(0), stripes()], keyframe_interval=2)
    assert (hole["mode"][1:] == Mode.INTRA).all()


def test_a_p_picture_at_a_cut_is_predicted_in_space():
    pixels, hole, _ = lose_third_row([texture(), stripes()])
    assert (hole["mode"] == Mode.INTRA).all()
    assert np.abs(pixels - stripes())[HOLE, 16:].max() <= 4


def test_a_p_picture_elsewhere_is_skipped():
    pixels, hole, shown = lose_third_row([texture(0), texture(1)])
    assert (hole["mode"] == Mode.SKIPPED).all()
    assert np.array_equal(pixels[HOLE], shown[0][HOLE])


def test_a_skipped_macroblock_follows_its_moving_neighbours():
    pictures, _ = encode([texture(0), texture(4)], quant=16)
    receiver = Receiver()
    receiver.take_whole(pictures[:1])
    picture = receiver.take_with(pictures[1], {2: lambda unit: unit[: len(unit) // 2]})
    skipped = receiver.decoder.macroblocks[picture.verdicts.ravel() >= Verdict.FOUND_BAD]
    assert skipped["mv"][0, 0].tolist() == [16, 0]


def test_a_b_picture_is_skipped_between_both_references():
    frames = [texture(0), texture(3), texture(6)]
    pixels, hole, _ = lose_third_row(frames, b_pictures=1)
    assert (hole["mode"] == Mode.SKIPPED).all()
    assert np.abs(pixels - frames[1])[HOLE, 16:80].max() <= 6


def test_a_b_picture_at_a_cut_is_skipped_all_the_same():
    _, hole, _ = lose_third_row([texture(), stripes(), texture()], b_pictures=1)
    assert (hole["mode"] == Mode.SKIPPED).all()


def verdicts_with_cb(cb, *, breaks_syntax=True):
    """The last row's verdicts, when it fails its CRC and has spare bits after its last macroblock."""
    pictures, _ = encode([i420(np.full((HEIGHT, WIDTH), 100), cb)], quant=8)
    spoil = (lambda unit: unit + b"\xff") if breaks_syntax else (lambda unit: unit)
    return (Receiver().take_with(pictures[0], {3: spoil}).verdicts[3] == Verdict.FOUND_BAD).tolist()


def cb_with(last_row):
    cb = np.full((HEIGHT // 2, WIDTH // 2), 128)
    cb[24:] = np.hstack([np.broadcast_to(block, (8, 8)) for block in last_row])
    return cb


def rough(step):
    return 128 + step * (np.indices((8, 8)).sum(axis=0) % 2) - step // 2


def test_the_walk_back_takes_rough_cb_blocks_up_to_the_first_smooth_one():
    cb = cb_with([128, rough(30), 128, rough(12), rough(20), rough(30)])
    assert verdicts_with_cb(cb) == [False, False, False, False, True, True]


def test_the_walk_back_takes_cb_blocks_that_step_away_from_their_neighbours():
    assert verdicts_with_cb(cb_with([128, 128, 128, 150, 170, 90])) == [False] * 4 + [True] * 2


def test_the_walk_back_ends_with_the_slice():
    pictures, _ = encode([i420(np.full((HEIGHT, WIDTH), 100), np.tile(rough(40), (4, 6)))], quant=8)
    verdicts = Receiver().take_with(pictures[0], {3: lambda unit: unit + b"\xff"}).verdicts
    assert (verdicts == Verdict.FOUND_BAD).sum(axis=1).tolist() == [0, 0, 0, COLUMNS]


def test_there_is_no_walk_back_without_a_syntax_error():
    assert not any(verdicts_with_cb(cb_with([rough(40)] * 6), breaks_syntax=False))


def test_a_slice_may_not_run_past_where_earlier_pictures_began_the_next():
    pictures, _ = encode([texture()] * 3, quant=30)
    receiver = Receiver()
    receiver.take_whole(pictures[:2])
    twelve_skipped = START_CODE + b"\2" + int("1 011110 0 0001101 1".replace(" ", ""), 2).to_bytes(2)
    verdicts = receiver.take_with(pictures[2], {2: lambda unit: twelve_skipped, 3: None}).verdicts
    assert verdicts[2:].tolist() == [[Verdict.SUSPECT] * COLUMNS, [Verdict.FOUND_BAD] * COLUMNS]


@pytest.mark.parametrize("codec", FINE_QUANTS)
@pytest.mark.parametrize("victim", [3, 4], ids=["predicted", "intra"])
def test_it_beats_no_concealment_with_every_codec(codec, victim):
    frames = scene(5)
    encoder = open_encoder(codec, EncoderSettings(quant=FINE_QUANTS[codec], keyframe_interval=4))
    pictures = [picture for frame in frames for picture in encoder.encode(frame)] + encoder.flush()
    sdus = packetise(codec, pictures[victim].data, 100)
    lost = range(len(sdus) // 2, len(sdus) * 3 // 4 + 1)
    pieces = [
        Piece(sdu, True, 0.0, number == lost.stop) for number, sdu in enumerate(sdus) if number not in lost
    ]
    psnr_db = {}
    for method in ("none", "yang"):
        receiver = Receiver(codec, method, encoder.config)
        receiver.take_whole(pictures[:victim])
        psnr_db[method] = psnr_y(frames[victim], receiver.take(pieces).pixels)
    assert psnr_db["yang"] > psnr_db["none"]
    assert (receiver.decoder.macroblocks["status"] != Status.MISSING).all()
