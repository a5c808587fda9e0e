"""Measures how long pictures wait for the line, and tells the peer, who holds the sound back by as much."""

from collections import deque

from h223.endpoint import Endpoint

FIRST_CHECK_S = 0.7
"""Soon, as a receiver that missed the first picture has nothing else to go by."""
CHECK_EVERY_S = 2.0
WORTH_SAYING_MS = 40


class SkewGauge:
    """The skew is the mean over the call so far, which a receiver can measure over the same pictures."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, int]] = deque()
        """Pictures that have not begun to leave: when each was taken, and the octets ever before it."""
        self._queued_ever = 0
        self._pictures, self._wait_sum_s = 0, 0.0
        self._check_s, self._last_s = FIRST_CHECK_S, 0.0
        self._said_ms: int | None = None

    def note_picture(self, time_s: float, octets: int) -> None:
        self._waiting.append((time_s, self._queued_ever))
        self._queued_ever += octets

    def advance(self, endpoint: Endpoint, media_s: float, now_s: float) -> None:
        """Call it before each block is sent."""
        waiting = self._waiting
        if waiting:
            gone = self._queued_ever - endpoint.queued_video_octets
            while waiting and (waiting[0][1] < gone or gone == self._queued_ever):
                self._pictures += 1
                self._wait_sum_s += self._last_s - waiting.popleft()[0]
        self._last_s = media_s
        if media_s >= self._check_s and self._pictures:
            self._check_s += CHECK_EVERY_S
            skew_ms = round(1000 * self._wait_sum_s / self._pictures)
            if self._said_ms is None or abs(skew_ms - self._said_ms) >= WORTH_SAYING_MS:
                self._said_ms = skew_ms
                endpoint.indicate_skew(skew_ms, now_s)
