"""Rate control for a queue of a few pictures. It sets one number a picture: what a bit is worth in error.

That price is kept as steady as the queue allows. A picture's size at each price is foretold from its
prediction errors, and the price is raised with the backlog that the picture would leave. A picture that
would overflow the queue after all, or leave the line idle, is coded again.
"""

import math
from bisect import bisect
from collections.abc import Callable

from codec.encoder import EncoderSettings, Floats
from codec.encoding.queue import SendQueue
from codec.encoding.statistics import excess

Encode = Callable[[float], bytes]
"""Codes the picture with a bit at this price."""

_CHEAPEST, _DEAREST = 0.3, 1e7
"""From the finest quantiser with nothing dropped, to a picture of little but headers."""
_DEAREST_STEADY = 5000.0
_PRICE_STEPS = [-2.5, -1.6, -1.0, -0.5, 0.0, 0.5, 1.0, 1.6, 2.5, 4.0]
"""The natural logarithms of the prices considered, relative to the steady one."""
_CODED_BITS = 50.0
"""A block starts to take bits when its weighted error is worth about this many."""
_BITS_PER_UNIT = 18.0
"""What a unit of `excess` is worth until a picture has been coded."""
_SIZE_MEMORY = 0.6
_RESERVE = 0.3
"""The share of the queue's slack that is kept filled, so that an easy picture leaves the line busy."""
_OPENING_RESERVE = 0.8
_OPENING_MEMORY = 0.88
"""More at first, fading by this with each picture: a bit never buys as much as while the first is refined."""
_LEAST_RESERVE = 0.6
"""The share of that reserve which each picture aims to leave, whatever the price."""
_STIFFNESS = 0.7
"""The logarithm of the price rises by this much with a backlog of the whole slack."""
_ADAPTATION = 0.4
"""The share of a picture's change of price that the steady price takes over."""
_LARGEST_RISE = 0.6
"""Of that change, as a logarithm: a cut says little about the pictures after it."""
_MOST_SLACK_PICTURES = 12.0
"""A longer queue than this is left to key pictures."""
_HEADROOM = 0.9
_KEY_PRICE = 0.75
"""Relative to the steady price: everything up to the next is predicted from a key picture."""
_BIDIRECTIONAL_PRICE = 1.5
"""And nothing is predicted from one of these."""
_KEY_PICTURES = 8.0
"""A key picture takes at most this many pictures' share of the line."""
_KEY_SHARE = 0.5
"""And at most this share of what the line carries until the next."""
_DRAIN_SHARE = 0.4
"""The backlog is held to what this share of the line can clear before the next key picture."""
_KEY_ROOM = 0.6
"""A key picture waits for this share of the room that it could use."""
_SMALLEST_KEY_BITS, _SMALLEST_USEFUL_BITS = 60, 6
"""For each macroblock."""
_KEY_SLOPE, _PREDICTED_SLOPE = 0.45, 0.8
"""A picture's bits go about as the price to the minus this."""
_MAX_TRIES = 8
_MAX_TRIES_TO_GROW = 3


