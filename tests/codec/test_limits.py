"""Whatever we send to any declared capability keeps to it, judged from the octets by tables written apart."""

import re
from fractions import Fraction
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from codec.catalogue import open_decoder, open_encoder
from codec.encoder import EncoderSettings
from codec.limits.levels import encoder_limit
from codec.limits.video import VideoFormat, VideoLimit
from codec.stream import decode_stream
from emu324 import MediaCache, load_scenario
from emu324.call.offering import Offering
from emu324.call.steering import Steering
from emu324.call.video_track import video_track
from h223.control.capabilities import read_limit, video_type

# By the number in H.245: macroblocks a picture and a second, kbit/s, buffer bits, then the bits of a
# partitioned packet or the macroblocks stored, and the levels that such a decoder takes.
MPEG4 = {
    8: (99, 1485, 64, 163_840, 2048, {8}),
    1: (99, 1485, 64, 163_840, 2048, {8, 1}),
    9: (99, 1485, 128, 327_680, 2048, {8, 9}),
    2: (396, 5940, 128, 655_360, 4096, {8, 1, 9, 2}),
    3: (396, 11_880, 384, 655_360, 8192, {8, 1, 9, 2, 3}),
}
H264 = {
    15: (99, 1485, 64, 175_000, 396, {15}),
    19: (99, 1485, 128, 350_000, 396, {15, 19}),
    22: (396, 3000, 192, 500_000, 900, {15, 19, 22}),
    29: (396, 6000, 384, 1_000_000, 2376, {15, 19, 22, 29}),
}
IDENTIFIERS = {"mpeg4": ("0.0.8.245.1.0.0", 0), "h264": ("0.0.8.241.0.0.1", 42)}
FRAMES = 6


@pytest.fixture(scope="module")
def hard_source(tmp_path_factory):
    """Rough tiles that move 20 pixels a frame, with a patch of noise."""
    random = np.random.default_rng(1)
    wide = random.integers(30, 220, (9, 90)).repeat(16, 0).repeat(16, 1) + random.integers(0, 30, (144, 1440))
    path = tmp_path_factory.mktemp("limits") / "pan.y4m"
    with path.open("wb") as file:
        file.write(b"YUV4MPEG2 W176 H144 F15:1 Ip A1:1 C420\n")
        for index in range(60):
            luma = wide[:, 20 * index : 20 * index + 176].astype(np.uint8)
            luma[:16, :32] = random.integers(0, 256, (16, 32))
            file.write(b"FRAME\n" + luma.tobytes() + b"\x80" * 12_672)
    return path


def by_level(codec, level, kbit_s=2000):
    identifier, parameter = IDENTIFIERS[codec]
    stated = {"identifier": ("standard", parameter), "value": ("unsignedMax", level)}
    return "generic", {
        "identifier": ("standard", identifier),
        "maxBitRate": 10 * kbit_s,
        "collapsing": [stated],
    }


def send(source, capability, keys):
    """The agreed format and the coded pictures, as a call makes them."""
    scenario = load_scenario("clean").with_keys({"video.source": source, "call.duration_s": 0.1} | keys)
    cache = MediaCache()
    offering = Offering(scenario, cache, None, video_track(scenario, None, cache, Steering), outside=True)
    video = offering.fit_video(scenario.video.codec, [read_limit(capability)], None)
    agreed = offering.with_video(video).with_keys({"call.duration_s": FRAMES / video.frame_rate})
    track = video_track(agreed, None, cache, Steering, outside=True, limit=video.limit)
    return video, [b"".join(unit.sdus) for unit in track.units]


def assert_rates(video, pictures, macroblocks, per_s, kbit_s, buffer_bits):
    count = video.size[0] * video.size[1] // 256
    assert count <= macroblocks
    assert count * video.frame_rate <= per_s
    waiting = 0
    for picture in pictures:
        waiting = max(waiting - 1000 * kbit_s / video.frame_rate, 0) + 8 * len(picture)
        assert waiting <= buffer_bits
    assert video.bitrate <= 1000 * kbit_s
    assert pictures[0].startswith(video.config)


