"""Finds which source frame each received picture is.

A picture alone cannot say: in a quiet scene its neighbours are as near to it as coding noise, and a damaged
one is near to nothing. So the unknowns are the offset from the viewer's clock to the source, which seldom
changes, and whether the picture is being held. A Viterbi search gives the cheapest account of all pictures.

A picture is compared with each frame, and its change with each frame's change, which a logo or lasting damage
does not disturb. Costs are logarithms of ratios of squared errors, so they mean the same at any bit rate.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from emu324.metrics.device.source import MAX_STEP, Floats, SourcePictures, dot

MAX_OFFSETS = 450
"""Followed at once. The rest of a longer source is glanced at, a stretch with every few pictures."""
GLANCE_EVERY = 4
NOISE = 0.3
"""A mean square error between thumbnails that tells nothing."""
FLAT = 10.0
"""Added to variances, so that two blank pictures are alike."""
UNLIKE, ALIKE = 0.7, 0.9
"""Correlations with the nearest frame at which a picture counts as ruined, and as whole."""

MOST_COST = 2.0
"""Of one picture, so that no few of them move the timeline."""
RUINED_COST = 2.0
"""For each unit of correlation by which another frame's change is nearer to a ruined picture's."""
JITTER_COST = 0.4
"""The picture is a neighbour of the frame that is due, as when a frame rate is converted."""
BESIDE_MARGIN = 0.1
"""By which that neighbour must be nearer, for the picture to be scored against it."""
SLIP_COST = 3.0
"""The offset moves by one frame, as when clocks drift."""
JUMP_COST = 12.0
STALL_COST = 8.0
"""The offset jumps where a held picture or a gap ends."""
FREEZE_COST = 3.0
HOLD_COST = 0.08
"""For each held picture: where the source is still too, nobody sees a freeze."""
CHANGED_COST = 2.0
"""Weighs a picture's change against its being held, so that a device's repeats are no one long freeze."""
HELD_CHANGE = 4.0
"""How much less than the source a held picture changes, in mean square. A damaged one changes otherwise."""
REFINEMENT = 1.0
"""The mean square change of a held picture that an encoder goes on refining."""
SHAKEN_S = 1.0
"""So long after damage, a picture that is a frame out is our receiver's mistake, and is scored as one."""
GAP_S = 0.5
SURE_MARGIN = 4.0
NEAR = 2
"""Offsets this close to the best are no rivals to it."""

_MOVING, _HELD = 0, 1


@dataclass(frozen=True, slots=True)
class Match:
    offset: int
    """In frames from the clock to the source, give or take whole laps."""
    beside: int
    """-1 or 1 if the picture is clearly the frame before or after the one that is due, and else 0."""
    is_held: bool
    """The picture stays as it was while the source moves on."""
    agreement: float
    """The correlation of its change from the picture before with the source's."""


@dataclass(frozen=True, slots=True)
class _Step:
    first_offset: int
    costs: Floats
    totals: Floats
    """By state and offset, the cost of the cheapest way here."""
    agreement: Floats
    jump_cost: float
    is_shaken: bool

    @property
    def slip_cost(self) -> float:
        return JUMP_COST if self.is_shaken else SLIP_COST


class _Change(NamedTuple):
    """A picture's change from the one before, against the source's on the way to each frame."""

    costs: Floats
    held_cost: float
    agreement: Floats
    """Their correlation."""


