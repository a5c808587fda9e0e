import numpy as np
from numpy.typing import NDArray

def carried(
    cells: NDArray[np.float32],
    vectors: NDArray[np.int16],
    mended: NDArray[np.bool_],
    whole_gain: float,
    blurred_gain: float,
) -> NDArray[np.float32]: ...
def mismatch(
    luma: NDArray[np.uint8],
    reference: NDArray[np.uint8],
    vectors: NDArray[np.int16],
    others: NDArray[np.int16] | None = None,
) -> NDArray[np.float32]: ...
