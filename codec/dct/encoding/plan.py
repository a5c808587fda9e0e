"""What the policy tells the picture coder."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Floats


class Rule(IntEnum):
    FREE = 0
    NO_INTER_COEFFICIENTS = 1
    MUST_BE_INTRA = 2


class Plan(NamedTuple):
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
    """The squared error to expect from predicting from each 4x4 cell of the reference."""
    segment_octets: int
    """A segment ends before it would pass this size, where the syntax allows."""
    first_segment_octets: int
