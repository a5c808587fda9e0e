"""Turns the receiver's pictures into the frames that a person would see, scored against the source."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from codec.encoder import Pixels
from codec.frame import GREY
from emu324.events import FrameShown
from emu324.metrics.luma import psnr_y, same_pixels
from emu324.metrics.scores import Scores, score
from emu324.receiving.screen import SAME_MOMENT_S, Screen
from receiver.pictures import PictureDecoded

MAX_OVERDUE_S = 10.0
"""A source frame waits no longer than this past its expected time, whatever the receiver's clock says."""
CLOCK_SLACK_S = 0.2
"""How much sooner than the channel's longest delay a picture is allowed to have come."""


@dataclass(slots=True)
class ErrorFree:
    """What a receiver would show for a source frame had nothing gone wrong, and how that scores."""

    time_s: float
    """Of that picture: earlier than the frame's own if the encoder skipped it."""
    pixels: Pixels
    psnr_y: float
    scores: Scores | None = None
    """The rest are worked out when a receiver first shows this very picture."""


@dataclass(frozen=True, slots=True)
class SourceFrame:
    """The truth about one frame, which goes to the metrics and never to the receiver."""

    time_s: float
    pixels: Pixels
    error_free: ErrorFree | None = None


class Projection(Protocol):
    due_s: float
    """Before this, `advance` has nothing to give."""

    def add(self, picture: PictureDecoded, wrap_s: float, *, baseline: bool = False) -> None: ...

    def advance(self, now_s: float) -> list[FrameShown]: ...


class Projector:
    """Gives one frame for each source frame, once no picture can still come in time for it."""

    def __init__(self, stream: str, playout_s: float, delay_s: float) -> None:
        self._stream, self._playout_s, self._delay_s = stream, playout_s, delay_s
        self._screen, self._baseline = Screen(), Screen()
        self._expected: deque[SourceFrame] = deque()
        self._origin_s: float | None = None
        """When time zero of the video was sent."""
        self._missed_s, self._newest_s = math.inf, -math.inf
        self._shown = 0
        self.due_s = math.inf

    def expect(self, frame: SourceFrame, sent_s: float) -> None:
        origin_s = sent_s - frame.time_s
        if self._origin_s is None or origin_s < self._origin_s:
            self._origin_s, self.due_s = origin_s, -math.inf
        elif not self._expected:
            self.due_s = -math.inf
        self._expected.append(frame)

    def add(self, picture: PictureDecoded, wrap_s: float, *, baseline: bool = False) -> None:
        """`wrap_s` is the period of the stream's temporal reference.

        A receiver that missed the start cannot know how often that has wrapped. It makes no difference to
        what is seen, but the picture must still be held against the right source frame.
        """
        if self._missed_s and self._origin_s is not None and wrap_s > CLOCK_SLACK_S:
            behind_s = picture.due_s - self._playout_s - picture.time_s - self._origin_s - self._delay_s
            missed_s = wrap_s * max(0, math.floor((behind_s + CLOCK_SLACK_S) / wrap_s))
            self._missed_s = min(self._missed_s, missed_s)
            picture.time_s += self._missed_s
        if picture.time_s > self._newest_s:
            self._newest_s = picture.time_s
        (self._baseline if baseline else self._screen).add(picture)
        self.due_s = -math.inf

    def forget_in_flight(self) -> None:
        """For a call that is cut short: frames that were still on their way are not held against it."""
        while self._expected and self._expected[-1].time_s > self._newest_s + SAME_MOMENT_S:
            self._expected.pop()

    def advance(self, now_s: float) -> list[FrameShown]:
        expected, origin_s, latency_s = self._expected, self._origin_s, self._screen.latency_s
        if origin_s is None:
            return []
        usual_s = origin_s + self._delay_s + self._playout_s
        if latency_s is None:
            latency_s = usual_s + self._playout_s
        elif latency_s > usual_s + MAX_OVERDUE_S:
            latency_s = usual_s + MAX_OVERDUE_S
        frames = []
        while expected and (due_s := expected[0].time_s + latency_s + SAME_MOMENT_S) < now_s:
            frames.append(self._show(expected.popleft(), origin_s))
        self.due_s = due_s if expected else math.inf
        return frames

    def _show(self, source: SourceFrame, origin_s: float) -> FrameShown:
        picture = self._screen.at(source.time_s)
        pixels = screen_pixels(picture, source.pixels)
        frame = FrameShown(
            self._stream, self._shown, source.time_s, origin_s + source.time_s, pixels, source.pixels
        )
        self._shown += 1
        wanted_s, clean = source.time_s, source.error_free
        if clean is not None:
            wanted_s, frame.psnr_y_clean = clean.time_s, clean.psnr_y
        # Comparing costs a tenth of scoring, and most pictures arrive unharmed.
        if clean is not None and same_pixels(pixels, clean.pixels):
            clean.scores = clean.scores or score(source.pixels, pixels)
            clean.scores.mark(frame)
        else:
            score(source.pixels, pixels).mark(frame)
        if self._screen.latency_s is not None:
            frame.delay_ms = 1000 * (self._screen.latency_s - origin_s)
        frame.frozen = picture is None or picture.invented or picture.time_s < wanted_s - SAME_MOMENT_S
        if picture is not None:
            frame.verdicts, frame.reasons, frame.healing = picture.verdicts, picture.reasons, picture.healing
        if self._baseline.latency_s is not None:
            frame.baseline = screen_pixels(self._baseline.at(source.time_s), source.pixels)
            frame.baseline_psnr_y = psnr_y(source.pixels, frame.baseline)
        return frame


class UnscoredProjector:
    """Where the source is not known: gives each picture that arrived as a frame, at once."""

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._frames: list[FrameShown] = []
        self._baseline: Pixels | None = None
        self._shown = 0
        self.due_s = math.inf

    def add(self, picture: PictureDecoded, wrap_s: float, *, baseline: bool = False) -> None:
        if baseline:
            self._baseline = picture.pixels
        if baseline or picture.invented or picture.revised:
            return
        frame = FrameShown(self._stream, self._shown, picture.time_s, picture.ready_s, picture.pixels)
        frame.verdicts, frame.reasons, frame.baseline = picture.verdicts, picture.reasons, self._baseline
        frame.healing = picture.healing
        self._frames.append(frame)
        self._shown += 1
        self.due_s = -math.inf

    def advance(self, now_s: float) -> list[FrameShown]:
        frames, self._frames, self.due_s = self._frames, [], math.inf
        return frames


def screen_pixels(picture: PictureDecoded | None, source: Pixels) -> Pixels:
    """The screen is grey until a picture comes, and while a damaged header has it at another size."""
    if picture is None or picture.pixels.shape != source.shape:
        return np.full_like(source, GREY)
    return picture.pixels
