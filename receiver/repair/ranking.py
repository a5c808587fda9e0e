"""Chooses among the repairs that parse."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

HARMLESS_SHARE = 0.3
"""The share of single flips that the syntax lets through."""
NEGLIGIBLE_CHANCE = 0.02
MAX_RIVALS = 4
EXACTNESS_BONUS = 0.35
"""In wrong bits: what passing the CRC is worth when two choices are otherwise close."""


@dataclass(slots=True)
class Candidate:
    flips: tuple[int, ...]
    syndrome: int
    """Zero if the flips satisfy the CRC; otherwise they only mend the syntax."""
    prior: float
    surprise: float
    end_mb: int
    end_bit: int
    """Where the trial decode stopped."""
    measures: Sequence[float] = ()
    cost: float = 0.0
    """Bits of likelihood, like `prior` and `surprise`."""

    @property
    def is_single(self) -> bool:
        return self.syndrome == 0 and len(self.flips) <= 1

    def weigh(self, weights: Sequence[float]) -> None:
        self.cost = self.prior + weights[0] * self.surprise
        if self.measures:
            self.cost += sum(map(operator.mul, weights[1:], self.measures))

    def applied_to(self, payload: bytes) -> bytes:
        data = bytearray(payload)
        for flip in self.flips:
            if flip < 8 * len(data):
                data[flip >> 3] ^= 0x80 >> (flip & 7)
        return bytes(data)


def unexplained_cost(syndrome: int, crc_bits: int, payload_bits: int, flip_cost: float) -> float:
    """The cost of supposing that harmless flips, which the search did not list, leave this syndrome.

    Both CRCs tell odd numbers of flips from even, and single flips are always listed.
    """
    flips = 3 if syndrome.bit_count() & 1 else 2
    ways = (HARMLESS_SHARE * payload_bits) ** flips / math.factorial(flips)
    return flips * flip_cost - math.log2(ways) + crc_bits - 1


def choose(candidates: Sequence[Candidate]) -> tuple[Candidate, float]:
    """The candidate with the fewest wrong bits to be expected, and the chance that it is the truth.

    Where many patterns are about as likely, that is the one that flips only what they agree on.
    """
    if len(candidates) == 1:
        return candidates[0], 1.0
    chances, wrong = _chances(candidates)

    def expected_loss(index: int) -> float:
        candidate = candidates[index]
        loss = sum(1 - 2 * wrong[flip] for flip in candidate.flips)
        return loss - EXACTNESS_BONUS * (candidate.syndrome == 0)

    best = min(range(len(candidates)), key=expected_loss)
    return candidates[best], chances[best]


def doubts(candidates: Sequence[Candidate], chosen: Candidate) -> tuple[tuple[int, float], ...]:
    """The bits that may well be wrong after that choice, each with its chance."""
    if len(candidates) == 1:
        return ()
    wrong = _chances(candidates)[1]
    left = ((flip, 1 - chance if flip in chosen.flips else chance) for flip, chance in wrong.items())
    return tuple(each for each in left if each[1] > NEGLIGIBLE_CHANCE)


def _chances(candidates: Sequence[Candidate]) -> tuple[list[float], dict[int, float]]:
    """That each candidate is the truth, and that each bit arrived wrong."""
    lowest = min([candidate.cost for candidate in candidates])
    weights = [2.0 ** (lowest - candidate.cost) for candidate in candidates]
    total = sum(weights)
    chances = [weight / total for weight in weights]
    wrong: dict[int, float] = {}
    for candidate, chance in zip(candidates, chances, strict=True):
        for flip in candidate.flips:
            wrong[flip] = wrong.get(flip, 0.0) + chance
    return chances, wrong


def rivals(candidates: Sequence[Candidate], chosen: Candidate) -> list[Candidate]:
    """The likeliest candidates that leave the parse in some other state than `chosen` does."""
    by_state: dict[tuple[int, int], Candidate] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.cost):
        by_state.setdefault((candidate.end_mb, candidate.end_bit), candidate)
    del by_state[chosen.end_mb, chosen.end_bit]
    return list(by_state.values())[:MAX_RIVALS]
