"""The play-out screen: which picture is up at each moment of the video."""

from bisect import insort
from operator import attrgetter

from receiver.pictures import PictureDecoded

SAME_MOMENT_S = 0.0168
"""Half a tick of H.263's clock: as far as a temporal reference can be rounded up."""
MAX_WAITING = 512
"""More than the longest play-out delay holds at 30 pictures a second."""

_TIME = attrgetter("time_s")


class Screen:
    """A picture goes up when it is due. A late one goes up once it is ready, unless a newer one has."""

    def __init__(self) -> None:
        self._waiting: list[PictureDecoded] = []
        self._shown: PictureDecoded | None = None
        self.latency_s: float | None = None
        """From a place in the video to when it is due, as of the newest picture."""
        self.keeps_past = False
        """For a reader of every place in turn. Otherwise what has left the screen is let go at once."""

    def add(self, picture: PictureDecoded) -> None:
        self.latency_s = picture.due_s - picture.time_s
        if self._shown is None or picture.time_s >= self._shown.time_s:
            insort(self._waiting, picture, key=_TIME)
            del self._waiting[MAX_WAITING:]
        if not self.keeps_past:
            self.at(picture.ready_s - self.latency_s - SAME_MOMENT_S)

    def at(self, time_s: float) -> PictureDecoded | None:
        """What is up when this place in the video is due. Ask in order, and not before that time."""
        passed = 0
        for count, picture in enumerate(self._waiting, 1):
            if picture.time_s > time_s + SAME_MOMENT_S:
                break
            if picture.ready_s <= picture.due_s + (time_s - picture.time_s) or not picture.late:
                self._shown, passed = picture, count
        del self._waiting[:passed]
        return self._shown
