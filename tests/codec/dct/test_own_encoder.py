"""Our H.263 and MPEG-4 encoder, judged by FFmpeg's decoder and by ours."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import av
import numpy as np
import pytest
from support.media_files import luma_psnr, take
from support.oracle import assert_close, assert_same, ffmpeg_decode, our_decode

from codec.bits import Bits
from codec.catalogue import open_decoder, open_encoder
from codec.decoder import MarkerKind, Mode
from codec.encoder import EncoderSettings
from codec.errors import MediaError
from codec.media.stamps import H263_TICK_S, h263_reference
from codec.packetiser import packetise

both = pytest.mark.parametrize("codec", ["h263", "mpeg4"])


@cache
def scene():
    """The end of the pan, the cut and the close-up."""
    return take(None, 130)[95:]


def noise(count):
    return list(np.random.default_rng(1).integers(0, 256, (count, 216, 176), np.uint8))


def encode(codec, frames, requests=(), queued_bits=0, **settings):
    """The pictures, and what is on screen for each frame."""
    encoder = open_encoder(codec, EncoderSettings(**{"own": True} | settings))
    pictures, shown = [], []
    for index, pixels in enumerate(frames):
        pictures += encoder.encode(pixels, intra=index in requests, queued_bits=queued_bits)
        shown.append(getattr(encoder, "reconstruction", None))
    return pictures, shown


def tables(codec, pictures):
    """Each picture's macroblocks, as our decoder reads them."""
    decoder = open_decoder(codec)
    for picture in pictures:
        bits = Bits(picture.data)
        for marker in decoder.find_markers(bits, 0, bits.size_bits):
            if marker.kind == MarkerKind.CONFIG:
                decoder.configure(bits, marker.bit, bits.size_bits)
            elif marker.kind != MarkerKind.OTHER:
                if marker.kind == MarkerKind.PICTURE:
                    decoder.begin_picture(decoder.read_header(bits, marker.bit, bits.size_bits))
                assert not decoder.decode(bits, marker.bit, bits.size_bits, pixels=False)["fault"]
        yield decoder.macroblocks.copy()
        decoder.finish_picture()


def backlogs(pictures, bitrate):
    """The bits that wait just after each picture."""
    bits = last = 0
    for picture in pictures:
        bits = max(0, bits - (picture.index - last) * bitrate / 15) + 8 * len(picture.data)
        last = picture.index
        yield bits


