"""How much each block's error matters, going by how long it is likely to stay on screen.

Where little is new from picture to picture, an error is copied on and on, and so is a correction. Bits spent
there once are worth more than bits spent on what the next picture will replace.
"""

import numpy as np

from codec.dct.encoding.plan import Floats

_MEMORY = 0.3
"""The weight of the past in a block's novelty."""
_OWN_SHARE = 0.3
"""The rest is its macroblock's mean, as vectors mix the blocks."""
_REPLACING_BITS = 64.0
"""A block is coded afresh once its novelty has added up to about this many bits' worth."""
_LONGEST_LIFE_PICTURES = 24.0
_STRENGTH = 0.7
"""Below 1, as the past is an uncertain guide."""


class Importance:
    def __init__(self, mb_count: int) -> None:
        self._novelty: Floats | None = None
        self._even = np.ones((mb_count, 4), np.float32)

    def observe(self, novelty: Floats) -> None:
        """Takes the squared error of each luma block when predicted from the source before."""
        novelty = _OWN_SHARE * novelty + (1 - _OWN_SHARE) / 4 * novelty.sum(1, keepdims=True)
        self._novelty = novelty if self._novelty is None else novelty + _MEMORY * (self._novelty - novelty)

    def weights(self, bit_cost: float, pictures_to_key: float) -> Floats:
        """With a mean of 1. `pictures_to_key` counts those still to be predicted from this one."""
        if self._novelty is None or pictures_to_key <= 0:
            return self._even
        turnover = self._novelty / (_REPLACING_BITS * bit_cost) + 1 / min(
            _LONGEST_LIFE_PICTURES, pictures_to_key
        )
        weights = (1 + 1 / turnover) ** _STRENGTH
        return np.asarray(weights * (weights.size / weights.sum()), np.float32)
