"""What a running call or replay reports. `stream` is a direction's name, such as `a-to-b`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codec.encoder import Pixels
from emu324.stored.history import MessageArrived
from emu324.stored.summary import StreamSummary, Summary


@dataclass(slots=True)
class FrameShown:
    """What was on screen for one source frame or, where the source is not known, for one picture.

    The arrays are shared with the call: read them, and do not write to them.
    """

    stream: str
    index: int
    time_s: float
    """Its place in the video."""
    bearer_s: float
    """When it was sent; where that is not known, when it arrived."""
    pixels: Pixels
    source: Pixels | None = None
    psnr_y: float | None = None
    psnr_y_clean: float | None = None
    ssim_y: float | None = None
    frozen: bool = False
    """An older picture stood in for one that was lost or late."""
    verdicts: NDArray[np.uint8] | None = None
    """A `receiver.pictures.Verdict` for each macroblock; None if all are intact."""
    reasons: dict[int, str] | None = None
    baseline: Pixels | None = None
    """What FFmpeg showed from the same bits, if that was asked for."""
    baseline_psnr_y: float | None = None
    psnr_u: float | None = None
    psnr_v: float | None = None
    false_colour: bool | None = None
    """Some macroblock has a colour that the source has nowhere near it."""
    delay_ms: float | None = None
    """From its capture until it was due on screen."""
    healing: NDArray[np.uint8] | None = None
    """A `receiver.pictures.Healing` for each macroblock that was refreshed or mended late, and else 0."""
    sound_s: float | None = None
    """The place in the stream's sound that is heard as it goes up."""
    concealed: int = 0
    """How many macroblocks of the picture were concealed."""


@dataclass(frozen=True, slots=True)
class SoundPlayed:
    """The next stretch of received sound, if that was asked for. It comes ahead of its frames."""

    stream: str
    sound_s: float
    """How much sound came before it."""
    samples: NDArray[np.int16]
    """8 kHz mono."""


@dataclass(frozen=True, slots=True)
class Progressed:
    """The totals so far, five times a second."""

    bearer_s: float
    phase: str
    """`set-up`, `media` or `ending`."""
    call_s: float
    streams: list[StreamSummary]


@dataclass(frozen=True, slots=True)
class Ended:
    summary: Summary


Event = MessageArrived | FrameShown | SoundPlayed | Progressed | Ended
Listener = Callable[[Event], None]
"""Called in the middle of the call's work, so it must return at once."""
