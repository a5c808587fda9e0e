"""Brings a picture that a device has rescaled, stretched or put between bars back to the source's frame."""

from dataclasses import dataclass

import numpy as np
from av.video.reformatter import Interpolation, VideoReformatter

from codec.encoder import Pixels
from codec.frame import GREY
from codec.media.conversion import video_frame
from codec.pixels import black_picture, has_even_sides, paste, picture_size, planes
from emu324.metrics.device.matching import ALIKE
from emu324.metrics.device.source import SourcePictures, dot, thumbnail

BAR_LUMA = 32
"""Black, with the ringing that coding leaves beside an edge."""
BAR_SHARE = 0.9
"""Of a bar's pixels, that are black."""
LEAST_SIDE = 16
NEARLY_PIXELS = 4
"""Bars that were measured this close to those of a plain fit are taken to be those."""
CLEARLY_BETTER = 0.8
FRAMES_TRIED = 150
"""Of the source, spread evenly. Framings differ by far more than neighbouring frames do."""

Window = tuple[int, int, int, int]
"""Left, top, width and height, all even."""


@dataclass(frozen=True, slots=True)
class Viewport:
    """This window of a received picture shows that window of the source."""

    received: Window
    source: Window


class ViewportFinder:
    def __init__(self, source: SourcePictures) -> None:
        self._source, self._whole = source, (0, 0, *source.size)
        self._lit = _within_bars(source.frame(source.count // 2))
        self._alike_error = 2 * (1 - ALIKE) * float(source.variances.mean())
        self._spacing = -(-source.count // FRAMES_TRIED)
        self._framings: dict[tuple[int, int], Viewport] = {}
        self._reformatter = VideoReformatter()

    def reframe(self, pixels: Pixels | None) -> Pixels:
        """The screen is grey until a picture comes."""
        if pixels is None or not has_even_sides(pixels):
            return np.full_like(black_picture(*self._source.size), GREY)
        return self._apply(self._framing(pixels), pixels)

    def reconsider(self, pixels: Pixels) -> None:
        """Takes, for pictures of this size, the framing that makes this one most like a source frame."""
        if not has_even_sides(pixels):
            return
        size, present = picture_size(pixels), self._framing(pixels)
        lit = _within_bars(pixels)
        rivals = {
            Viewport(received, source)
            for source in (self._whole, self._lit)
            for received in ((0, 0, *size), _as_fitted(lit, source[2:], size))
        } - {present}
        if rivals:
            errors = {framing: self._error(framing, pixels) for framing in rivals}
            best = min(errors, key=errors.__getitem__)
            if errors[best] < min(CLEARLY_BETTER * self._error(present, pixels), self._alike_error):
                self._framings = {size: best}

    def _framing(self, pixels: Pixels) -> Viewport:
        size = picture_size(pixels)
        return self._framings.get(size) or Viewport((0, 0, *size), self._whole)

    def _error(self, framing: Viewport, pixels: Pixels) -> float:
        small, tried = thumbnail(self._apply(framing, pixels)), slice(None, None, self._spacing)
        errors = self._source.variances[tried] - 2 * dot(self._source.thumbnails[tried], small)
        return float(errors.min() + dot(small, small))

    def _apply(self, framing: Viewport, pixels: Pixels) -> Pixels:
        left, top, width, height = framing.received
        if (width, height) != picture_size(pixels):
            cut = [
                plane[top >> shift :, left >> shift :][: height >> shift, : width >> shift].ravel()
                for shift, plane in zip((0, 1, 1), planes(pixels), strict=True)
            ]
            pixels = np.concatenate(cut).reshape(-1, width)
        if (width, height) != framing.source[2:]:
            scaled = self._reformatter.reformat(
                video_frame(pixels), *framing.source[2:], interpolation=Interpolation.BICUBIC, threads=1
            )
            pixels = np.array(scaled.to_ndarray(), np.uint8)
        if framing.source == self._whole:
            return pixels
        whole = black_picture(*self._source.size)
        paste(whole, pixels, *framing.source[:2])
        return whole


def _within_bars(pixels: Pixels) -> Window:
    is_black = planes(pixels)[0] <= BAR_LUMA
    spans = []
    for axis in (0, 1):
        lit = np.flatnonzero(is_black.mean(axis=axis) < BAR_SHARE).tolist()
        start, end = ((lit[0] + 1) // 2 * 2, (lit[-1] + 1) // 2 * 2) if lit else (0, 0)
        spans.append((start, end - start) if end - start >= LEAST_SIDE else (0, is_black.shape[1 - axis]))
    (left, width), (top, height) = spans
    return left, top, width, height


def _as_fitted(measured: Window, shape: tuple[int, ...], size: tuple[int, int]) -> Window:
    """A source's own dark edge would pass for more of the bar, and a pixel's error costs decibels."""
    scale = min(size[0] / shape[0], size[1] / shape[1])
    width, height = (round(side * scale / 2) * 2 for side in shape)
    fitted = ((size[0] - width) // 4 * 2, (size[1] - height) // 4 * 2, width, height)
    is_near = all(abs(a - b) <= NEARLY_PIXELS * max(1, scale) for a, b in zip(fitted, measured, strict=True))
    return fitted if is_near else measured
