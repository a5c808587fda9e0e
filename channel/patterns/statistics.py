"""How the hits of a pattern cluster."""

from collections import Counter

import numpy as np

from channel.models.pattern_options import PatternUnit
from channel.patterns.pattern import Pattern

DEFAULT_GUARDS: dict[PatternUnit, int] = {"bits": 16, "blocks": 1}
"""Clean positions that end a burst. Noise leaves 16 bits in a row intact only once in 65,536 times."""


def burst_lengths(pattern: Pattern, guard: int) -> Counter[int]:
    """How many bursts have each length, from first hit to last, where `guard` clean positions end one."""
    lengths: Counter[int] = Counter()
    open_burst = np.empty(0, np.int64)
    position = 0
    for flags in pattern.chunks():
        hits = np.flatnonzero(flags) + position
        position += len(flags)
        if not len(hits):
            continue
        # The burst that the last chunk ended in may go on: its last hit leads this chunk's.
        hits = np.concatenate((open_burst[1:], hits))
        breaks = np.flatnonzero(np.diff(hits) > guard)
        firsts = np.concatenate((open_burst[:1] if len(open_burst) else hits[:1], hits[breaks + 1]))
        lengths.update((hits[breaks] - firsts[:-1] + 1).tolist())
        open_burst = np.array((firsts[-1], hits[-1]))
    lengths.update((np.diff(open_burst) + 1).tolist())
    return lengths
