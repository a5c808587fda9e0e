"""What the policy tells the picture coder."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]


class Rule(IntEnum):
    FREE = 0
    NO_INTER_COEFFICIENTS = 1
    MUST_BE_INTRA = 2


@dataclass(frozen=True, slots=True)
class Plan:
    intra: bool
    weights: Floats
    """Of the squared error in each macroblock's four luma blocks."""
    chroma_weight: float
    """Of that in its chroma, relative to the mean of those."""
    quants: tuple[int, int]
    """The finest and the coarsest allowed."""
    bit_cost_per_squared_quant: float
    """Gives the quantiser that suits each macroblock, which the coder follows as far as changes pay."""
    rules: NDArray[np.uint8]
    """For each macroblock."""
    drift: Floats | None
    """The cost of predicting from each 4x4 cell of the reference."""
    segment_octets: int
    """A segment ends before it would pass this size, where the syntax allows."""
    first_segment_octets: int
    bit_cost: float = 1.0
    """What a bit is worth in weighted squared error."""
