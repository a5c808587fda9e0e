"""Reads frames off the receiver's screen, and scores them against the source where that is known."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from codec.encoder import Pixels
from codec.frame import GREY
from emu324.events import FrameShown
from emu324.metrics.luma import psnr_y, same_pixels
from emu324.metrics.scores import Scores, score
from receiver.direction import Receiver
from receiver.pictures import PictureDecoded
from receiver.playout.screen import SAME_MOMENT_S, Screen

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
    """It goes to the metrics, and never to the receiver."""

    time_s: float
    pixels: Pixels
    error_free: ErrorFree | None = None


class Frames:
    """Where the source is not known: each picture that arrived is a frame, at once. Subclasses score."""

    def __init__(self, stream: str) -> None:
        self.due_s = math.inf
        """Before this, `advance` has nothing to give."""
        self.missed_s = 0.0
        """Added to the receiver's place in the video, this gives a frame's."""
        self._stream, self._shown = stream, 0
        self._pictures: list[tuple[PictureDecoded, Pixels | None]] = []
        self._baseline_pixels: Pixels | None = None

    def add(self, picture: PictureDecoded) -> None:
        if picture.is_new:
            self._pictures.append((picture, self._baseline_pixels))
            self.due_s = -math.inf

    def add_baseline(self, picture: PictureDecoded) -> None:
        """What FFmpeg made of the same bits."""
        self._baseline_pixels = picture.pixels

    def advance(self, now_s: float) -> list[FrameShown]:
        frames, pictures, self.due_s = [], self._pictures, math.inf
        # Only what follows a picture that stops short tells whether that was damage or the call's end.
        while pictures and not (len(pictures) == 1 and pictures[0][0].stops_short and now_s < math.inf):
            picture, baseline = pictures.pop(0)
            frames.append(self._frame(picture, picture.time_s, picture.ready_s, picture.pixels))
            frames[-1].baseline = baseline
        return frames

    def forget_in_flight(self) -> None:
        """For a call that is cut short: frames that were still on their way are not held against it."""

    def _frame(
        self, picture: PictureDecoded | None, time_s: float, bearer_s: float, pixels: Pixels
    ) -> FrameShown:
        frame = FrameShown(self._stream, self._shown, time_s, bearer_s, pixels)
        self._shown += 1
        if picture is not None:
            frame.verdicts, frame.reasons, frame.healing = picture.verdicts, picture.reasons, picture.healing
            frame.concealed = picture.concealed
        return frame


class ScoredFrames(Frames):
    """One frame for each that our own sender took, once no picture can still come in time for it."""

    def __init__(self, stream: str, receiver: Receiver, delay_s: float) -> None:
        """`delay_s` is the channel's longest."""
        super().__init__(stream)
        self._playout_s, self._delay_s = receiver.settings.playout_ms / 1000, delay_s
        self._screen, self._baseline = receiver.screen, Screen()
        self._screen.keeps_past = self._baseline.keeps_past = True
        self._expected: deque[SourceFrame] = deque()
        self._origin_s: float | None = None
        """When time zero of the video was sent."""
        self._least_missed_s, self._newest_s = math.inf, -math.inf

    def expect(self, frame: SourceFrame, sent_s: float) -> None:
        origin_s = sent_s - frame.time_s
        if self._origin_s is None or origin_s < self._origin_s:
            self._origin_s, self.due_s = origin_s, -math.inf
        elif not self._expected:
            self.due_s = -math.inf
        self._expected.append(frame)

    def add(self, picture: PictureDecoded) -> None:
        """A receiver that missed the start cannot know how often the temporal reference has wrapped.

        That makes no difference to what is seen, but the picture must be held against the right frame.
        """
        if self._least_missed_s and self._origin_s is not None and picture.wrap_s > CLOCK_SLACK_S:
            behind_s = picture.due_s - self._playout_s - picture.time_s - self._origin_s - self._delay_s
            missed_s = picture.wrap_s * max(0, math.floor((behind_s + CLOCK_SLACK_S) / picture.wrap_s))
            self.missed_s = self._least_missed_s = min(self._least_missed_s, missed_s)
        if picture.time_s > self._newest_s:
            self._newest_s = picture.time_s
        self.due_s = -math.inf

    def add_baseline(self, picture: PictureDecoded) -> None:
        self._baseline.add(picture)

    def forget_in_flight(self) -> None:
        while self._expected and self._expected[-1].time_s > self._newest_s + self.missed_s + SAME_MOMENT_S:
            self._expected.pop()

    def advance(self, now_s: float) -> list[FrameShown]:
        expected, origin_s = self._expected, self._origin_s
        if origin_s is None:
            return []
        usual_s = origin_s + self._delay_s + self._playout_s
        if self._screen.latency_s is None:
            latency_s = usual_s + self._playout_s
        else:
            latency_s = min(self._screen.latency_s - self.missed_s, usual_s + MAX_OVERDUE_S)
        frames = []
        while expected and (due_s := expected[0].time_s + latency_s + SAME_MOMENT_S) < now_s:
            frames.append(self._read_screen(expected.popleft(), origin_s))
        self.due_s = due_s if expected else math.inf
        return frames

    def _read_screen(self, source: SourceFrame, origin_s: float) -> FrameShown:
        place_s = source.time_s - self.missed_s
        picture = self._screen.at(place_s)
        pixels = screen_pixels(picture, source.pixels)
        frame = self._frame(picture, source.time_s, origin_s + source.time_s, pixels)
        frame.source, wanted_s, clean = source.pixels, place_s, source.error_free
        if clean is not None:
            wanted_s, frame.psnr_y_clean = clean.time_s - self.missed_s, clean.psnr_y
        # Comparing costs a tenth of scoring, and most pictures arrive unharmed.
        if clean is not None and same_pixels(pixels, clean.pixels):
            clean.scores = clean.scores or score(source.pixels, pixels)
            clean.scores.mark(frame)
        else:
            score(source.pixels, pixels).mark(frame)
        if self._screen.latency_s is not None:
            frame.delay_ms = 1000 * (self._screen.latency_s - self.missed_s - origin_s)
        frame.frozen = picture is None or picture.invented or picture.time_s < wanted_s - SAME_MOMENT_S
        if self._baseline.latency_s is not None:
            frame.baseline = screen_pixels(self._baseline.at(place_s), source.pixels)
            frame.baseline_psnr_y = psnr_y(source.pixels, frame.baseline)
        return frame


def screen_pixels(picture: PictureDecoded | None, source: Pixels) -> Pixels:
    """The screen is grey until a picture comes, and while a damaged header has it at another size."""
    if picture is None or picture.pixels.shape != source.shape:
        return np.full_like(source, GREY)
    return picture.pixels
