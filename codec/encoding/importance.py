"""How much each block's error matters, going by how long it is likely to stay on screen.

Where little is new from picture to picture, an error is copied on and on, and so is a correction. Bits spent
there once are worth more than bits spent on what the next picture will replace.
"""

import numpy as np

from codec.encoder import Floats
from codec.encoding.statistics import lifetimes, smoothed

_CHROMA_WEIGHT = 0.65
_KEY_CHROMA_WEIGHT = 1.2
"""Against a macroblock's luma. These divide the quality between the two as FFmpeg's encoders do."""
_MEMORY = 0.4
"""The weight of the past in a block's novelty."""
_OWN_SHARE = 0.3
"""The rest is its macroblock's mean, as vectors mix the blocks."""
_REPLACING_BITS = 36.0
"""A block is coded afresh once its novelty has added up to about this many bits' worth."""
_LONGEST_LIFE_PICTURES = 24.0
_STRENGTH = 0.7
"""Below 1, as the past is an uncertain guide."""


def chroma_weight(key: bool) -> float:
    return _KEY_CHROMA_WEIGHT if key else _CHROMA_WEIGHT


class Importance:
    def __init__(self, mb_count: int) -> None:
        self._novelty: Floats | None = None
        self._even = np.ones((mb_count, 4), np.float32)

    def observe(self, novelty: Floats) -> None:
        """Takes the squared error of each luma block when predicted from the source before."""
        self._novelty = smoothed(novelty, self._novelty, _OWN_SHARE, _MEMORY)

    def weights(self, bit_cost: float, pictures_to_key: float) -> Floats:
        """Their mean is 1, or less near a key picture. `pictures_to_key` counts those before the next."""
        if self._novelty is None:
            return self._even
        replacing = _REPLACING_BITS * bit_cost
        weights = usual = lifetimes(self._novelty, replacing, _LONGEST_LIFE_PICTURES, _STRENGTH)
        if pictures_to_key < _LONGEST_LIFE_PICTURES:
            weights = lifetimes(self._novelty, replacing, pictures_to_key, _STRENGTH)
        weights *= usual.size / np.add.reduce(usual, None)
        return weights
