"""Seeded error models over a line of positions, which are bits or blocks.

A model draws its random numbers in the order of the positions that they decide, so the hits do not
depend on how the line is cut into calls of `mask`. Clean stretches are jumped over in one draw.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import Protocol

from channel.models.settings import FourState, GeModel

NEVER = 1 << 62
"""A position that no call reaches."""


class Model(Protocol):
    next_at: int
    """No position before this one is hit, so callers may skip them."""

    def mask(self, start: int, end: int) -> int:
        """Bit i is set if position `start + i` is hit. Calls move forward, and skip no hit."""


def trials_to_success(random: Random, chance: float) -> int:
    """A geometric variate, 1 or more."""
    if chance >= 1:
        return 1
    if chance <= 0:
        return NEVER
    return 1 + int(min(math.log1p(-random.random()) / math.log1p(-chance), NEVER))


@dataclass(frozen=True, slots=True)
class State:
    hit_chance: float
    exits: tuple[tuple[int, float], ...] = ()
    """Each other state that can follow, with its chance per position."""


class Chain:
    """A Markov chain whose states each hit positions independently, at a rate of their own."""

    next_at: int

    def __init__(self, random: Random, start: int, states: Sequence[State], first: int = 0) -> None:
        self._random = random
        self._states = states
        self._enter(first, start)

    def mask(self, start: int, end: int) -> int:
        mask = 0
        while self.next_at < end:
            if self._next_hit < self._spell_end:
                mask |= 1 << (self._next_hit - start)
                self._next_hit += trials_to_success(self._random, self._state.hit_chance)
                self.next_at = min(self._next_hit, self._spell_end)
            else:
                targets, chances = zip(*self._state.exits, strict=True)
                self._enter(self._random.choices(targets, chances)[0], self._spell_end)
        return mask

    def _enter(self, index: int, position: int) -> None:
        self._state = self._states[index]
        exit_chance = sum(chance for _, chance in self._state.exits)
        self._spell_end: int = position + trials_to_success(self._random, exit_chance)
        self._next_hit: int = position - 1 + trials_to_success(self._random, self._state.hit_chance)
        self.next_at = min(self._next_hit, self._spell_end)


def bursts(random: Random, start: int, rate: float, mean_spell: float | None, density: float = 1.0) -> Chain:
    """Hits at `rate`: independent, or only in bad spells, inside which `density` of the positions are hit."""
    bad_share = rate / density
    if mean_spell is None or bad_share >= 1:
        return Chain(random, start, [State(rate)])
    # A good spell lasts one position at least. Where that is too long for the rate, bad spells grow.
    leave = min(1 / mean_spell, (1 - bad_share) / bad_share)
    enter = leave * bad_share / (1 - bad_share)
    states = [State(0, ((1, enter),)), State(density, ((0, leave),))]
    return Chain(random, start, states, first=int(random.random() < bad_share))


def gemodel(random: Random, start: int, model: GeModel) -> Chain:
    leave = 1 - model.p if model.r is None else model.r
    return Chain(
        random, start, [State(model.loss_good, ((1, model.p),)), State(model.loss_bad, ((0, leave),))]
    )


def four_state(random: Random, start: int, model: FourState) -> Chain:
    received, received_in_burst, lost_in_burst, lost_alone = range(4)
    states = [
        State(0, ((lost_in_burst, model.p13), (lost_alone, model.p14))),
        State(0, ((lost_in_burst, model.p23),)),
        State(1, ((received, model.burst_exit), (received_in_burst, model.p32))),
        State(1, ((received, 1.0),)),
    ]
    return Chain(random, start, states)


class Outages:
    """Runs of a fixed length, at random times."""

    next_at: int

    def __init__(self, random: Random, start: int, mean_between: float, length: int) -> None:
        self._random = random
        self._chance = 1 / mean_between
        self._length = length
        self._schedule_after(start)

    def mask(self, start: int, end: int) -> int:
        mask = 0
        while self.next_at < end:
            stop = min(end, self._outage_end)
            mask |= (1 << (stop - start)) - (1 << (self.next_at - start))
            self.next_at = stop
            if stop == self._outage_end:
                self._schedule_after(stop)
        return mask

    def _schedule_after(self, position: int) -> None:
        self.next_at = position + trials_to_success(self._random, self._chance)
        self._outage_end: int = self.next_at + self._length


class Garbled:
    """Errors in each run of `size` bits that `units` hits: a radio block or frame that failed to decode."""

    def __init__(self, draw: Callable[[int], int], units: Model, size: int) -> None:
        """`draw` gives the mask of one such run, from its size."""
        self._draw = draw
        self._units = units
        self._size = size
        self._noise = 0
        """What is left of the current unit, from `next_at` on."""
        self.next_at = units.next_at * size

    def mask(self, start: int, end: int) -> int:
        mask = 0
        while self.next_at < end:
            unit, offset = divmod(self.next_at, self._size)
            if offset == 0:
                self._noise = self._draw(self._size) if self._units.mask(unit, unit + 1) else 0
            count = min(end - self.next_at, self._size - offset)
            mask |= (self._noise & ((1 << count) - 1)) << (self.next_at - start)
            self._noise >>= count
            self.next_at += count
            if offset + count == self._size:
                self.next_at = self._units.next_at * self._size
        return mask
