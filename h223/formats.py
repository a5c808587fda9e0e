"""Fits the video that we would like to send to what a peer's capabilities allow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from codec.limits.levels import level_name
from codec.limits.video import PICTURE_CLOCK_HZ, SIZES, VideoFormat, VideoLimit

__all__ = ["SIZES", "VideoFitter", "VideoFormat", "VideoLimit", "describe_limits", "fit"]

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
        rate = [f"{limit.bitrate / 1000:g} kbit/s"] * (limit.bitrate < math.inf)
        level = [f"level {name}"] if (name := level_name(limit)) else []
        words.append(", ".join(sizes + rate + level))
    return " or ".join(words)
