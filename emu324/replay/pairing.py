"""Scores an impaired stream against its own untouched decode.

A call's frames are matched by temporal reference. Real gateways send references that jump about, so
here a picture is matched by its place in the recording: by when its first octets were captured.
"""

import math
from collections import deque

from codec.pixels import has_even_sides
from emu324.events import FrameShown
from emu324.metrics.frames import Frames, screen_pixels
from emu324.metrics.luma import psnr_y
from emu324.metrics.scores import score
from receiver.collector import ABANDON_AFTER_S
from receiver.pictures import PictureDecoded

WAIT_S = ABANDON_AFTER_S + 0.5
"""After a reference is ready: by then the impaired receiver has given up on the rest of that picture."""
MAX_WAITING = 1024
"""Over half a minute of pictures, which no delay reaches."""


class _Follower:
    """One impaired receiver's screen, moved on by one reference picture at a time."""

    def __init__(self) -> None:
        self.waiting: deque[PictureDecoded] = deque(maxlen=MAX_WAITING)
        self.shown: PictureDecoded | None = None

    def move_to(self, reference: PictureDecoded, others_s: list[float]) -> bool:
        """False if nothing of this picture arrived. `others_s` has the arrivals of the references to come."""
        end_s = min((each for each in others_s if each > reference.arrival_s), default=float("inf"))
        is_fresh = False
        while place := self._next_real_place():
            arrival_s = self.waiting[place - 1].arrival_s
            # With B pictures, or two in one block, an arrival that fits may yet be another reference's.
            is_anothers = arrival_s in others_s and (is_fresh or arrival_s != reference.arrival_s)
            if arrival_s >= end_s or is_anothers:
                break
            for _ in range(place):
                self.shown = self.waiting.popleft()
            is_fresh = arrival_s >= reference.arrival_s
        if not is_fresh and self.waiting and self.waiting[0].invented:
            self.shown = self.waiting.popleft()
        return is_fresh

    def _next_real_place(self) -> int:
        """Counted from 1; 0 if there is none."""
        return next((place for place, each in enumerate(self.waiting, 1) if not each.invented), 0)


class References(Frames):
    """Of the untouched receiver: it gives no frames, and keeps its pictures for the other."""

    def __init__(self, stream: str) -> None:
        super().__init__(stream)
        self.pictures: deque[PictureDecoded] = deque(maxlen=MAX_WAITING)

    def add(self, picture: PictureDecoded) -> None:
        if picture.is_new and has_even_sides(picture.pixels):
            self.pictures.append(picture)


class PairedFrames(Frames):
    """Gives one frame for each reference picture."""

    def __init__(self, stream: str, references: References) -> None:
        super().__init__(stream)
        self.due_s, self._references = -math.inf, references.pictures
        self._ours = _Follower()
        self._baseline: _Follower | None = None

    def add(self, picture: PictureDecoded) -> None:
        self._ours.waiting.append(picture)

    def add_baseline(self, picture: PictureDecoded) -> None:
        self._baseline = self._baseline or _Follower()
        self._baseline.waiting.append(picture)

    def advance(self, now_s: float) -> list[FrameShown]:
        frames = []
        while self._references and self._references[0].ready_s + WAIT_S < now_s:
            frames.append(self._show(self._references.popleft()))
        return frames

    def _show(self, reference: PictureDecoded) -> FrameShown:
        others_s, source = [each.arrival_s for each in self._references], reference.pixels
        is_fresh = self._ours.move_to(reference, others_s)
        picture = self._ours.shown
        pixels = screen_pixels(picture, source)
        frame = self._frame(picture, reference.time_s, reference.arrival_s, pixels)
        frame.source = source
        score(source, pixels).mark(frame)
        if is_fresh and picture is not None:
            # The camera is not in the recording, so the delay counts from where that was made.
            frame.delay_ms = 1000 * (picture.due_s - reference.arrival_s)
        frame.frozen = not is_fresh
        if self._baseline is not None:
            self._baseline.move_to(reference, others_s)
            frame.baseline = screen_pixels(self._baseline.shown, source)
            frame.baseline_psnr_y = psnr_y(source, frame.baseline)
        return frame
