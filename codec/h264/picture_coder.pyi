from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from codec.encoder import EncoderSettings, Floats, Pixels

class PictureCoder:
    embedded: list[int]
    def __init__(
        self,
        settings: EncoderSettings,
        order: Sequence[int],
        breaks: Sequence[int],
        references: int,
    ) -> None: ...
    def load(self, pixels: Pixels) -> None: ...
    def steer(
        self, drift: Floats | None, forced: Sequence[int], older_age: int, older_drift: Floats | None
    ) -> None: ...
    def code(
        self,
        intra: bool,
        terms: bytes,
        header: Callable[[int, int], str],
        cargoes: Sequence[bytes],
        slice_octets: int,
    ) -> list[bytes]: ...
    def macroblocks(self) -> list[tuple[int, int, list[tuple[int, int]]]]: ...
    def prediction(self) -> tuple[NDArray[np.bool_], NDArray[np.int16]]: ...
    def older_users(self) -> NDArray[np.bool_]: ...
    def accept(self) -> None: ...
    def reconstruction(self, width: int, height: int) -> Pixels: ...
