"""Turns a picture's price for a bit, and its blocks' weights, into terms for each macroblock.

For H.264 and AVS, whose quantisers are logarithmic and can leap from one macroblock to the next.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Floats

TERMS = np.dtype([("bit_cost", "f8"), ("weights", "f4", 4), ("chroma_weight", "f4"), ("quant", "i4")])
_DEAREST = 1e5
"""No bit is worth more, and costs then fit in an integer."""


@dataclass(frozen=True, slots=True)
class QuantScale:
    lowest: int
    """That rate control uses."""
    highest: int
    per_doubling: int
    """Of the step."""
    unit_bit_cost: float
    """The price of a bit that suits quantiser 0, with rate control."""

    def quant(self, price: float) -> int:
        return int(self._quants(np.array(price)))

    def _quants(self, prices: NDArray[np.floating]) -> NDArray[np.floating]:
        quants: NDArray[np.floating] = self.per_doubling / 2 * np.log2(prices / self.unit_bit_cost)
        return quants.round().clip(self.lowest, self.highest)

    def weighted(self, weights: Floats, chroma_weight: float, price: float) -> bytes:
        means = weights.mean(1)
        terms = np.empty(len(weights), TERMS)
        terms["bit_cost"] = costs = np.minimum(price / means, _DEAREST)
        terms["weights"], terms["chroma_weight"] = weights / means[:, None], chroma_weight
        terms["quant"] = self._quants(costs)
        return terms.tobytes()


def even_terms(mb_count: int, quant: int, bit_cost: float) -> bytes:
    return np.array([(bit_cost, [1] * 4, 1, quant)], TERMS).tobytes() * mb_count
