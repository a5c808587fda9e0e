"""Every score of one frame against its source."""

import math
from dataclasses import dataclass

from codec.encoder import Pixels
from emu324.events import FrameShown
from emu324.metrics.chroma import ChromaPair
from emu324.metrics.luma import IDENTICAL_DB, psnr_and_ssim_y

FALSE_COLOUR_LEVELS = 12
"""A block this far from every colour near it stands out; coding and misplaced motion stay within it."""

_CB, _CR = 0, 1


@dataclass(frozen=True, slots=True)
class Scores:
    psnr_y: float
    ssim_y: float
    psnr_u: float
    psnr_v: float
    false_colour: bool

    def mark(self, frame: FrameShown) -> None:
        frame.psnr_y, frame.ssim_y = self.psnr_y, self.ssim_y
        frame.psnr_u, frame.psnr_v, frame.false_colour = self.psnr_u, self.psnr_v, self.false_colour


IDENTICAL = Scores(IDENTICAL_DB, 1.0, IDENTICAL_DB, IDENTICAL_DB, false_colour=False)


def score(source: Pixels, shown: Pixels) -> Scores:
    chroma = ChromaPair(source, shown)
    return Scores(
        *psnr_and_ssim_y(source, shown),
        _decibels(chroma.mean_square_error(_CB)),
        _decibels(chroma.mean_square_error(_CR)),
        chroma.strays(_CB, FALSE_COLOUR_LEVELS) or chroma.strays(_CR, FALSE_COLOUR_LEVELS),
    )


def _decibels(mean_square_error: float) -> float:
    return (
        min(10 * math.log10(255**2 / mean_square_error), IDENTICAL_DB) if mean_square_error else IDENTICAL_DB
    )
