"""Finds the radio frames in a pattern of bit errors, as the framing that describes it in the fewest bits.

A framing pays for saying which frames are bad, how many errors each has, and where in it they lie. Frames
that are too long or out of step spread errors over clean bits; short ones name each bad frame in pieces.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from channel.fitting.profile import Hits, Positions

SHORTEST_FRAME_BITS = 40
LONGEST_FRAME_BITS = 30_720
"""80 ms at 384 kbit/s."""
MIN_FRAMES = 10
CLUSTER_GUARD_BITS = 8
"""A cluster counts once, or frames as short as clusters would win."""
MOST_CLUSTERS = 3000
CLEAR_LEAD_BITS = 40
"""Over the framings of about the same length. Chance gives the best of thousands a lead of about 15."""

MOST_BAD_SHARE = 0.7
"""Evenly spread errors are cheapest in the longest frames, which they all hit."""

_NEIGHBOURHOOD = 0.05
_PHASE_SEARCH_BITS = 128


@dataclass(frozen=True, slots=True)
class Framing:
    frame_bits: int
    phase: int
    """Where the first whole frame starts."""
    is_clear: bool
    """The errors keep to its edges, as opposed to merely coming in bursts of about its length."""


def find_framing(hits: Hits) -> Framing:
    clusters = hits.positions[hits.burst_starts(CLUSTER_GUARD_BITS)]
    length = hits.length if len(clusters) <= MOST_CLUSTERS else int(clusters[MOST_CLUSTERS])
    clusters = clusters[:MOST_CLUSTERS]
    longest = max(SHORTEST_FRAME_BITS, min(LONGEST_FRAME_BITS, length // MIN_FRAMES))
    sizes = np.arange(SHORTEST_FRAME_BITS, longest + 1)
    aligned, lead = _best_size(clusters, length, sizes, edge=0)
    if lead >= CLEAR_LEAD_BITS and _is_in_phase(clusters, length, aligned):
        return Framing(aligned, 0, is_clear=True)
    # The file may have been cut inside a frame.
    edge = _sharpest_onset(hits.positions)
    size, lead = _best_size(clusters, length, sizes, edge)
    edges = range(edge - _PHASE_SEARCH_BITS, edge + _PHASE_SEARCH_BITS)
    edge = min(
        edges, key=lambda each: _cost_bits(hits.positions[hits.positions < length], length, size, each)
    )
    if _cost_bits(clusters, length, size, edge) + CLEAR_LEAD_BITS < _cost_bits(clusters, length, aligned, 0):
        return Framing(size, edge % size, lead >= CLEAR_LEAD_BITS)
    return Framing(aligned, 0, is_clear=False)


def _best_size(clusters: Positions, length: int, sizes: Positions, edge: int) -> tuple[int, float]:
    """The cheapest, and its lead over the median of its neighbours: none if it leaves few frames clean."""
    costs = np.array([_cost_bits(clusters, length, size, edge) for size in sizes.tolist()])
    best = int(costs.argmin())
    if len(np.unique((clusters - edge) // sizes[best])) > MOST_BAD_SHARE * length / sizes[best]:
        return int(sizes[best]), 0.0
    near = np.abs(sizes - sizes[best]) <= _NEIGHBOURHOOD * sizes[best]
    return int(sizes[best]), float(np.median(costs[near]) - costs[best])


def _is_in_phase(clusters: Positions, length: int, size: int) -> bool:
    """False if these frames are only pieces of longer ones that start elsewhere."""
    bad = np.unique(clusters // size)
    return float(np.mean(np.diff(bad) == 1)) < 0.25 + len(bad) * size / length


def _sharpest_onset(positions: Positions, errors: int = 16) -> int:
    """The start of a bad frame, near enough: where the densest errors follow the longest quiet."""
    errors = min(errors, len(positions) - 1)
    quiet = np.minimum(np.diff(positions, prepend=0), LONGEST_FRAME_BITS)[:-errors]
    return int(positions[np.argmax(quiet / (positions[errors:] - positions[:-errors]))])


def _cost_bits(positions: Positions, length: int, size: int, edge: int) -> float:
    frames = (positions - edge) // size
    ends = np.flatnonzero(frames[1:] != frames[:-1])
    counts = np.diff(ends, prepend=-1, append=len(frames) - 1)
    which = _choice_bits(np.array([len(counts)]), length // size + 3)
    return which + _choice_bits(counts, size + 1) + 2 * float(np.log2(counts + 1).sum())


def _choice_bits(chosen: NDArray[np.int64], among: int) -> float:
    """The entropy of choosing so many places, summed over the array."""
    share = chosen / among
    return -float((chosen * np.log2(share) + (among - chosen) * np.log2(1 - share)).sum())
