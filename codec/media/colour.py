"""Brings a frame to a call's colours: 8-bit 4:2:0 with BT.601's matrix, in video range, for a plain display.

FFmpeg's scaler changes the matrix and the range. It could change the transfer curve and the primaries too,
but takes seconds to prepare for that, and clips highlights. The numbers that stand for tags are H.273's.
"""

import io
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from codec.encoder import Pixels
from codec.errors import MediaError

Light = NDArray[np.float64]
"""Rows of red, green and blue, where 1 is a plain display's white."""

_SCALING = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
_OTHER_MATRICES = {1: "BT.709", 4: "FCC", 7: "SMPTE 240M", 9: "BT.2020"}
_REFUSED_MATRICES = {8: "YCgCo", 10: "BT.2020 constant luminance", 11: "SMPTE 2085", 14: "ICtCp", 15: "IPT"}
_REFUSED_MATRICES |= dict.fromkeys((12, 13), "chromaticity-derived") | dict.fromkeys((16, 17), "YCgCo-R")
_REFUSED_TRANSFERS = {9: "logarithmic", 10: "logarithmic", 17: "SMPTE 428"}
_XYZ_PRIMARIES = 10

_DISPLAY_GAMMA = 2.4
_WHITE_NITS = 203
"""Where high dynamic range puts a white page (BT.2408)."""
_PEAK_NITS = 1000
_KNEE = 0.6
"""Light above this is squeezed to leave room for the highlights."""

_D65 = (0.3127, 0.3290)
_BT709 = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
# Those of BT.601 and BT.709 are so alike that players show them all as they are.
_WIDE_PRIMARIES = {
    4: ("NTSC 1953", ((0.67, 0.33), (0.21, 0.71), (0.14, 0.08))),
    8: ("film", ((0.681, 0.319), (0.243, 0.692), (0.145, 0.049))),
    9: ("BT.2020", ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046))),
    11: ("DCI-P3", _P3),
    12: ("Display P3", _P3),
}


def _from_pq(signal: Light) -> Light:
    root = signal ** (1 / 78.84375)
    share = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (1 / 0.1593017578125)
    return share * 10_000 / _WHITE_NITS


def _from_hlg(signal: Light) -> Light:
    scene = np.where(
        signal <= 0.5, signal**2 / 3, (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    )
    luminance = (scene * (0.2627, 0.6780, 0.0593)).sum(axis=-1, keepdims=True)
    light: Light = scene * luminance**0.2 * _PEAK_NITS / _WHITE_NITS
    return light


_TRANSFERS: dict[int, tuple[str, Callable[[Light], Light]]] = {
    8: ("linear light", lambda signal: signal),
    16: ("high dynamic range (PQ)", _from_pq),
    18: ("high dynamic range (HLG)", _from_hlg),
}
_HIGH_RANGE = (16, 18)


def unusual_colour(frame: av.VideoFrame) -> str | None:
    """What the frame's tags say that a call's pictures do not. Refuses what cannot be converted."""
    if frame.colorspace in _REFUSED_MATRICES and not frame.format.is_rgb:
        raise MediaError(f"its {_REFUSED_MATRICES[frame.colorspace]} colour matrix cannot be converted")
    if frame.color_trc in _REFUSED_TRANSFERS:
        raise MediaError(f"its {_REFUSED_TRANSFERS[frame.color_trc]} transfer curve cannot be converted")
    if frame.color_primaries == _XYZ_PRIMARIES:
        raise MediaError("its XYZ colour primaries cannot be converted")
    if frame.color_trc in _TRANSFERS:
        return _TRANSFERS[frame.color_trc][0]
    if frame.color_primaries in _WIDE_PRIMARIES:
        return f"{_WIDE_PRIMARIES[frame.color_primaries][0]} primaries"
    if frame.colorspace in _OTHER_MATRICES:
        return f"the {_OTHER_MATRICES[frame.colorspace]} colour matrix"
    return "full-range levels" if frame.color_range == ColorRange.JPEG else None


class Converter:
    def __init__(self) -> None:
        self._to_rgb, self._to_call = VideoReformatter(), VideoReformatter()

    def convert(self, frame: av.VideoFrame, width: int, height: int, icc_profile: bytes = b"") -> Pixels:
        is_ready = (frame.width, frame.height, frame.format.name) == (width, height, "yuv420p")
        if unusual_colour(frame) is None and is_ready and not icc_profile:
            return np.array(frame.to_ndarray(), np.uint8)
        if frame.color_trc in _TRANSFERS or frame.color_primaries in _WIDE_PRIMARIES:
            signal = self._rgb(frame, width, height, "rgb48le") / 65535
            shown = _for_plain_display(signal, frame.color_trc, frame.color_primaries)
            frame = av.VideoFrame.from_ndarray(np.rint(shown * 65535).astype(np.uint16), "rgb48le")
        elif icc_profile and (transform := _to_srgb(icc_profile)):
            frame = av.VideoFrame.from_ndarray(transform(self._rgb(frame, width, height, "rgb24")), "rgb24")
        frame = self._to_call.reformat(
            frame,
            width,
            height,
            "yuv420p",
            dst_colorspace=Colorspace.ITU601,
            dst_color_range=ColorRange.MPEG,
            interpolation=_SCALING,
            threads=1,
        )
        return np.array(frame.to_ndarray(), np.uint8)

    def _rgb(self, frame: av.VideoFrame, width: int, height: int, form: str) -> Any:
        scaling = _SCALING | Interpolation.FULL_CHR_H_INT
        return self._to_rgb.reformat(
            frame, width, height, form, interpolation=scaling, threads=1
        ).to_ndarray()


def _for_plain_display(signal: Light, transfer: int, primaries: int) -> Light:
    light = _TRANSFERS[transfer][1](signal) if transfer in _TRANSFERS else signal**_DISPLAY_GAMMA
    if primaries in _WIDE_PRIMARIES:
        change = np.linalg.solve(_to_xyz(_BT709), _to_xyz(_WIDE_PRIMARIES[primaries][1]))
        light = np.einsum("ij,...j->...i", change, light)
    if transfer in _HIGH_RANGE:
        # All three are scaled by the brightest, which keeps the hue.
        brightest = np.maximum(light.max(axis=-1, keepdims=True), _KNEE)
        over = (brightest - _KNEE) / (1 - _KNEE)
        light = light * (_KNEE + (1 - _KNEE) * over / (1 + over)) / brightest
    return np.clip(light, 0, 1) ** (1 / _DISPLAY_GAMMA)


def _to_xyz(primaries: tuple[tuple[float, float], ...]) -> Light:
    """Every source's white is shown as the display's."""
    *columns, white = (np.array([x / y, 1, (1 - x - y) / y]) for x, y in (*primaries, _D65))
    matrix: Light = np.stack(columns, axis=1)
    return matrix * np.linalg.solve(matrix, white)


@lru_cache(1)
def _to_srgb(icc_profile: bytes) -> Callable[[Any], Any] | None:
    """None for a profile that is sRGB already, is not of RGB, or is damaged."""
    from PIL import Image, ImageCms

    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc_profile))
        if "sRGB" in ImageCms.getProfileDescription(profile):
            return None
        transform = ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), "RGB", "RGB")
    except (OSError, ImageCms.PyCMSError):
        return None
    return lambda rgb: np.asarray(transform.apply(Image.fromarray(rgb)))
