"""The files that `--keep` writes for one stream."""

import csv
from contextlib import ExitStack
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np
from numpy.typing import NDArray

from codec.frame import GREY
from codec.media.writers import WavWriter, Y4mWriter
from codec.pixels import has_even_sides
from emu324.events import FrameShown
from emu324.metrics.macroblocks import macroblocks_of
from emu324.stored.folder import FRAME_TABLE, RECEIVED, SOUND, SOURCE

FRAMES_FOR_RATE = 30
"""A stream does not state its frame rate, so this many frames are held until it can be judged."""
ASSUMED_FPS = Fraction(15)

_COLUMNS = (
    *("frame", "time_s", "bearer_s", "psnr_y", "psnr_y_clean", "ssim_y", "frozen", "concealed"),
    *("psnr_u", "psnr_v", "false_colour", "delay_ms", "sound_s", "lost", "broken", "found_bad"),
)


class KeptFiles:
    def __init__(self, folder: Path, fps: Fraction | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._fps = folder, fps
        self._held: list[FrameShown] = []
        self._written = 0
        self._shape: tuple[int, ...] | None = None
        self._videos: dict[str, Y4mWriter] = {}
        self._sound: WavWriter | None = None
        with ExitStack() as files:
            self.bearer = files.enter_context((folder / "bearer.h223").open("wb"))
            self.elementary_stream = files.enter_context((folder / "video.es").open("wb"))
            self._rows = csv.writer(files.enter_context((folder / FRAME_TABLE).open("w", newline="")))
            self._rows.writerow(_COLUMNS)
            self._files = files.pop_all()

    def add_sound(self, samples: NDArray[np.int16]) -> None:
        if self._sound is None:
            self._sound = self._files.enter_context(WavWriter(self._folder / SOUND))
        self._sound.write(samples)

    def add_frame(self, frame: FrameShown) -> None:
        self._held.append(frame)
        if self._fps is not None or len(self._held) >= FRAMES_FOR_RATE:
            self._write_held()

    def close(self) -> None:
        with self._files:
            self._write_held()

    def _write_held(self) -> None:
        frames, self._held = self._held, []
        self._fps = self._fps or _frame_rate(frames)
        for frame in frames:
            self._shape = self._shape or frame.pixels.shape
            # A Y4M file has one picture size, with even sides.
            if frame.pixels.shape == self._shape and has_even_sides(frame.pixels):
                self._write(frame, self._fps)

    def _write(self, frame: FrameShown, fps: Fraction) -> None:
        for name, pixels in ((SOURCE, frame.source), (RECEIVED, frame.pixels)):
            if pixels is not None:
                if name not in self._videos:
                    self._videos[name] = self._files.enter_context(Y4mWriter(self._folder / name, fps))
                    # A device's own opening pictures have no source, and the two files must stay in step.
                    for _ in range(self._written):
                        self._videos[name].write(np.full_like(pixels, GREY))
                self._videos[name].write(pixels)
        self._written += 1
        macroblocks = macroblocks_of(frame)
        figures = (
            *(frame.index, frame.time_s, frame.bearer_s, frame.psnr_y, frame.psnr_y_clean, frame.ssim_y),
            *(frame.frozen, macroblocks.concealed),
            *(frame.psnr_u, frame.psnr_v, frame.false_colour, frame.delay_ms, frame.sound_s),
            *(macroblocks.lost, macroblocks.broken, macroblocks.found_bad),
        )
        # Rounding also makes a truth value 0 or 1.
        self._rows.writerow(None if figure is None else round(figure, 4) for figure in figures)


def _frame_rate(frames: list[FrameShown]) -> Fraction:
    steps_s = [
        later.time_s - frame.time_s for frame, later in pairwise(frames) if later.time_s > frame.time_s
    ]
    return Fraction(1 / median(steps_s)).limit_denominator(1001) if steps_s else ASSUMED_FPS
