"""Our pictures as PyAV's frames, and in colour for showing."""

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Pixels
from codec.media.pyav import av


def video_frame(pixels: Pixels, pts: int | None = None) -> "av.VideoFrame":
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), format="yuv420p")
    frame.pts = pts
    return frame


def to_rgb(pixels: Pixels) -> NDArray[np.uint8]:
    return np.asarray(video_frame(pixels).to_ndarray(format="rgb24"), np.uint8)
