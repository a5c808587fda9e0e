"""Places in a call."""

from dataclasses import dataclass
from typing import NamedTuple


class Moment(NamedTuple):
    at_s: float
    packet: int | None = None
    """As Wireshark counts; None where there is no capture."""


START = Moment(0.0)


@dataclass(slots=True)
class Tally:
    """Something that may happen again and again."""

    count: int = 0
    first: Moment = START
    worst: float = 0.0

    def add(self, moment: Moment, size: float = 0.0) -> None:
        if not self.count:
            self.first = moment
        self.count += 1
        self.worst = max(self.worst, size)

    def __bool__(self) -> bool:
        return self.count > 0
