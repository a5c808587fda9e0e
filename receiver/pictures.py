"""What the video receiver is told, and what it reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Pixels


class Verdict(IntEnum):
    """What became of a macroblock. FOUND_BAD, BROKEN and LOST ones are concealed, unless by `none`."""

    INTACT = 0
    REPAIRED = 1
    """Its SDU failed the CRC and was mended."""
    SUSPECT = 2
    """It was kept, though its SDU failed the CRC or its picture is uncertain."""
    FOUND_BAD = 3
    """It decoded, and fine detection rejected it."""
    BROKEN = 4
    """Its bits arrived, behind a syntax error."""
    LOST = 5
    """Its bits never arrived."""


_USABLE = bytes(range(Verdict.FOUND_BAD))


class Healing(IntEnum):
    """How earlier damage to a macroblock came to an end; 0 where it did not."""

    REFRESHED = 1
    """The sender intra-coded it in a predicted picture."""
    MENDED_LATE = 2
    """An earlier picture was shown without it, and has been decoded again since."""


@dataclass(frozen=True, slots=True)
class ReceiverSettings:
    method: str = "best"
    playout_ms: float = 1000.0
    """How long after its place in time a picture is due on screen."""
    without: frozenset[str] = frozenset()
    """Stages of `best` to switch off."""


@dataclass(frozen=True, slots=True)
class SduRepaired:
    """For the metrics, which alone can tell whether `payload` is what was sent."""

    sequence: int | None
    received: bytes
    payload: bytes


@dataclass(slots=True)
class PictureDecoded:
    pixels: Pixels
    time_s: float
    """Its place in the stream, from its own temporal reference; a first reference of zero gives 0."""
    ready_s: float
    due_s: float
    """Both on the clock given to the receiver. A picture ready after it is due is late."""
    intra: bool
    verdicts: NDArray[np.uint8] | None = None
    """A `Verdict` per macroblock, shaped (rows, columns); None if all are intact."""
    reasons: dict[int, str] | None = None
    """Why, in words, by macroblock number in raster order."""
    concealed: int = 0
    """How many macroblocks were."""
    invented: bool = False
    """Nothing of it arrived."""
    repairs: tuple[SduRepaired, ...] = ()
    arrival_s: float = 0.0
    """When its first SDU came."""
    reference: int = 0
    """Its temporal reference, as its header has it or would."""
    revised: bool = False
    """Its place has been shown already, from less data."""
    healing: NDArray[np.uint8] | None = None
    """A `Healing` per macroblock, shaped like `verdicts`; None if there is none."""
    wrap_s: float = 0.0
    """The period of the stream's temporal reference."""
    motion: NDArray[np.void] | None = None
    """The decoder's table of macroblocks, shaped like `verdicts`, if the motion may be carried on."""
    by_ffmpeg: bool = False
    """FFmpeg does not say what it found or concealed."""
    stops_short: bool = False
    """All that came of it was intact, and then the video stopped. A hang-up may yet `excuse` that."""

    def excuse(self) -> None:
        self.verdicts, self.reasons, self.concealed, self.stops_short = None, None, 0, False

    def mark_healed(self, macroblocks: NDArray[np.bool_], how: Healing) -> None:
        if not np.count_nonzero(macroblocks):
            return
        if self.healing is None or self.healing.shape != macroblocks.shape:
            self.healing = np.zeros(macroblocks.shape, np.uint8)
        self.healing[macroblocks] = how.value

    @property
    def unusable(self) -> int:
        """How many macroblocks were found bad, broken or lost."""
        return 0 if self.verdicts is None else len(self.verdicts.tobytes().translate(None, _USABLE))

    @property
    def is_new(self) -> bool:
        return not (self.invented or self.revised)

    @property
    def late(self) -> bool:
        return self.ready_s > self.due_s


class Loss(NamedTuple):
    """Pictures that vanished or could not be used, and the temporal references of those that vanished."""

    pictures: int = 0
    references: Sequence[int] = ()


@dataclass(slots=True)
class VideoCounts:
    """Of what reached the decoder, after AL3."""

    sdus_received: int = 0
    sdus_crc_failed: int = 0
    sdus_missing: int = 0
    pictures: int = 0
    headers_rebuilt: int = 0
    octets_dropped: int = 0
    """Received, but part of no picture, or beyond the largest that we hold."""
    refusal: str | None = None
    """Why an intact header could not be decoded: the coding tool that we lack."""
