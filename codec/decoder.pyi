"""What uncompiled code sees of decoder.py and decoder.pxd."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codec.bits import Bits
from codec.encoder import Pixels
from codec.frame import Frame

TABLE_DTYPE: np.dtype[np.void]

class Status(IntEnum):
    MISSING = 0
    DECODED = 1
    MOTION_ONLY = 2
    CONCEALED = 3

class Mode(IntEnum):
    INTRA = 0
    INTER = 1
    SKIPPED = 2
    BIDIRECTIONAL = 3

class Fault(IntEnum):
    NO_FAULT = 0
    PAUSED = 1
    TRUNCATED = 2
    BAD_HEADER = 3
    BAD_MACROBLOCK_CODE = 4
    BAD_VLC = 5
    BAD_MACROBLOCK_COUNT = 6
    BAD_QUANTISER = 7
    BAD_COEFFICIENT_RANGE = 8
    BAD_COEFFICIENT_COUNT = 9
    BAD_VECTOR = 10
    BAD_STUFFING = 11
    BAD_PREDICTION = 12

class MarkerKind(IntEnum):
    CONFIG = 0
    PICTURE = 1
    SEGMENT = 2
    OTHER = 3

class Marker:
    bit: int
    kind: int
    first_mb: int
    def __init__(self, bit: int, kind: int, first_mb: int = -1) -> None: ...

class PictureHeader:
    intra: bool
    bidirectional: bool
    coded: bool
    restarts_clock: bool
    ticks: int
    wrap: int
    tick_s: float
    quant: int
    end_bit: int
    identity: Any

class Decoder:
    width: int
    height: int
    mb_width: int
    mb_height: int
    mb_count: int
    resumable: bool
    headers_in_every_segment: bool
    reorders: bool
    current: Frame
    reference: Frame
    header: PictureHeader
    @property
    def macroblocks(self) -> NDArray[np.void]: ...
    @property
    def embedding(self) -> bool: ...
    @property
    def reads_both_ways(self) -> bool: ...
    @property
    def has_slice_groups(self) -> bool: ...
    def find_markers(self, bits: Bits, start_bit: int, end_bit: int) -> list[Marker]: ...
    def last_address(self, data: bytes, address: int, skipped: int) -> int | None: ...
    def configure(self, bits: Bits, start_bit: int, end_bit: int) -> bool: ...
    def read_header(self, bits: Bits, start_bit: int, end_bit: int) -> PictureHeader | None: ...
    def guess_header(self, intra: bool, ticks: int) -> PictureHeader | None: ...
    def picture_prefix(self) -> tuple[bytes, bytes]: ...
    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]: ...
    def begin_picture(self, header: PictureHeader) -> None: ...
    def write_prediction(self, mb: int, vectors: NDArray[np.int16]) -> None: ...
    def finish_picture(self) -> Pixels: ...
    def display_place(self) -> tuple[object, int] | None: ...
    def quant_step(self, quant: int) -> float: ...
    def decode(
        self, bits: Bits, start_bit: int, end_bit: int, *, pixels: bool = True, salvage: bool = False
    ) -> dict[str, int]: ...
