"""Decides which sound goes with which picture. Neither has a time stamp, so it goes by when they arrive."""

from receiver.pictures import PictureDecoded
from receiver.reassembly.timeline import MAX_QUEUE_S

OVERTAKEN_PICTURES = 8
"""An indication may come before this many of the pictures that it is about, which wait to be mended."""
TOLERANCE_S = 0.015
"""A smaller error is not worth a break in the sound."""
RESTART_S = 0.1
"""Pictures that fall due this much later than before are on a new clock."""


class LipSync:
    """A picture that met no queue is taken to have left with its sound, unless the sender says otherwise.

    H.245's skew is an average that includes the sender's queue. What exceeds the queue that we saw over
    the same pictures is the sender's own delay, by which the sound is held back as well.
    """

    def __init__(self, playout_s: float) -> None:
        self.indicated_ms: int | None = None
        self._playout_s = playout_s
        self._origin_s: float | None = None
        self._pictures = self._indicated_pictures = 0
        self._lag_sum_s = 0.0
        self._indicated_lag_s: float | None = None
        self._skews, self._skew_sum_s = 0, 0.0
        self._offset_s: float | None = None

    def indicate(self, skew_ms: int) -> None:
        self.indicated_ms = skew_ms
        # One that comes before any picture is about all that are to come.
        self._indicated_lag_s = self._lag_sum_s / self._pictures if self._pictures else None
        self._indicated_pictures = self._pictures + OVERTAKEN_PICTURES

    def note_picture(self, picture: PictureDecoded) -> None:
        origin_s = picture.due_s - picture.time_s - self._playout_s
        if self._origin_s is not None and (
            origin_s > self._origin_s + RESTART_S or origin_s < self._lag_sum_s / self._pictures - MAX_QUEUE_S
        ):
            self._pictures, self._lag_sum_s, self._indicated_lag_s = 0, 0.0, None
        self._origin_s = origin_s
        self._pictures += 1
        self._lag_sum_s += picture.arrival_s - picture.time_s
        if self._indicated_lag_s is not None and self._pictures <= self._indicated_pictures:
            self._indicated_lag_s = max(self._indicated_lag_s, self._lag_sum_s / self._pictures)
        self._skews += 1
        self._skew_sum_s += picture.ready_s - picture.time_s - self._sound_origin_s(origin_s)

    @property
    def mean_skew_s(self) -> float | None:
        """How much later pictures were ready than their sound arrived, as far as a receiver can tell."""
        return self._skew_sum_s / self._skews if self._skews else None

    def offset_s(self, audio_origin_s: float) -> float | None:
        """Added to a place in the video, this gives its place in the sound."""
        if self._origin_s is not None:
            offset_s = self._sound_origin_s(self._origin_s) - audio_origin_s
            if self._offset_s is None or abs(offset_s - self._offset_s) > TOLERANCE_S:
                self._offset_s = offset_s
        return self._offset_s

    def _sound_origin_s(self, video_origin_s: float) -> float:
        """When the sound that belongs with time zero of the video would have arrived."""
        if self.indicated_ms is None:
            return video_origin_s
        lag_s = self._lag_sum_s / self._pictures if self._indicated_lag_s is None else self._indicated_lag_s
        stated_s = lag_s - self.indicated_ms / 1000
        # Retransmission adds to the lag that we see, and no picture leaves before it is taken.
        return stated_s if self.indicated_ms < 0 else min(stated_s, video_origin_s)
