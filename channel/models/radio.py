"""The errors that a turbo decoder leaves in a radio frame that it failed on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random
from typing import Any

from channel.models.processes import trials_to_success

LONE_ERRORS = 10
"""A frame that nearly decoded has its few errors apart: at this many, half as many join a cluster."""


@dataclass(frozen=True, slots=True)
class FrameErrors:
    densities: Sequence[float]
    """Evenly spaced quantiles, from the lowest to the highest, of a bad frame's share of wrong bits."""
    cluster: float
    """The mean number of errors in a cluster."""
    cluster_gap: float
    """The mean distance from one error to the next in a cluster, in bits."""

    def draw(self, random: Random, size: int) -> int:
        """One bad frame of `size` bits, as a mask."""
        count = min(max(1, round(size * density_at(self.densities, random.random()))), size)
        joining, closeness = joining_chance(self.cluster, count), 1 / self.cluster_gap
        steps = [
            trials_to_success(random, closeness) if random.random() < joining else 0 for _ in range(count - 1)
        ]
        clusters = 1 + steps.count(0)
        room = size - sum(steps) - clusters
        if room < 0:
            return sum(1 << place for place in random.sample(range(size), count))
        # Each cluster is pushed along by its share of the room that the errors leave.
        pushes = iter(sorted(int(random.random() * (room + 1)) for _ in range(clusters)))
        mask = push = 0
        steps.insert(0, 0)
        for step, place in zip(steps, accumulate(step or 1 for step in steps), strict=True):
            push = push if step else next(pushes)
            mask |= 1 << (place - 1 + push)
        return mask


def density_at(quantiles: Sequence[float], share: float) -> float:
    """Between two quantiles the logarithm is straight, as densities spread over decades."""
    fraction, index = math.modf(share * (len(quantiles) - 1))
    low, high = quantiles[int(index)], quantiles[min(int(index) + 1, len(quantiles) - 1)]
    return low * math.pow(high / low, fraction)


def joining_chance(cluster: float, count: Any) -> Any:
    """That an error follows the last one closely, in a frame of `count` errors; also for an array of them."""
    return (1 - 1 / cluster) * count / (count + LONE_ERRORS)
