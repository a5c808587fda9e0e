"""Streams with B pictures: places one whose header was lost, and hands them on in display order.

Each group is a reference picture and then the B pictures that are shown before it.
"""

import math
from collections import deque
from statistics import median_low

from codec.decoder import PictureHeader
from receiver.pictures import PictureDecoded

REMEMBERED = 16
RELEASE_MARGIN_S = 0.04
"""Two blocks before it is due, a held picture stops waiting for earlier ones."""


class GroupOrder:
    """Places are unwrapped ticks. Only intact headers teach it the size of a group."""

    def __init__(self) -> None:
        self._reference_ticks: int | None = None
        self._shown_ticks = 0
        """The last B picture, or else the reference picture before the last."""
        self._frames: deque[int] = deque(maxlen=REMEMBERED)
        self._spans: deque[int] = deque(maxlen=REMEMBERED)

    @property
    def is_known(self) -> bool:
        return bool(self._frames and self._spans)

    def has_room_for(self, ticks: int) -> bool:
        """Whether a B picture could be the next of the open group."""
        return self._shown_ticks < ticks < (self._reference_ticks or 0)

    def place(self, header: PictureHeader, ticks: int, *, intact: bool) -> None:
        if header.bidirectional:
            if intact and ticks > self._shown_ticks:
                self._frames.append(ticks - self._shown_ticks)
            self._shown_ticks = ticks
            return
        last_ticks = ticks if self._reference_ticks is None else self._reference_ticks
        if intact and ticks > last_ticks:
            self._spans.append(ticks - last_ticks)
        if last_ticks > self._shown_ticks:
            self._shown_ticks = last_ticks
        self._reference_ticks = ticks

    def guess(self, following: PictureHeader | None, following_ticks: int) -> int:
        """The place that comes before the following header's, or failing that, after the last picture's."""
        frame, span = median_low(self._frames), median_low(self._spans)
        reference = self._reference_ticks or 0
        if following is None:
            ticks = self._shown_ticks + frame
            return ticks if ticks != reference and (ticks - reference) % span else ticks + span
        if not following.bidirectional:
            return max(reference, following_ticks - span) - frame
        before = following_ticks - frame
        opens_group = before >= reference and (before - reference) % span == 0
        return before + span if opens_group else before

    def references_before(self, ticks: int) -> range:
        """Where reference pictures would lie that should have come before this place, and did not."""
        span = median_low(self._spans)
        return range((self._reference_ticks or 0) + span, ticks - span // 2, span)


class DisplayOrder:
    """Holds each reference picture until the bidirectional ones shown before it have come."""

    def __init__(self) -> None:
        self.held: PictureDecoded | None = None

    def add(self, picture: PictureDecoded, *, bidirectional: bool) -> list[PictureDecoded]:
        if bidirectional and self.held is not None and picture.time_s < self.held.time_s:
            return [picture]
        released = self.release(math.inf)
        if bidirectional:
            return [*released, picture]
        self.held = picture
        return released

    def release(self, now_s: float) -> list[PictureDecoded]:
        held = self.held
        if held is None or now_s < held.due_s - RELEASE_MARGIN_S:
            return []
        self.held = None
        return [held]
