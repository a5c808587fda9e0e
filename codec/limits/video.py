"""A video stream's format, and the limits that it can be held to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

Size = tuple[int, int]

SIZES: dict[str, Size] = {"sqcif": (128, 96), "qcif": (176, 144), "cif": (352, 288)}
LARGE_SIZES: dict[str, Size] = {"cif4": (704, 576), "cif16": (1408, 1152)}
"""H.245 can name these too, and we never choose them."""
PICTURE_CLOCK_HZ = 30
"""H.263's 29.97, as everyone who asks for 15 frames/s means it."""

_H263_PICTURE_KB = ((99, 64), (396, 256), (1584, 512), (math.inf, 1024))
"""Up to so many macroblocks, every H.263 decoder holds a picture of so many times 1024 bits."""
_RAW_MACROBLOCK_BITS = 8 * 384
_SHARED_MAXIMA = (
    "macroblocks",
    "macroblocks_per_s",
    "highest_frame_rate",
    "buffer_bits",
    "stored_macroblocks",
    "partitioned_packet_bits",
    "vector_pixels",
    "predicts_ac_across_quantisers",
    "raw_share",
)
"""A stream keeps to a limit if each of these is no higher in its own."""


def macroblocks_in(size: Size) -> int:
    return math.ceil(size[0] / 16) * math.ceil(size[1] / 16)


@dataclass(frozen=True, slots=True)
class VideoLimit:
    """A level, or one capability. A peer may have several for a codec, and a stream must keep within one."""

    bitrate: float = math.inf
    intervals: Mapping[Size, int] | None = field(default=None, hash=False)
    """H.263: the sizes allowed, with the fewest ticks of the picture clock between two pictures."""
    macroblocks: float = math.inf
    macroblocks_per_s: float = math.inf
    highest_frame_rate: float = math.inf
    buffer_bits: float = math.inf
    """Of coded pictures, in the decoder."""
    stored_macroblocks: float = math.inf
    """H.264: in all reference pictures together."""
    partitioned_packet_bits: float = math.inf
    """MPEG-4: in a video packet with data partitioning."""
    vector_pixels: float = math.inf
    """Vectors are shorter than this. H.264 bounds only their vertical part."""
    predicts_ac_across_quantisers: bool = True
    """MPEG-4: whether a packet that changes its quantiser may use AC prediction."""
    raw_share: float = math.inf
    """H.264: a picture takes at most this share of its raw samples' bits."""
    picture_kb: int = 0
    """H.263's bppMaxKb, where more than the standard's least is declared."""
    level: int | None = None
    """MPEG-4's profile and level octet; H.264's level_idc, with 9 for level 1b."""

    def frame_rate(self, size: Size) -> float:
        """The highest at that size; 0 if the size is not allowed."""
        if self.intervals is not None:
            return PICTURE_CLOCK_HZ / self.intervals.get(size, math.inf)
        rate = min(self.macroblocks_per_s / macroblocks_in(size), self.highest_frame_rate)
        return rate if macroblocks_in(size) <= self.macroblocks else 0

    def picture_bits(self, size: Size) -> float:
        """The most in one coded picture."""
        count = macroblocks_in(size)
        if self.intervals is not None:
            return 1024 * max(self.picture_kb, next(kb for most, kb in _H263_PICTURE_KB if count <= most))
        return min(self.buffer_bits, self.raw_share * _RAW_MACROBLOCK_BITS * count)

    def allows(self, video: "VideoFormat") -> bool:
        keeps_rates = video.bitrate <= self.bitrate and video.frame_rate <= self.frame_rate(video.size)
        return keeps_rates and (video.limit is None or self.covers(video.limit))

    def covers(self, other: "VideoLimit") -> bool:
        """Whether a decoder of this takes all that `other` allows, the bit rate apart."""
        if self.intervals is not None and not all(
            self.intervals.get(size, math.inf) <= ticks
            and self.picture_bits(size) >= other.picture_bits(size)
            for size, ticks in (other.intervals or {}).items()
        ):
            return False
        return all(getattr(other, name) <= getattr(self, name) for name in _SHARED_MAXIMA)

    def within(self, other: "VideoLimit") -> "VideoLimit":
        """What both allow."""
        intervals = other.intervals if self.intervals is None else self.intervals
        if self.intervals is not None and other.intervals is not None:
            common = self.intervals.keys() & other.intervals.keys()
            intervals = {size: max(self.intervals[size], other.intervals[size]) for size in common}
        names = "bitrate", "picture_kb", *_SHARED_MAXIMA
        least = {name: min(getattr(self, name), getattr(other, name)) for name in names}
        return VideoLimit(intervals=intervals, **least)


@dataclass(frozen=True, slots=True)
class VideoFormat:
    codec: str
    size: Size
    frame_rate: float
    bitrate: int
    config: bytes = b""
    """The encoder's sequence headers."""
    limit: VideoLimit | None = None
    """What the stream keeps to besides, where that is known."""

    def __str__(self) -> str:
        width, height = self.size
        return (
            f"{self.codec} {width}x{height} at {self.frame_rate:.3g} frames/s, {self.bitrate / 1000:g} kbit/s"
        )
