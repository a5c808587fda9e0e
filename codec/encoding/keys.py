"""When a key picture is due."""

import math


class KeySchedule:
    """The first, any that is asked for, and one `interval` frames after the last, unless that is 0."""

    def __init__(self, interval: int) -> None:
        self.interval: float = interval if interval > 0 else math.inf
        self.due: float = 0
        """The frame's number. It stays due through any frames that are skipped."""

    def is_due(self, index: int, *, asked: bool) -> bool:
        if asked:
            self.due = min(self.due, index)
        return index >= self.due

    def frames_to_next(self, index: int, *, key: bool) -> float:
        """From this frame, which may be a key picture itself."""
        return self.interval if key else self.due - index

    def note_key(self, index: int) -> None:
        self.due = index + self.interval
