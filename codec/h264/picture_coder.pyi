from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Pixels

class PictureCoder:
    embedded: list[int]
    def __init__(
        self,
        width: int,
        height: int,
        order: Sequence[int],
        breaks: Sequence[int],
        slice_octets: int,
        constrained: bool,
    ) -> None: ...
    def load(self, pixels: Pixels) -> None: ...
    def steer(self, drift: NDArray[np.float32] | None, forced: Sequence[int]) -> None: ...
    def code(
        self, intra: bool, quant: int, header: Callable[[int], str], cargoes: Sequence[bytes]
    ) -> list[bytes]: ...
    def macroblocks(self) -> list[tuple[int, int, list[tuple[int, int]]]]: ...
    def prediction(self) -> tuple[NDArray[np.bool_], NDArray[np.int16]]: ...
    def accept(self) -> None: ...
    def reconstruction(self, width: int, height: int) -> Pixels: ...