class RateControl(SendQueue):
    """For each source frame call `drain`, and then, if there is room, one of the `code` methods."""

    def __init__(self, settings: EncoderSettings) -> None:
        super().__init__(settings)
        self._mb_count = mb_count = math.prod(settings.size_in_macroblocks)
        self._bits_per_unit = _BITS_PER_UNIT
        self._follower_bits = self.frame_bits / 2
        # A fuller queue would make more retransmissions late.
        self._opening_reserve = 0.0 if settings.resends else _OPENING_RESERVE
        self._has_started = False
        # Typical of a head and shoulders, and soon corrected.
        self.bit_cost = _steady(100 * (34 * mb_count / self.frame_bits) ** 1.4)
        """The steady price."""

    def has_room(self, key: bool) -> bool:
        """If not, the frame is better skipped."""
        if key:
            useful_bits = _KEY_ROOM * min(self.capacity_bits, _KEY_PICTURES * self.frame_bits)
            needed_bits = max(useful_bits, _SMALLEST_KEY_BITS * self._mb_count)
        else:
            needed_bits = max(self.frame_bits / 2, _SMALLEST_USEFUL_BITS * self._mb_count)
        return self.room_bits >= min(needed_bits, self.capacity_bits)

    def code_key(self, encode: Encode, frames_to_key: float) -> bytes | None:
        share_bits = self.frame_bits * min(1 + _KEY_SHARE * (frames_to_key - 1), _KEY_PICTURES)
        most_bits = min(self.room_bits, max(share_bits - self.waiting_bits / 2, self.frame_bits / 2))
        least_bits = min(self.frame_bits - self.waiting_bits, most_bits)
        if self._has_started and frames_to_key > 1:
            return self._fit(encode, _KEY_PRICE * self.bit_cost, least_bits, most_bits, _KEY_SLOPE)[0]
        data, price = self._fit(encode, self.bit_cost, _HEADROOM**2 * most_bits, most_bits, _KEY_SLOPE)
        self.bit_cost, self._has_started = _steady(price), True
        return data

    def code_predicted(
        self, encode: Encode, errors: Floats, frames_to_key: float, followers: int = 0
    ) -> bytes | None:
        """`errors` are the weighted squared errors of the luma blocks' predictions.

        `followers` are the bidirectional pictures that come straight after it, and leave it more of the line.
        """
        emptying_bits = (
            self.frame_bits - self.waiting_bits + followers * (self.frame_bits - self._follower_bits)
        )
        overhead_bits = 1.5 * self._mb_count
        loads = excess(errors, [_CODED_BITS * self.bit_cost * math.exp(step) for step in _PRICE_STEPS])
        step = self._choose_step(
            [overhead_bits + self._bits_per_unit * load for load in loads], emptying_bits, frames_to_key
        )
        least_bits = min(emptying_bits, _HEADROOM * self.room_bits)
        price = self.bit_cost * math.exp(step)
        data, price = self._fit(encode, price, _HEADROOM * least_bits, self.room_bits, _PREDICTED_SLOPE)
        if data is not None:
            step = math.log(price / self.bit_cost)
            load = _interpolate(step, _PRICE_STEPS, loads)
            seen = max(8 * len(data) - overhead_bits, overhead_bits) / max(load, 1)
            # A small picture says little about a large one.
            trust = (1 - _SIZE_MEMORY) * min(8 * len(data) / self.frame_bits, 1)
            self._bits_per_unit *= (seen / self._bits_per_unit) ** trust
            self.bit_cost = _steady(self.bit_cost * math.exp(_ADAPTATION * min(step, _LARGEST_RISE)))
        return data

    def code_bidirectional(self, encode: Encode) -> bytes | None:
        data, _ = self._fit(encode, _BIDIRECTIONAL_PRICE * self.bit_cost, 0, self.room_bits, _PREDICTED_SLOPE)
        self._follower_bits += (1 - _SIZE_MEMORY) * (8 * len(data or b"") - self._follower_bits)
        return data

    def code_smallest(self, encode: Encode) -> bytes:
        """For a picture that must go, whether or not there is room."""
        data = encode(_DEAREST)
        self.waiting_bits += 8 * len(data)
        return data

    def _choose_step(self, sizes: list[float], emptying_bits: float, frames_to_key: float) -> float:
        """Where the price that the backlog calls for meets the price that makes that backlog."""
        most_pictures = min(_MOST_SLACK_PICTURES, _DRAIN_SHARE * frames_to_key)
        slack_bits = min(self.capacity_bits - self.frame_bits, most_pictures * self.frame_bits)
        reserve_bits = (_RESERVE + self._opening_reserve) * slack_bits
        self._opening_reserve *= _OPENING_MEMORY
        gain = _STIFFNESS / max(slack_bits, self.frame_bits / 8)
        misses = [
            step - gain * (bits - emptying_bits - reserve_bits)
            for step, bits in zip(_PRICE_STEPS, sizes, strict=True)
        ]
        balanced = _interpolate(0, misses, _PRICE_STEPS)
        busy, fitting = (
            _interpolate(bits, sizes[::-1], _PRICE_STEPS[::-1])
            for bits in (emptying_bits + _LEAST_RESERVE * reserve_bits, _HEADROOM * self.room_bits)
        )
        return max(min(balanced, busy), fitting)

    def _fit(
        self, encode: Encode, price: float, least_bits: float, most_bits: float, slope: float
    ) -> tuple[bytes | None, float]:
        """Gives no picture if the smallest is too large, unless the queue is empty and it never would fit."""
        too_cheap, too_dear = 0.0, math.inf
        for attempt in range(_MAX_TRIES):
            price = _DEAREST if attempt == _MAX_TRIES - 1 else min(max(price, _CHEAPEST), _DEAREST)
            data = encode(price)
            bits = 8 * len(data)
            if bits > most_bits and price < _DEAREST:
                too_cheap = price
                # Each miss aims lower, and takes the slope to be flatter.
                price *= (bits / (most_bits * 0.96 ** (attempt + 1))) ** ((1 + attempt / 3) / slope)
            elif bits < least_bits and price > _CHEAPEST and attempt < _MAX_TRIES_TO_GROW:
                too_dear = price
                price *= max((bits / min(1.2 * least_bits, (least_bits + most_bits) / 2)) ** (1 / slope), 0.2)
            else:
                break
            if not too_cheap < price < too_dear:
                price = math.sqrt(too_cheap * too_dear)
        if bits > self.room_bits and self.waiting_bits:
            return None, price
        self.waiting_bits += bits
        return data, price


def search_bit_cost(price: float) -> int:
    """What a bit is worth in absolute error, for a first motion search."""
    return round(math.sqrt(price) / 2)


def _steady(price: float) -> float:
    return min(max(price, _CHEAPEST), _DEAREST_STEADY)


def _interpolate(x: float, rising: list[float], values: list[float]) -> float:
    """Several times quicker than numpy's, for one point."""
    place = bisect(rising, x)
    if place in (0, len(rising)):
        return values[0] if place == 0 else values[-1]
    share = (x - rising[place - 1]) / (rising[place] - rising[place - 1])
    return values[place - 1] + share * (values[place] - values[place - 1])
