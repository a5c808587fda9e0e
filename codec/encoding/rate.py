"""Rate control: one quantiser a picture, under a leaky bucket that drains at the line's rate.

A picture's bits are taken to be its complexity over the quantiser's step. Inter pictures pay back what
the last intra picture borrowed, so that the bucket is nearly empty when the next one is due.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from codec.encoder import EncoderSettings
from codec.encoding.queue import SendQueue

PictureKind = Literal["I", "P", "B"]

_DOUBLINGS: dict[PictureKind, float] = {"I": -0.5, "P": 0.0, "B": 0.4}
"""The step by kind of picture: the more that is predicted from one, the finer."""
_PAYBACK_S = 2.0
"""The longest time over which a full bucket is emptied."""
_SHORTEST_PAYBACK_PICTURES = 4
"""Fewer would make the quantiser swing just before each intra picture."""
_RESERVE = 0.15
"""The share of the bucket kept filled, so that an easy picture does not leave the line idle."""
_HEADROOM = 0.9
"""The share of the free room that a picture may aim for."""
_INTRA_SHARE = 0.5
"""An intra picture may borrow this share of the bits of the inter pictures that follow it."""
_LARGEST_FALL_DOUBLINGS = 0.34
"""A step that falls faster spends its bits on refining the still background."""
_MEMORY = 0.6
"""The weight of the past in an inter complexity."""
_MAX_TRIES = 4


@dataclass(frozen=True, slots=True)
class QuantScale:
    """A codec's logarithmic quantiser scale; `typical` is where the first picture starts looking."""

    lowest: int
    highest: int
    per_doubling: int
    typical: int


class RateControl:
    """Call `skip` or `code` once for each source frame, in coding order."""

    def __init__(self, settings: EncoderSettings, scale: QuantScale) -> None:
        self._settings = settings
        self._scale = scale
        self.queue = SendQueue(settings)
        self._interval = settings.keyframe_interval if settings.keyframe_interval > 0 else math.inf
        self._since_intra = 0
        self._complexity: dict[PictureKind, float] = {}
        self._level = scale.typical / scale.per_doubling
        """The base-two logarithm of the step of a P picture."""

    @property
    def room_bits(self) -> float:
        """What the next picture may take."""
        return self.queue.room_bits if self._settings.quant is None else math.inf

    @property
    def full(self) -> bool:
        """Whether the next frame should be skipped, as the coarsest quantiser was not coarse enough."""
        return self.room_bits < self.queue.frame_bits

    def skip(self) -> None:
        self._drain(0)

    def code(self, kind: PictureKind, encode: Callable[[int], bytes]) -> bytes:
        """Calls `encode(quant)` until the picture fits, and returns what its last call gave.

        Only a picture that is too large even at the coarsest quantiser overfills the bucket.
        """
        if self._settings.quant is not None:
            return encode(self._settings.quant)
        room_bits = self.room_bits
        quant = self._choose(kind, room_bits)
        for tries_left in reversed(range(_MAX_TRIES)):
            data = encode(quant)
            bits = 8 * len(data)
            blind = kind not in self._complexity
            complexity = bits * 2 ** (quant / self._scale.per_doubling - _DOUBLINGS[kind])
            if blind:
                self._complexity[kind] = complexity
            if bits > room_bits:
                rise = math.ceil(self._scale.per_doubling * math.log2(bits / (_HEADROOM * room_bits)))
                better = min(quant + rise, self._scale.highest) if tries_left > 1 else self._scale.highest
            else:
                better = self._choose(kind, room_bits) if blind and kind == "I" else quant
            if better == quant or not tries_left:
                break
            quant = better
        self._learn(kind, quant, complexity)
        self._drain(bits)
        return data

    def _choose(self, kind: PictureKind, room_bits: float) -> int:
        level = self._intra_level(room_bits) if kind == "I" else self._inter_level()
        quant = round((level + _DOUBLINGS[kind]) * self._scale.per_doubling)
        return max(self._scale.lowest, min(quant, self._scale.highest))

    def _intra_level(self, room_bits: float) -> float:
        if "I" not in self._complexity:
            return self._level
        queue = self.queue
        allowed_bits = queue.frame_bits * (1 + _INTRA_SHARE * (self._interval - 1)) - queue.waiting_bits / 2
        budget_bits = min(_HEADROOM * room_bits, max(allowed_bits, self.queue.frame_bits / 2))
        fitting = math.log2(self._complexity["I"] / budget_bits)
        return max(fitting, self._level) if "P" in self._complexity else fitting

    def _inter_level(self) -> float:
        if "P" not in self._complexity:
            return self._level
        settings = self._settings
        pictures = min(self._interval - self._since_intra, _PAYBACK_S * float(settings.fps))
        debt_bits = self.queue.waiting_bits - _RESERVE * self.queue.capacity_bits
        budget_bits = self.queue.frame_bits - debt_bits / max(pictures, _SHORTEST_PAYBACK_PICTURES)
        forward = self._complexity["P"]
        both_ways = self._complexity.get("B", forward) / 2 ** _DOUBLINGS["B"]
        mean = (forward + settings.b_pictures * both_ways) / (1 + settings.b_pictures)
        fitting = math.log2(mean / max(budget_bits, self.queue.frame_bits / 4))
        return max(fitting, self._level - _LARGEST_FALL_DOUBLINGS)

    def _learn(self, kind: PictureKind, quant: int, complexity: float) -> None:
        memory = 0.0 if kind == "I" else _MEMORY
        self._complexity[kind] = memory * self._complexity[kind] + (1 - memory) * complexity
        if kind == "P" or "P" not in self._complexity:
            self._level = quant / self._scale.per_doubling - _DOUBLINGS[kind]
        if kind == "I":
            self._since_intra = 0

    def _drain(self, bits: int) -> None:
        self.queue.waiting_bits += bits
        self.queue.drain()
        self._since_intra += 1
