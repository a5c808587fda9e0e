"""What a viewer has on screen at each tick of a steady clock, whatever the device's own clock does."""

import math
from dataclasses import dataclass, replace

from receiver.pictures import PictureDecoded
from receiver.playout.screen import SAME_MOMENT_S, Screen

RESTART_S = 0.5
"""Pictures that fall due this much sooner or later than before are on a new clock."""
SETTLING_S = 0.4
"""The receiver takes two pictures to believe in a new clock, so each waits this long for the next."""


@dataclass(slots=True)
class Showing:
    """One picture's time on screen."""

    picture: PictureDecoded
    """Its time is on the steady clock."""
    first_tick: int
    """Later than `due_tick` if the picture was late."""
    due_tick: int
    shift_s: float
    """From the receiver's place in the video to the steady clock."""
    latency_s: float
    """From the steady clock to when a tick is due on the bearer's."""
    ticks: int = 0
    borders_on_loss: bool = False
    """Part of it, or of the picture after it, never came."""


class Viewing:
    def __init__(self, fps: float) -> None:
        self.latest: Showing | None = None
        self._furthest_s = -math.inf
        self._fps, self._screen = fps, Screen()
        self._screen.keeps_past = True
        self._unsettled: PictureDecoded | None = None
        self._shift_s = 0.0
        self._latency_s: float | None = None
        self._tick: int | None = None

    @property
    def newest_s(self) -> float:
        """When the furthest picture so far is first looked at."""
        return self._furthest_s + (self._latency_s or 0.0)

    def add(self, picture: PictureDecoded) -> None:
        shift_s, earlier = self._shift_s, self._unsettled
        latency_s = picture.due_s - picture.time_s - shift_s
        if self._latency_s is not None and abs(latency_s - self._latency_s) > RESTART_S:
            step_s = round((latency_s - self._latency_s) * self._fps) / self._fps
            self._shift_s, latency_s = shift_s + step_s, latency_s - step_s
            if earlier is not None and abs(_lag_s(earlier) - _lag_s(picture)) < abs(step_s) / 2:
                earlier, shift_s = replace(earlier, due_s=earlier.due_s + step_s), self._shift_s
        if earlier is not None:
            self._settle(earlier, shift_s)
        self._unsettled, self._latency_s = picture, latency_s

    def advance(self, now_s: float, until_s: float) -> list[Showing]:
        """Gives the pictures that went up. Past the last of them, it looks at the screen until `until_s`."""
        if self._unsettled is not None and now_s > self._unsettled.ready_s + SETTLING_S:
            self._settle(self._unsettled, self._shift_s)
            self._unsettled = None
        if self._tick is None or self._latency_s is None:
            return []
        showings = []
        last_s = min(now_s - SETTLING_S, max(until_s, self.newest_s) + SAME_MOMENT_S) - self._latency_s
        while (time_s := self._tick / self._fps) <= last_s:
            picture = self._screen.at(time_s)
            if picture is not None and (self.latest is None or picture is not self.latest.picture):
                if self.latest is not None:
                    self.latest.borders_on_loss |= bool(picture.unusable)
                self.latest = Showing(picture, self._tick, self._due(picture), self._shift_s, self._latency_s)
                self.latest.borders_on_loss = bool(picture.unusable)
                showings.append(self.latest)
            if self.latest is not None:
                self.latest.ticks += 1
            self._tick += 1
        return showings

    def _settle(self, picture: PictureDecoded, shift_s: float) -> None:
        picture = replace(picture, time_s=picture.time_s + shift_s) if shift_s else picture
        self._screen.add(picture)
        self._furthest_s = max(self._furthest_s, self._due(picture) / self._fps)
        if self.latest is None:
            self._tick = self._due(picture) if self._tick is None else min(self._tick, self._due(picture))

    def _due(self, picture: PictureDecoded) -> int:
        return math.ceil((picture.time_s - SAME_MOMENT_S) * self._fps)


def _lag_s(picture: PictureDecoded) -> float:
    return picture.arrival_s - picture.time_s