class Matcher:
    """Give it pictures in order, and read their matches once some later ones have had their say."""

    def __init__(self, source: SourcePictures) -> None:
        self._source, self._width = source, min(source.count, MAX_OFFSETS)
        self._steps: deque[_Step] = deque()
        self._totals: Floats = np.zeros((2, self._width), np.float32)
        self._totals[_HELD] = FREEZE_COST
        self._first_offset = -self._width // 2
        self._last: tuple[float, int, Floats, Floats] | None = None
        """The last picture's time, its first frame, its thumbnail and its products."""
        self._pictures, self._damaged_s = 0, -math.inf

    def add(self, thumbnail: Floats, time_s: float, trust: float = 1.0) -> float:
        """Returns its correlation with the nearest frame. `trust` is less for a picture with damage."""
        source, tick = self._source, round(time_s * self._source.fps)
        if self._width < source.count:
            self._choose_offsets(thumbnail, tick)
        first, variance = tick + self._first_offset, float(dot(thumbnail, thumbnail))
        frames = np.arange(first, first + self._width) % source.count
        # The margins are for the change between two pictures, whose frames lie a few apart.
        with_margins = source.products(first - MAX_STEP, self._width + 2 * MAX_STEP, thumbnail)
        products, variances = with_margins[MAX_STEP:-MAX_STEP], source.variances[frames]
        likeness = float(((products + FLAT) / np.sqrt((variances + FLAT) * (variance + FLAT))).max())
        self._damaged_s = time_s if trust < 1 else self._damaged_s
        follows_gap = self._last is not None and time_s - self._last[0] > GAP_S
        change = self._change(thumbnail, time_s, first, frames, with_margins)
        self._last = time_s, first, thumbnail, with_margins
        costs = _cost(variances + variance - 2 * products)
        costs += change.costs - costs.min()
        held = change.held_cost if trust == 1 else math.inf
        least = min(float(costs.min()), held)
        held = min(CHANGED_COST * (held - min(least, math.log(HELD_CHANGE * REFINEMENT + NOISE))), JUMP_COST)
        # A ruined picture looks like no frame, and yet part of it still moves as the source does.
        whole = min(1.0, max(0.0, (likeness - UNLIKE) / (ALIKE - UNLIKE)))
        ruined, best = (1 - whole) * RUINED_COST * (trust > 0), float(change.agreement.max())
        costs = trust * whole * np.minimum(costs - least, MOST_COST) + ruined * (best - change.agreement)
        step = _Step(
            self._first_offset,
            costs,
            np.empty_like(self._totals),
            change.agreement,
            STALL_COST if follows_gap else JUMP_COST,
            time_s < self._damaged_s + SHAKEN_S or whole < 1,
        )
        self._advance(step, trust * whole * held + ruined * best + HOLD_COST)
        return likeness

    @property
    def is_sure(self) -> bool:
        """Whether no distant offset explains the pictures nearly as well."""
        totals = self._totals.min(axis=0)
        rivals = np.roll(totals, NEAR - int(totals.argmin()))[2 * NEAR + 1 :]
        return bool(rivals.min(initial=math.inf) >= SURE_MARGIN)

    def matches(self) -> Iterator[Match]:
        """For each picture that has not been forgotten, as things stand, the oldest first."""
        path = [divmod(int(self._totals.argmin()), self._width)] if self._steps else []
        for step, earlier in pairwise(reversed(self._steps)):
            path.append(self._came_from(*path[-1], step, earlier))
        return (self._match(*at, step) for at, step in zip(reversed(path), list(self._steps), strict=True))

    def forget_oldest(self) -> None:
        self._steps.popleft()

    def _change(
        self, thumbnail: Floats, time_s: float, first: int, frames: np.ndarray, with_margins: Floats
    ) -> _Change:
        unknown = np.zeros(self._width, np.float32)
        if self._last is None:
            return _Change(unknown, 0.0, unknown)
        last_s, last_first, last_thumbnail, last_products = self._last
        elapsed, shift = (time_s - last_s) * self._source.fps, first - last_first
        if not (0 <= shift <= MAX_STEP and 0 <= elapsed <= MAX_STEP):
            return _Change(unknown, math.inf, unknown)
        change = thumbnail - last_thumbnail
        size, span = float(dot(change, change)), self._width + MAX_STEP
        along = with_margins[:span] - last_products[shift : shift + span]
        errors = []
        for step in {math.floor(elapsed + 0.2), math.ceil(elapsed - 0.2)}:
            due = self._source.changes[step][frames]
            shared = along[MAX_STEP:] - along[MAX_STEP - step : span - step]
            errors.append(size + due - 2 * shared)
        agreement = shared / np.sqrt((size + NOISE) * (due + NOISE))
        return _Change(
            _cost(np.minimum(errors[0], errors[-1])), math.log(HELD_CHANGE * size + NOISE), agreement
        )

    def _advance(self, step: _Step, held_cost: float) -> None:
        (moving, held), totals = self._totals, step.totals
        leap = min(float(moving.min()) + step.jump_cost, float(held.min()) + STALL_COST)
        totals[_MOVING] = np.minimum(
            np.minimum(moving, held), np.minimum(_beside(moving) + step.slip_cost, leap)
        )
        totals[_MOVING] += np.minimum(step.costs, _beside(step.costs) + JITTER_COST)
        totals[_HELD] = np.minimum(held, moving + FREEZE_COST) + held_cost
        totals -= totals.min()
        self._totals = totals
        self._steps.append(step)

    def _came_from(self, state: int, place: int, step: _Step, earlier: _Step) -> tuple[int, int]:
        totals, width = earlier.totals, self._width
        place += step.first_offset - earlier.first_offset
        if state == _MOVING and 0 <= place < width and not totals.item(state, place):
            # The usual case: nothing was cheaper than staying.
            return state, place
        if state == _HELD:
            ways = [(0.0, _HELD, place), (FREEZE_COST, _MOVING, place)]
        else:
            ways = [(0.0, _MOVING, place), (0.0, _HELD, place)]
            ways += [(step.slip_cost, _MOVING, (place + side) % width) for side in (-1, 1)]
        if state == _MOVING or not 0 <= place < width:
            best_moving, best_held = totals.argmin(axis=1).tolist()
            ways = ways if 0 <= place < width else []
            ways += [(step.jump_cost, _MOVING, best_moving), (STALL_COST, _HELD, best_held)]
        return min(ways, key=lambda way: way[0] + totals.item(way[1:]))[1:]

    def _match(self, state: int, place: int, step: _Step) -> Match:
        def cost(side: int) -> float:
            return float(step.costs.item((place + side) % self._width)) + BESIDE_MARGIN * abs(side)

        beside = 0 if state == _HELD or step.is_shaken else min((0, -1, 1), key=cost)
        return Match(step.first_offset + place, beside, state == _HELD, float(step.agreement.item(place)))

    def _choose_offsets(self, thumbnail: Floats, tick: int) -> None:
        """Keeps the best offset away from the edges, and goes to a distant frame that is far nearer."""
        source, width = self._source, self._width
        self._pictures += 1
        glances, wait = divmod(self._pictures, GLANCE_EVERY)
        if wait:
            return
        centre = self._first_offset + int(self._totals.argmin()) % width

        def nearest(first: int) -> tuple[float, int]:
            variances = source.variances.take(np.arange(first, first + width), mode="wrap")
            errors = variances + dot(thumbnail, thumbnail) - 2 * source.products(first, width, thumbnail)
            return float(errors.min()), first + int(errors.argmin())

        error, frame = nearest(glances * width)
        is_alike = error < 2 * (1 - ALIKE) * dot(thumbnail, thumbnail)
        if is_alike and 2 * (error + NOISE) < nearest(tick + self._first_offset)[0]:
            centre = frame - tick
        shift = (centre - self._first_offset) % source.count - width // 2
        if abs(shift) > width // 4:
            places = np.arange(shift, shift + width) % source.count
            totals = self._totals.take(places, axis=1, mode="clip")
            self._totals = np.where(places < width, totals, np.float32(JUMP_COST))
            self._first_offset += (shift + source.count // 2) % source.count - source.count // 2


def _cost(errors: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(errors, 0) + NOISE))


def _beside(values: Floats) -> Floats:
    """The lesser of each one's neighbours."""
    ring = np.concatenate([values[-1:], values, values[:1]])
    return np.asarray(np.minimum(ring[:-2], ring[2:]))
