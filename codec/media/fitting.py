"""Fits a decoded frame of any size, shape and colour into a call's picture."""

from fractions import Fraction

import av

from codec.encoder import Pixels
from codec.media.colour import Converter
from codec.media.display import Display, orientation, side_data
from codec.pixels import black_picture, paste, planes


class Fitter:
    """Turns frames upright, scales them to fit and centres them on black."""

    def __init__(self, width: int, height: int, display: Display | None = None) -> None:
        self._width, self._height = width, height
        self._display = display or Display()
        self._converter = Converter()

    def fit(self, frame: av.VideoFrame) -> Pixels:
        said = side_data(frame)
        quarter_turns, is_mirrored = orientation(said)
        width, height = self._upright_size(frame, sideways=quarter_turns % 2 == 1)
        stored_size = (height, width) if quarter_turns % 2 else (width, height)
        profile = self._display.png_profile or said.get("ICC_PROFILE", b"")
        scaled = self._converter.convert(frame, *stored_size, profile)
        for plane in planes(scaled) if is_mirrored else ():
            plane[:] = plane[:, ::-1]
        if (width, height, quarter_turns) == (self._width, self._height, 0):
            return scaled
        pixels = black_picture(self._width, self._height)
        paste(pixels, scaled, (self._width - width) // 4 * 2, (self._height - height) // 4 * 2, quarter_turns)
        return pixels

    def _upright_size(self, frame: av.VideoFrame, *, sideways: bool) -> tuple[int, int]:
        size = self._width, self._height
        if not sideways and (frame.width, frame.height) == size and self._display.has_usual_pixels:
            return size
        aspect = frame.width * self._display.pixel_aspect / frame.height
        aspect = 1 / aspect if sideways else aspect
        width = min(Fraction(self._width), self._height * aspect)
        return max(2, round(width / 2) * 2), max(2, round(width / aspect / 2) * 2)
