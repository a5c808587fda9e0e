"""The levels of MPEG-4's Simple Profile and H.264's Baseline, and which limit a stream takes on."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from codec.limits.video import PICTURE_CLOCK_HZ, VideoFormat, VideoLimit

H264_LEVEL_1B = 9
"""A stream states it as level 1.1, with constraint_set3_flag."""
H264_CONSTRAINT_SET_3 = 0x10
_HANDSET_LEVELS = (8, 9)
"""MPEG-4's 0 and 0b, and H.264's 1b. They came later, so we state one only for a peer that needs it."""
_MPEG4_BUFFER_UNIT_BITS = 16_384
_TRACKING_MACROBLOCKS = 14 * 99
"""Pictures of QCIF for as long as a report of damage takes in a conversation."""


class Level(NamedTuple):
    name: str
    in_h245: int
    limit: VideoLimit


def _mpeg4(name: str, octet: int, size: int, rate: int, kbit_s: int, buffer: int, packet_bits: int) -> Level:
    limit = VideoLimit(
        1000 * kbit_s,
        macroblocks=size,
        macroblocks_per_s=rate,
        buffer_bits=_MPEG4_BUFFER_UNIT_BITS * buffer,
        partitioned_packet_bits=packet_bits,
        level=octet,
    )
    if octet in _HANDSET_LEVELS:
        limit = replace(limit, highest_frame_rate=15, vector_pixels=16, predicts_ac_across_quantisers=False)
    return Level(name, octet, limit)


def _h264(
    idc: int, in_h245: int, size: int, rate: int, kbit_s: int, buffer_kbit: int, stored: int, vector: int
) -> Level:
    limit = VideoLimit(
        1000 * kbit_s,
        macroblocks=size,
        macroblocks_per_s=rate,
        buffer_bits=1000 * buffer_kbit,
        stored_macroblocks=stored,
        vector_pixels=vector,
        # Levels 3.1 to 4 ask for a quarter, but of pictures that are nine times CIF.
        raw_share=0.5,
        level=idc,
    )
    return Level("1b" if idc == H264_LEVEL_1B else f"{idc / 10:g}", in_h245, limit)


LEVELS = {
    "mpeg4": (
        # name, octet, macroblocks a picture and a second, kbit/s, buffer units, bits in a partitioned packet
        _mpeg4("0", 8, 99, 1485, 64, 10, 2048),
        _mpeg4("1", 1, 99, 1485, 64, 10, 2048),
        _mpeg4("0b", 9, 99, 1485, 128, 20, 2048),
        _mpeg4("2", 2, 396, 5940, 128, 40, 4096),
        _mpeg4("3", 3, 396, 11_880, 384, 40, 8192),
        _mpeg4("4a", 4, 1200, 36_000, 4000, 80, 16_384),
        _mpeg4("5", 5, 1620, 40_500, 8000, 112, 16_384),
        _mpeg4("6", 6, 3600, 108_000, 12_000, 248, 16_384),
    ),
    "h264": (
        # level_idc, H.241's number, macroblocks a picture and a second, kbit/s, kbit of buffer,
        # stored macroblocks, pixels of a vector
        _h264(10, 15, 99, 1485, 64, 175, 396, 64),
        _h264(9, 19, 99, 1485, 128, 350, 396, 64),
        _h264(11, 22, 396, 3000, 192, 500, 900, 128),
        _h264(12, 29, 396, 6000, 384, 1000, 2376, 128),
        _h264(13, 36, 396, 11_880, 768, 2000, 2376, 128),
        _h264(20, 43, 396, 11_880, 2000, 2000, 2376, 128),
        _h264(21, 50, 792, 19_800, 4000, 4000, 4752, 256),
        _h264(22, 57, 1620, 20_250, 4000, 4000, 8100, 256),
        _h264(30, 64, 1620, 40_500, 10_000, 10_000, 8100, 256),
        _h264(31, 71, 3600, 108_000, 14_000, 14_000, 18_000, 512),
        _h264(32, 78, 5120, 216_000, 20_000, 20_000, 20_480, 512),
        _h264(40, 85, 8192, 245_760, 20_000, 25_000, 32_768, 512),
        _h264(41, 92, 8192, 245_760, 50_000, 62_500, 32_768, 512),
        _h264(42, 99, 8704, 522_240, 50_000, 62_500, 34_816, 512),
        _h264(50, 106, 22_080, 589_824, 135_000, 135_000, 110_400, 512),
        _h264(51, 113, 36_864, 983_040, 240_000, 240_000, 184_320, 512),
    ),
}
"""Lowest first."""

_MPEG4_SEQUENCE_START = re.compile(rb"\x00\x00\x01\xb0(.)", re.DOTALL)
_H264_SEQUENCE_START = re.compile(rb"\x00\x00\x01[\x27\x47\x67].(.)(.)", re.DOTALL)


def encoder_limit(
    video: VideoFormat, declared: Sequence[VideoLimit] = (), tracking: bool = False
) -> VideoLimit:
    """What an encoder must keep to, so that the stream suits one of the `declared` limits and its own header.

    The level is the lowest that will do. For `tracking` it has room for older pictures, if the peer has.
    """
    video = replace(video, limit=None)
    taking = [limit for limit in declared if limit.allows(video)] or [VideoLimit()]
    if video.codec == "h263":
        loosest = min(taking, key=lambda limit: (-limit.frame_rate(video.size), -limit.picture_kb))
        ticks = round(PICTURE_CLOCK_HZ / min(loosest.frame_rate(video.size), PICTURE_CLOCK_HZ))
        return VideoLimit(intervals={video.size: ticks}, picture_kb=loosest.picture_kb)
    if video.codec not in LEVELS:
        return VideoLimit()
    levels = [level.limit for level in LEVELS[video.codec]]
    usable = [own for own in levels if own.allows(video) and any(limit.covers(own) for limit in taking)]
    wanted = _TRACKING_MACROBLOCKS * tracking
    return min(
        usable or levels[-1:],
        key=lambda own: (-min(own.stored_macroblocks, wanted), own.level in _HANDSET_LEVELS),
    )


def stated_level(codec: str, config: bytes) -> Level | None:
    """In a stream's sequence headers, if it is one of ours."""
    number = None
    if codec == "mpeg4" and (found := _MPEG4_SEQUENCE_START.search(config)):
        number = found[1][0]
    elif codec == "h264" and (found := _H264_SEQUENCE_START.search(config)):
        constraints, number = found[1][0], found[2][0]
        if number == 11 and constraints & H264_CONSTRAINT_SET_3:
            number = H264_LEVEL_1B
    return next((level for level in LEVELS.get(codec, ()) if level.limit.level == number), None)


def level_name(limit: VideoLimit) -> str | None:
    """Of the level that a capability declares."""
    names = (
        level.name
        for levels in LEVELS.values()
        for level in levels
        if replace(level.limit, bitrate=limit.bitrate) == limit
    )
    return next(names, None)


def level_of(video: VideoFormat) -> Level:
    """The one that its headers state; a higher one where they state none, or less than the stream needs."""
    levels = LEVELS[video.codec]
    stated = stated_level(video.codec, video.config) or levels[0]
    video = replace(video, limit=stated.limit)
    return next((level for level in levels[levels.index(stated) :] if level.limit.allows(video)), levels[-1])