@pytest.mark.parametrize(
    "settings", [{}, {"quant": 1}, {"quant": 31}, {"bitrate": 900_000}, {"segment_octets": 16}]
)
@pytest.mark.parametrize(("codec", "partitioned"), [("h263", False), ("mpeg4", False), ("mpeg4", True)])
def test_both_decoders_make_the_reconstruction(codec, partitioned, settings):
    checks = (np.indices((216, 176)).sum(0) // 4 % 2 * 255).astype(np.uint8)
    frames = [
        *scene()[:3],
        *scene()[17:21],
        *noise(1),
        0 * checks,
        checks,
        255 - checks,
        checks | 255,
        scene()[0],
    ]
    pictures, shown = encode(codec, frames, {8}, data_partitioning=partitioned, **settings)
    expected, stream = [shown[picture.index] for picture in pictures], [picture.data for picture in pictures]
    assert_same(our_decode(codec, stream), expected)
    assert_close(ffmpeg_decode(codec, stream), expected)
    assert len(list(tables(codec, pictures))) == len(pictures)


@pytest.mark.parametrize(
    ("codec", "width", "height"),
    [("h263", 128, 96), ("h263", 352, 288), ("h263", 704, 576), ("mpeg4", 352, 288), ("mpeg4", 100, 58)],
)
@pytest.mark.parametrize("step", [5, -22])
def test_other_sizes_and_fast_pans_decode_alike(codec, width, height, step):
    canvas = np.tile(scene()[0], (5, 6))
    frames = [canvas[60 + n * step // 2 :, 100 + n * step :][: height * 3 // 2, :width] for n in range(4)]
    pictures, shown = encode(codec, frames, width=width, height=height, quant=8)
    stream = [picture.data for picture in pictures]
    assert_same(our_decode(codec, stream), shown)
    assert_close(ffmpeg_decode(codec, stream), shown)


def test_mpeg4_uses_its_tools():
    modes = np.concatenate(list(tables("mpeg4", encode("mpeg4", scene()[:22])[0])))
    assert (modes["mv"][:, 0] != modes["mv"][:, 3]).any()
    assert len(set(modes["intra_mode"][modes["mode"] == Mode.INTRA])) > 1, "with and without AC prediction"


@both
def test_it_beats_ffmpeg_with_a_short_queue(shared, codec):
    frames = take(shared / "clips/foreman_qcif.mkv", 40)
    settings = {"buffer_s": 0.2, "keyframe_interval": 0}
    theirs = encode(codec, frames, own=False, **settings)[0]
    decoded = ffmpeg_decode(codec, [picture.data for picture in theirs])
    their_db = np.mean(
        [luma_psnr(frames[p.index], pixels) for p, pixels in zip(theirs, decoded, strict=True)]
    )
    assert np.mean(list(map(luma_psnr, frames, encode(codec, frames, **settings)[1]))) > their_db + 0.1


@both
@pytest.mark.parametrize(("bitrate", "buffer_s"), [(48_000, 0.5), (48_000, 0.2), (16_000, 0.5), (8_000, 1)])
def test_the_queue_is_bounded_through_cuts_and_noise(codec, bitrate, buffer_s):
    frames = scene()[12:24] + noise(3) + scene()[:15]
    pictures, shown = encode(codec, frames, bitrate=bitrate, buffer_s=buffer_s, keyframe_interval=20)
    assert max(backlogs(pictures, bitrate)) <= bitrate * buffer_s
    assert pictures[0].index == 0
    assert luma_psnr(frames[-1], shown[-1]) > 20


@both
def test_a_short_queue_skips_no_frame_and_keeps_the_line_busy(codec):
    pictures, _ = encode(codec, scene(), buffer_s=0.2, keyframe_interval=0)
    assert len(pictures) == len(scene())
    assert 8 * sum(len(picture.data) for picture in pictures) > 0.99 * 3200 * len(scene())


@both
def test_a_queue_too_small_for_a_key_picture_still_keeps_the_rate(codec):
    pictures, _ = encode(codec, scene(), bitrate=4000, buffer_s=0.1)
    assert len(pictures) > 1
    assert 8 * sum(len(picture.data) for picture in pictures[:-1]) <= 4000 * (len(scene()) / 15 + 0.1)


@both
def test_bits_that_others_queued_leave_less_room(codec):
    encoder = open_encoder(codec, EncoderSettings(own=True, buffer_s=0.2))
    for index, pixels in enumerate(scene()[:24]):
        queued_bits = (0, 6400, 7000, 9600)[index // 6]
        bits = sum(8 * len(picture.data) for picture in encoder.encode(pixels, queued_bits=queued_bits))
        assert 0 < bits <= 9600 - queued_bits if queued_bits < 9600 else bits == 0


@both
def test_key_pictures_come_on_schedule_and_on_request_only(codec):
    def keys(**settings):
        return [p.index for p in encode(codec, scene(), {7}, quant=20, **settings)[0] if p.intra]

    assert keys(keyframe_interval=12) == [0, 7, 19, 31]
    assert keys(keyframe_interval=0) == [0, 7]


@both
def test_a_fixed_quantiser_is_kept_in_every_macroblock(codec):
    pictures, _ = encode(codec, scene()[:4], quant=9)
    assert {quant for table in tables(codec, pictures) for quant in table["quant"]} == {9}


@both
def test_the_same_frames_give_the_same_octets(codec):
    assert encode(codec, scene()[:10])[0] == encode(codec, scene()[:10])[0]


@both
def test_no_macroblock_has_coefficients_132_times_without_being_intra(codec):
    texture = noise(1)[0][:144, :128] // 2
    frames = [texture + 12 * (index % 2) for index in range(140)]
    pictures, _ = encode(codec, frames, width=128, height=96, quant=12, keyframe_interval=0)
    counts = highest = np.zeros(48, int)
    for table in tables(codec, pictures):
        counts = np.where(table["mode"] == Mode.INTRA, 0, counts + (table["coded_blocks"] > 0))
        highest = np.maximum(highest, counts)
    assert 110 < highest.min() <= highest.max() < 132


@pytest.mark.parametrize("partitioned", [False, True])
def test_every_mpeg4_sdu_starts_with_a_marker_and_most_are_nearly_full(partitioned):
    pictures, _ = encode("mpeg4", scene(), data_partitioning=partitioned)
    sdus = [packetise("mpeg4", picture.data, 100) for picture in pictures]
    assert all(sdu.startswith(b"\0\0") for picture in sdus for sdu in picture)
    assert np.mean([len(sdu) for picture in sdus for sdu in picture[:-1]]) > 85


def test_h263_leaves_out_only_gob_headers_that_would_not_start_an_sdu():
    pictures, _ = encode("h263", scene(), tracking=True)
    segments = 0
    for table in tables("h263", pictures):
        starts = [*np.unique(table["segment"]), 99]
        segments += len(starts) - 1
        for first, end in pairwise(starts):
            assert end - first == 11 or table["end_bit"][end - 1] - table["first_bit"][first] < 800
    assert segments < 7 * len(pictures)


@both
def test_segments_shrink_for_a_peer_that_asks_for_pictures(codec):
    def segments(requests):
        pictures, _ = encode(codec, scene()[:12], requests, tracking=True, quant=10)
        return sum(len(set(table["segment"])) for table in list(tables(codec, pictures))[3:])

    assert segments({2}) > 1.3 * segments(())


@pytest.mark.parametrize("fps", [Fraction(15), Fraction(25, 2), Fraction(30000, 1001), Fraction(60)])
def test_h263_references_name_the_source_frame_despite_skips(fps):
    pictures, _ = encode("h263", scene(), fps=fps, bitrate=int(500 * fps), buffer_s=float(4 / fps))
    assert 5 < len(pictures) < len(scene())
    assert [round(h263_reference(p.data) * H263_TICK_S * fps) for p in pictures] == [
        p.index for p in pictures
    ]


@pytest.mark.parametrize("fps", [Fraction(1), Fraction(15, 2), Fraction(30000, 1001)])
def test_mpeg4_times_name_the_source_frame_despite_skips(tmp_path, fps):
    pictures, _ = encode("mpeg4", scene(), {20}, fps=fps, bitrate=int(500 * fps), buffer_s=float(4 / fps))
    assert 5 < len(pictures) < len(scene())
    (tmp_path / "a.m4v").write_bytes(b"".join(picture.data for picture in pictures))
    with av.open(tmp_path / "a.m4v", format="m4v") as container:
        assert container.streams.video[0].profile == "Simple Profile"
        times = [packet.pts * packet.time_base for packet in container.demux() if packet.size]
    assert [round(time * fps) for time in times] == [picture.index for picture in pictures]


@pytest.mark.parametrize("split", ["middle", "bits"])
def test_pbdbs_keeps_to_the_queue_and_decodes(split):
    pictures, _ = encode("pbdbs", scene()[:15], pbdbs_split=split, buffer_s=0.2)
    assert max(backlogs(pictures, 48_000)) <= 48_000 * 0.21
    assert luma_psnr(scene()[14], our_decode("pbdbs", [picture.data for picture in pictures])[-1]) > 28


@pytest.mark.parametrize(
    ("codec", "settings", "cause"),
    [
        ("h263", {"quant": 32}, "quantiser"),
        ("h263", {"width": 320}, "320x144"),
        ("mpeg4", {"width": 99}, "even"),
    ],
)
def test_impossible_settings_are_refused(codec, settings, cause):
    with pytest.raises(MediaError, match=cause):
        open_encoder(codec, EncoderSettings(own=True, **settings))
