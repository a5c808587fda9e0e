"""What uncompiled code sees of open_picture.py and open_picture.pxd."""

import numpy as np
from numpy.typing import NDArray

from codec.bits import Bits
from codec.decoder import Decoder
from codec.encoder import Pixels
from receiver.pieces import Assembly, Piece

class Span:
    piece: Piece
    start_bit: int
    end_bit: int
    run_start_bit: int
    run_end_bit: int

class Segment:
    start_bit: int
    end_bit: int
    kind: int
    first_mb: int
    cut: bool
    repaired: bool
    damage_start_bit: int
    damage_end_bit: int
    fault: int
    fault_bit: int
    next_mb: int
    motion_end_bit: int
    macroblocks: list[int]
    suspect_from: int
    def has_sound_motion(self) -> bool: ...

class OpenPicture:
    decoder: Decoder
    bits: Bits
    spans: list[Span]
    segments: list[Segment]
    units: list[Segment]
    damaged: list[Segment]
    reasons: dict[int, str]
    has_reference: bool
    ends_whole: bool
    arrived_intact: bool
    ordered: bool
    def __init__(self, decoder: Decoder) -> None: ...
    def load(self, assembly: Assembly) -> None: ...
    def step_back(self) -> None: ...
    def read_motion(self) -> bytearray: ...
    def trial_parse(self) -> tuple[int, int]: ...
    def decode(self, *, salvage: bool) -> None: ...
    def doubt(self, from_bit: int, reason: str) -> None: ...
    def condemn(self, segment: Segment | None, mb: int, reason: str) -> None: ...
    def is_whole(self) -> bool: ...
    def verdict_array(self) -> NDArray[np.uint8] | None: ...
    @property
    def previous_macroblocks(self) -> NDArray[np.void]: ...
    def remember(self) -> object: ...
    def restore(self, memory: object) -> None: ...
    def finish(self) -> Pixels: ...
