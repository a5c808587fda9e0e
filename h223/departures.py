"""The one place where a caller can see and change what an endpoint is about to send."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import Literal

from h223.channels import CONTROL, LogicalChannel

Kind = Literal["h245", "srp", "speech", "video", "retransmission"]
"""An H.245 message passes as itself, and then in an SRP frame. The last is AL3's requests and answers."""

_KEPT_IN_ORDER: tuple[Kind, ...] = ("speech", "video")
_ROUNDING_S = 1e-6


@dataclass(frozen=True, slots=True)
class Departure:
    kind: Kind
    octets: bytes
    """With their sequence number and CRC, where they have them. The number is used up whatever follows."""
    channel: LogicalChannel = CONTROL
    starts_picture: bool = False
    in_key_picture: bool = False
    delay_s: float = 0.0


Hook = Callable[[Departure, float], Iterable[Departure]]
"""Given the time too, it returns what is to leave in the departure's place."""


class Gate:
    """Media wait behind a delayed SDU of their kind, as a bearer keeps its order. Control overtakes."""

    def __init__(self, hook: Hook, clock: Callable[[], float]) -> None:
        self._hook, self._clock = hook, clock
        self._held: list[tuple[float, int, Callable[[bytes], object], bytes]] = []
        self._turns = count()
        self._last_due_s = dict.fromkeys(_KEPT_IN_ORDER, 0.0)

    def send(self, departure: Departure, deliver: Callable[[bytes], object]) -> None:
        now_s, kind = self._clock(), departure.kind
        for each in self._hook(departure, now_s):
            due_s = now_s + each.delay_s
            if kind in _KEPT_IN_ORDER:
                due_s = self._last_due_s[kind] = max(due_s, self._last_due_s[kind])
            heappush(self._held, (due_s, next(self._turns), deliver, each.octets))
        self.release()

    def release(self) -> None:
        while self._held and self._held[0][0] <= self._clock() + _ROUNDING_S:
            _, _, deliver, octets = heappop(self._held)
            deliver(octets)