def signalled_level(video):
    body = video_type(video)[1]
    parameters = [*body.get("collapsing", ()), *body["nonCollapsing"]]
    return next(p["value"][1] for p in parameters if p["identifier"][1] == IDENTIFIERS[video.codec][1])


def scenario_keys(random, codec, encoder):
    return {
        "video.codec": codec,
        "video.encoder": encoder,
        "video.size": random.choice(
            ["sqcif", "qcif", "qcif", "cif"] if codec != "h264" else ["sqcif", "qcif"]
        ),
        "video.fps": random.choice([2, 10, 15, 30]),
        "video.buffer_ms": random.choice([200, 500, 10_000]),
        "bearer.bitrate": random.choice([64_000, 128_000, 384_000]),
        "h223.max_sdu": random.choice([100, 1024]),
    }


def mpeg4_tools(video, pictures):
    """The largest f_code, and whether a packet of an intra picture has AC prediction and two quantisers."""
    time_bits = max(1, (Fraction(video.frame_rate).numerator - 1).bit_length())
    decoder, fcode, mixes = open_decoder("mpeg4"), 1, False
    for picture in filter(None, pictures):
        digits = f"{int.from_bytes(picture):0{8 * len(picture)}b}"
        vop = digits[8 * picture.index(b"\0\0\1\xb6") + 32 :]
        list(decode_stream(decoder, [picture]))
        if vop.startswith("01"):
            fcode = max(fcode, int(vop[vop.index("0", 2) + time_bits + 13 :][:3], 2))
            continue
        table = decoder.macroblocks
        for segment in set(table["segment"]):
            packet = table[table["segment"] == segment]
            # The flag follows MCBPC.
            flags = [
                re.match(r"(?:1|0[01]1|010|0001|0000(?:01|10|11))(.)", digits[at : at + 8])
                for at in packet["first_bit"]
            ]
            mixes |= len(set(packet["quant"])) > 1 and any(flag[1] == "1" for flag in flags)
    return fcode, mixes


@pytest.mark.parametrize("encoder", ["own", "ffmpeg"])
@pytest.mark.parametrize("seed", range(10))
def test_mpeg4_keeps_the_declared_level_and_its_own(hard_source, encoder, seed):
    random, declared = Random(seed), list(MPEG4)[seed % 5]
    keys = scenario_keys(random, "mpeg4", encoder) | {"video.data_partitioning": seed >= 5}
    video, pictures = send(hard_source, by_level("mpeg4", declared), keys)
    stated = pictures[0][4]
    assert signalled_level(video) == stated in MPEG4[declared][-1]
    assert_rates(video, pictures, *MPEG4[stated][:4])
    if keys["video.data_partitioning"]:
        packets = [part for picture in pictures for part in re.split(rb"(?=\x00\x00[^\x00])", picture)]
        assert 8 * max(map(len, packets)) <= MPEG4[stated][4]
    elif stated in (8, 9):
        assert video.frame_rate <= 15
        assert mpeg4_tools(video, pictures) == (1, False)


@pytest.mark.parametrize("encoder", ["own", "ffmpeg"])
def test_level_0_holds_back_what_level_1_uses(hard_source, encoder):
    keys = {"video.codec": "mpeg4", "video.encoder": encoder}
    fine_keys = {
        "video.size": "sqcif",
        "video.fps": 5,
        "video.keyframe_interval_s": 1,
        "video.buffer_ms": 1000,
    }
    for level in (1, 8):
        fcode, _ = mpeg4_tools(*send(hard_source, by_level("mpeg4", level), keys))
        _, mixes = mpeg4_tools(*send(None, by_level("mpeg4", level), keys | fine_keys))
        assert (fcode > 1, mixes) == (level == 1, level == 1 and encoder == "own")


