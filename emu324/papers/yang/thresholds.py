"""The second step under other readings of its formulas, and the scale of what they measure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from codec.decoder import Decoder, Status
from emu324.papers.clips import Clip
from emu324.papers.yang.stream import FRAMES, sent_pictures
from receiver.custom.picture import Planes
from receiver.detection.yang import THRESHOLDS

CB, LUMA = "Cb", "luma"

Test = Callable[[Decoder, int], str | None]
"""Why a macroblock is taken for damaged, if it is."""


@dataclass(frozen=True, slots=True)
class Roughness:
    aid: float
    aidb: float

    def exceeds(self, scale: float = 1.0) -> bool:
        return bool(self.aid > scale * THRESHOLDS[0] or self.aidb > scale * THRESHOLDS[1])


def roughness(
    block: NDArray[np.int16],
    above: NDArray[np.int16] | None,
    left: NDArray[np.int16] | None,
    *,
    literal: bool = False,
) -> Roughness:
    """Equations 1 to 3. As printed (`literal`), the first one's sums start a pixel outside the block."""
    steps = [
        np.abs(own - other) for own, other in ((block[0], above), (block[:, 0], left)) if other is not None
    ]
    inner = int(np.abs(np.diff(block, axis=0)).sum() + np.abs(np.diff(block, axis=1)).sum())
    inner += int(np.sum(steps)) if literal else 0
    return Roughness(inner / (2 * len(block) * (len(block) - 1)), float(np.mean(steps)) if steps else 0.0)


def measure(decoder: Decoder, mb: int, plane: str, *, literal: bool = False) -> Roughness:
    """Of a macroblock of the open picture, against those of its two neighbours that were decoded."""
    row, column = divmod(mb, decoder.mb_width)
    top, left = max(row - 1, 0), max(column - 1, 0)
    window = Planes.of(
        decoder.current.to_array(16 * left, 16 * top, 16 * (column - left + 1), 16 * (row - top + 1))
    )
    samples, size = (window.y, 16) if plane == LUMA else (window.u, 8)
    wide, status = samples.astype(np.int16), decoder.macroblocks["status"]
    has_above = row > 0 and status[mb - decoder.mb_width] != Status.MISSING
    has_left = column > 0 and status[mb - 1] != Status.MISSING
    above, beside = (
        wide[-size - 1, -size:] if has_above else None,
        wide[-size:, -size - 1] if has_left else None,
    )
    return roughness(wide[-size:, -size:], above, beside, literal=literal)


def threshold_test(plane: str, *, literal: bool = False, scale: float = 1.0) -> Test:
    return lambda decoder, mb: (
        "rough" if measure(decoder, mb, plane, literal=literal).exceeds(scale) else None
    )


@cache
def undamaged(clip: Clip, plane: str) -> list[Roughness]:
    """Every macroblock of the source frames that has both neighbours."""
    size, found = 16 if plane == LUMA else 8, []
    for picture in sent_pictures(clip)[:FRAMES]:
        planes = Planes.of(picture.source)
        samples = (planes.y if plane == LUMA else planes.u).astype(np.int16)
        for top in range(size, samples.shape[0], size):
            for left in range(size, samples.shape[1], size):
                window = samples[top - 1 : top + size, left - 1 : left + size]
                found.append(roughness(window[1:, 1:], window[0, 1:], window[1:, 0]))
    return found


@cache
def cb_scale(clip: Clip) -> float:
    """How rough undamaged Cb is, against luma. It owes nothing to the errors or to the results."""
    cb, luma = (sum(each.aid for each in undamaged(clip, plane)) for plane in (CB, LUMA))
    return cb / luma if luma else 1.0
