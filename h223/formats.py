"""What video we send, and what a peer's capabilities allow it to be."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

Size = tuple[int, int]

SIZES: dict[str, Size] = {"sqcif": (128, 96), "qcif": (176, 144), "cif": (352, 288)}
LARGE_SIZES: dict[str, Size] = {"cif4": (704, 576), "cif16": (1408, 1152)}
"""H.245 can name these too, and we never choose them."""
PICTURE_CLOCK_HZ = 30
"""H.263's 29.97, as everyone who asks for 15 frames/s means it."""


@dataclass(frozen=True, slots=True)
class VideoFormat:
    codec: str
    size: Size
    frame_rate: float
    bitrate: int
    config: bytes = b""
    """The encoder's sequence headers."""

    def __str__(self) -> str:
        width, height = self.size
        return (
            f"{self.codec} {width}x{height} at {self.frame_rate:.3g} frames/s, {self.bitrate / 1000:g} kbit/s"
        )


@dataclass(frozen=True, slots=True)
class VideoLimit:
    """One capability. A peer may have several for a codec, and a stream must keep within one of them."""

    bitrate: float = math.inf
    intervals: Mapping[Size, int] | None = None
    """H.263: the sizes allowed, with the fewest ticks of the picture clock between two pictures."""
    macroblocks: float = math.inf
    macroblocks_per_s: float = math.inf
    highest_frame_rate: float = math.inf

    def frame_rate(self, size: Size) -> float:
        """The highest at that size; 0 if the size is not allowed."""
        if self.intervals is not None:
            return PICTURE_CLOCK_HZ / self.intervals.get(size, math.inf)
        macroblocks = math.ceil(size[0] / 16) * math.ceil(size[1] / 16)
        rate = min(self.macroblocks_per_s / macroblocks, self.highest_frame_rate)
        return rate if macroblocks <= self.macroblocks else 0

    def allows(self, video: VideoFormat) -> bool:
        return video.bitrate <= self.bitrate and video.frame_rate <= self.frame_rate(video.size)

    def within(self, other: "VideoLimit") -> "VideoLimit":
        """What both allow."""
        intervals = other.intervals if self.intervals is None else self.intervals
        if self.intervals is not None and other.intervals is not None:
            common = self.intervals.keys() & other.intervals.keys()
            intervals = {size: max(self.intervals[size], other.intervals[size]) for size in common}
        return VideoLimit(
            min(self.bitrate, other.bitrate),
            intervals,
            min(self.macroblocks, other.macroblocks),
            min(self.macroblocks_per_s, other.macroblocks_per_s),
            min(self.highest_frame_rate, other.highest_frame_rate),
        )


VideoFitter = Callable[[str, Sequence[VideoLimit], str | None], VideoFormat | None]
"""Given a codec, the peer's limits for it and the audio codec beside it: what would be sent, if anything."""


def fit(wanted: VideoFormat, limits: Sequence[VideoLimit]) -> VideoFormat | None:
    """The nearest that is allowed. Size is kept before frame rate, and grows only if it cannot shrink."""
    if any(limit.allows(wanted) for limit in limits):
        return wanted
    area = math.prod(wanted.size)
    nearest_first = sorted(
        {wanted.size, *SIZES.values()}, key=lambda size: (math.prod(size) > area, abs(math.prod(size) - area))
    )
    for size in nearest_first:
        allowed = [
            (min(wanted.frame_rate, limit.frame_rate(size)), int(min(wanted.bitrate, limit.bitrate)))
            for limit in limits
            if limit.frame_rate(size) and limit.bitrate
        ]
        if allowed:
            frame_rate, bitrate = max(allowed)
            config = wanted.config if size == wanted.size else b""
            return replace(wanted, size=size, frame_rate=frame_rate, bitrate=bitrate, config=config)
    return None


def describe_limits(limits: Sequence[VideoLimit]) -> str:
    """For example `qcif at 15 frames/s, 48 kbit/s`."""
    words = []
    for limit in limits:
        rates = {name: min(limit.frame_rate(size), PICTURE_CLOCK_HZ) for name, size in SIZES.items()}
        sizes = [f"{name} at {rate:.3g} frames/s" for name, rate in rates.items() if rate] or ["other sizes"]
        words.append(", ".join([*sizes, *[f"{limit.bitrate / 1000:g} kbit/s"] * (limit.bitrate < math.inf)]))
    return " or ".join(words)


class Level(NamedTuple):
    in_stream: int
    """MPEG-4's profile and level octet; H.264's level_idc, with 9 for level 1b."""
    in_h245: int
    limit: VideoLimit


def _levels(*rows: tuple[int, int, int, int, int]) -> tuple[Level, ...]:
    return tuple(
        Level(in_stream, in_h245, VideoLimit(1000 * kbit_s, None, macroblocks, macroblocks_per_s))
        for in_stream, in_h245, macroblocks, macroblocks_per_s, kbit_s in rows
    )


LEVELS = {
    # Simple Profile 0, 1, 0b, 2, 3, 4a, 5 and 6.
    "mpeg4": (
        Level(8, 8, VideoLimit(64_000, None, 99, 1485, highest_frame_rate=15)),
        *_levels((1, 1, 99, 1485, 64)),
        Level(9, 9, VideoLimit(128_000, None, 99, 1485, highest_frame_rate=15)),
        *_levels((2, 2, 396, 5940, 128), (3, 3, 396, 11_880, 384), (4, 4, 1200, 36_000, 4000)),
        *_levels((5, 5, 1620, 40_500, 8000), (6, 6, 3600, 108_000, 12_000)),
    ),
    # Levels 1 to 5.1, with H.241's numbers for them.
    "h264": _levels(
        (10, 15, 99, 1485, 64),
        (9, 19, 99, 1485, 128),
        (11, 22, 396, 3000, 192),
        (12, 29, 396, 6000, 384),
        (13, 36, 396, 11_880, 768),
        (20, 43, 396, 11_880, 2000),
        (21, 50, 792, 19_800, 4000),
        (22, 57, 1620, 20_250, 4000),
        (30, 64, 1620, 40_500, 10_000),
        (31, 71, 3600, 108_000, 14_000),
        (32, 78, 5120, 216_000, 20_000),
        (40, 85, 8192, 245_760, 20_000),
        (41, 92, 8192, 245_760, 50_000),
        (42, 99, 8704, 522_240, 50_000),
        (50, 106, 22_080, 589_824, 135_000),
        (51, 113, 36_864, 983_040, 240_000),
    ),
}
"""Lowest first."""

_MPEG4_SEQUENCE_START = re.compile(rb"\x00\x00\x01\xb0(.)", re.DOTALL)
_H264_SEQUENCE_START = re.compile(rb"\x00\x00\x01[\x27\x47\x67].(.)(.)", re.DOTALL)
_H264_CONSTRAINT_SET_3 = 0x10


def level_of(video: VideoFormat) -> Level:
    """The one that its headers state; a higher one where they state none, or less than the stream needs."""
    levels = LEVELS[video.codec]
    stated = _stated_level(video)
    first = next((index for index, level in enumerate(levels) if level.in_stream == stated), 0)
    return next((level for level in levels[first:] if level.limit.allows(video)), levels[-1])


def _stated_level(video: VideoFormat) -> int | None:
    if video.codec == "mpeg4":
        found = _MPEG4_SEQUENCE_START.search(video.config)
        return found[1][0] if found else None
    if not (found := _H264_SEQUENCE_START.search(video.config)):
        return None
    constraints, level = found[1][0], found[2][0]
    return 9 if level == 11 and constraints & _H264_CONSTRAINT_SET_3 else level