@pytest.mark.parametrize("seed", range(8))
def test_h264_keeps_the_declared_level_and_its_own(hard_source, seed):
    declared = list(H264)[seed % 4]
    video, pictures = send(
        hard_source, by_level("h264", declared), scenario_keys(Random(seed), "h264", "own")
    )
    start = pictures[0].index(b"\0\0\1\x67") + 5
    flags, idc = pictures[0][start : start + 2]
    stated = 19 if flags & 0x10 else {10: 15, 11: 22, 12: 29}[idc]
    assert signalled_level(video) == stated in H264[declared][-1]
    assert_rates(video, pictures, *H264[stated][:4])
    decoder = open_decoder("h264")
    for picture in filter(None, pictures):
        list(decode_stream(decoder, [picture]))
        assert np.abs(decoder.macroblocks["mv"][..., 1]).max() < 4 * 64
    # After the level come four codes of the sequence set, and then the number of reference pictures.
    digits = f"{int.from_bytes(pictures[0][start + 2 : start + 10]):064b}"
    for _ in range(5):
        length = 2 * digits.index("1") + 1
        references, digits = int(digits[:length], 2) - 1, digits[length:]
    assert 0 < references * video.size[0] * video.size[1] // 256 <= H264[stated][4]


@pytest.mark.parametrize("encoder", ["own", "ffmpeg"])
@pytest.mark.parametrize("seed", range(6))
def test_h263_keeps_the_declared_interval_and_picture_size(hard_source, encoder, seed):
    random = Random(seed)
    interval, picture_kb = random.choice([1, 2, 3]), random.choice([None, None, 96])
    body = {"qcif": interval, "maxBitRate": 3840} | ({"maxPictureKb": picture_kb} if picture_kb else {})
    keys = scenario_keys(random, "h263", encoder) | {"bearer.bitrate": 384_000}
    video, pictures = send(hard_source, ("h263", body), keys)
    assert video.size == (176, 144)
    assert_rates(video, pictures, 99, 99 * 30 / interval, 384, 1024 * (picture_kb or 64))
    assert video_type(video)[1].get("maxPictureKb") == picture_kb


@pytest.mark.parametrize("own", [True, False])
def test_15_frames_a_second_never_fall_a_single_tick_apart_where_two_were_declared(own):
    limit = encoder_limit(VideoFormat("h263", (128, 96), 15, 9000), [VideoLimit(intervals={(128, 96): 2})])
    encoder = open_encoder("h263", EncoderSettings(128, 96, quant=31, own=own, limit=limit))
    grey = np.full((144, 128), 128, np.uint8)
    references = [
        int.from_bytes(each.data[:4]) >> 2 & 255 for _ in range(270) for each in encoder.encode(grey)
    ]
    assert len(references) == 269
    assert min((later - earlier) % 256 for earlier, later in pairwise(references)) == 2


def test_a_fixed_quantiser_drops_coefficients_to_keep_the_picture_size():
    noise = np.random.default_rng(1).integers(0, 256, (216, 176), np.uint8)
    (picture,) = open_encoder("h263", EncoderSettings(quant=4, own=True)).encode(noise)
    assert 8 * len(picture.data) <= 65_536


def test_an_untouched_file_is_not_sent_to_a_peer_below_its_level(hard_source, tmp_path):
    path = tmp_path / "level1.m4v"
    path.write_bytes(
        b"".join(
            send(hard_source, by_level("mpeg4", 1), {"video.codec": "mpeg4", "video.bitrate": 20_000})[1]
        )
    )
    scenario = load_scenario("clean").with_keys({"video.source": path, "video.passthrough": True})
    offering = Offering(
        scenario, MediaCache(), None, video_track(scenario, None, MediaCache(), Steering), True
    )
    assert offering.fit_video("mpeg4", [read_limit(by_level("mpeg4", 1))], None) == offering.video
    assert offering.fit_video("mpeg4", [read_limit(by_level("mpeg4", 8))], None) is None
