# mypy: ignore-errors
"""Best-first search for the bit flips that make a damaged SDU parse and pass its CRC.

The first wrong bit lies before the first syntax error, and the last is fixed by the syndrome of the
others up to a handful of places. So a pattern is extended only by flips before its own fault, and
closed by looking its syndrome up. Positions count the bits of the payload, then of the CRC, in the
decoder's order. Where a part is read backward (PBDBS), "first" and "before" follow the reading.
"""

from collections.abc import Sequence

import cython
from cython.cimports.codec.bits import flip_bit
from cython.cimports.libc.stdlib import qsort
from cython.cimports.libc.string import memset
from cython.cimports.receiver.repair.trial import BACKWARD, FORWARD, Reach, Trial

MAX_FLIPS = cython.declare(cython.int, 16)
MAX_SCATTERED_FLIPS = cython.declare(cython.int, 6)
MAX_PATTERNS = cython.declare(cython.int, 4096)
FAULT_SLACK_BITS = cython.declare(cython.int, 40)
"""A fault is reported where a code or marker starts, and the wrong bit may be at its end."""
PROGRESS_BITS = cython.declare(cython.float, 24.0)
"""Parsing this much further without a fault makes a pattern twice as promising."""
PROMISE_MARGIN = cython.declare(cython.float, 6.0)
"""Once there is an answer, only patterns nearly as promising as its parent are still extended."""

Pattern = cython.struct(
    flips=cython.int[16],
    count=cython.int,
    syndrome=cython.int,
    prior=cython.float,
    reach=Reach,
    rank=cython.float,
)


@cython.final
@cython.cclass
class PatternSearch:
    trial: Trial
    start_bit: cython.int
    payload_bits: cython.int
    size: cython.int
    flip_cost: cython.float
    step_limit: cython.long
    syndrome_storage: bytearray
    syndromes: cython.p_int
    same_bucket: cython.p_int
    buckets: cython.int[256]
    pattern_storage: bytearray
    waiting: cython.pointer[Pattern]
    waiting_count: cython.int
    found: cython.pointer[Pattern]
    found_count: cython.int
    exact_count: cython.int

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

    def prepare(self, start_bit: int, payload_bits: int, syndromes: Sequence[int]) -> None:
        """`syndromes` are those of the payload and CRC, in the order of transmission."""
        if self.pattern_storage is None:
            self.pattern_storage = bytearray(2 * MAX_PATTERNS * cython.sizeof(Pattern))
            self.waiting = cython.cast(
                cython.pointer[Pattern], cython.cast(cython.p_char, self.pattern_storage)
            )
            self.found = self.waiting + MAX_PATTERNS
        self.start_bit, self.payload_bits, self.size = start_bit, payload_bits, len(syndromes)
        self.syndrome_storage = bytearray(2 * self.size * cython.sizeof(cython.int) + 1)
        self.syndromes = cython.cast(cython.p_int, cython.cast(cython.p_char, self.syndrome_storage))
        self.same_bucket = self.syndromes + self.size
        memset(self.buckets, -1, cython.sizeof(self.buckets))
        sent: tuple = tuple(syndromes)
        position: cython.int
        for position in range(self.size):
            # H.223 sends each octet's low bit first; video reads its high bit first.
            self.syndromes[position] = sent[position ^ 7]
            self.same_bucket[position] = self.buckets[self.syndromes[position] & 255]
            self.buckets[self.syndromes[position] & 255] = position

    def run(
        self,
        syndrome: int,
        flip_cost: float,
        burst_cost: float | None,
        most_flips: int,
        steps: int,
        keep: int,
    ) -> list[tuple[tuple[int, ...], int, float, float, int, int]]:
        """The likeliest patterns that parse, as (flips, syndrome left, prior, surprise, end mb and bit).

        Costs are in bits of likelihood. Patterns that leave a syndrome mend the syntax only.
        """
        self.flip_cost = flip_cost
        self.step_limit = self.trial.steps + steps
        self.waiting_count = self.found_count = self.exact_count = 0
        root = cython.declare(Pattern)
        root.count, root.syndrome, root.prior = 0, syndrome, 0
        root.reach = self.trial.survey()
        self._keep(root, True)
        if burst_cost is not None and syndrome:
            self._try_bursts(root, burst_cost)
            self.trial.survey()
        self._search(min(most_flips, MAX_SCATTERED_FLIPS))
        qsort(self.found, self.found_count, cython.sizeof(Pattern), _by_rank)
        return [
            (
                tuple([self.found[index].flips[flip] for flip in range(self.found[index].count)]),
                self.found[index].syndrome,
                self.found[index].prior,
                self.found[index].reach.surprise,
                self.found[index].reach.mb,
                self.found[index].reach.bit,
            )
            for index in range(self.found_count)
            if index < keep or self.found[index].count == 0
        ]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _search(self, most_flips: cython.int) -> cython.void:
        answered_rank: cython.float = 1e9
        taken: cython.int = 0
        # Single flips are always tried: they cost next to nothing.
        while self.waiting_count and (taken == 0 or self.trial.steps < self.step_limit):
            taken += 1
            pattern: Pattern = self._take_most_promising()
            if pattern.rank > answered_rank + PROMISE_MARGIN:
                break
            exact_before: cython.int = self.exact_count
            self._flip(cython.address(pattern))
            self.trial.survey()
            if pattern.reach.complete or pattern.count == 0:
                self._close(pattern)
            if self.exact_count == 0 and pattern.count + 1 < most_flips:
                self.trial.survey()
                self._extend(pattern)
            self._flip(cython.address(pattern))
            if self.exact_count > exact_before:
                answered_rank = min(
                    answered_rank, pattern.rank if pattern.count else self._best_waiting_rank()
                )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _best_waiting_rank(self) -> cython.float:
        best: cython.float = 1e9
        index: cython.int
        for index in range(self.waiting_count):
            best = min(best, self.waiting[index].rank)
        return best

    @cython.cfunc
    @cython.exceptval(check=False)
    def _take_most_promising(self) -> Pattern:
        best: cython.int = 0
        best_rank: cython.float = self.waiting[0].rank
        index: cython.int
        for index in range(self.waiting_count):
            if self.waiting[index].rank < best_rank:
                best, best_rank = index, self.waiting[index].rank
        pattern: Pattern = self.waiting[best]
        self.waiting_count -= 1
        self.waiting[best] = self.waiting[self.waiting_count]
        return pattern

    @cython.cfunc
    @cython.exceptval(check=False)
    def _close(self, pattern: Pattern) -> cython.void:
        """Tries each single flip that would satisfy the CRC."""
        position: cython.int = self.buckets[pattern.syndrome & 255]
        while position >= 0:
            if self.syndromes[position] == pattern.syndrome and not _holds(cython.address(pattern), position):
                self._try_last_flip(pattern, position, position)
            position = self.same_bucket[position]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _try_last_flip(
        self, pattern: Pattern, position: cython.int, first_changed: cython.int
    ) -> cython.void:
        if not pattern.reach.complete and not self._may_cause(pattern.reach, position):
            return
        self._add_flip(cython.address(pattern), position)
        if position < self.payload_bits:
            flip_bit(self.trial.bits, self.start_bit + position)
            self.trial.needs_completion = True
            pattern.reach = self.trial.retry(self.start_bit + first_changed)
            self.trial.needs_completion = False
            flip_bit(self.trial.bits, self.start_bit + position)
        self._keep(pattern, False)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _furthest_cause(self, reach: Reach) -> cython.int:
        """No flip from here on can change that fault."""
        bit: cython.int = reach.bit if reach.way == FORWARD else reach.high_bit
        return min(bit + FAULT_SLACK_BITS - self.start_bit, self.payload_bits)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _nearest_cause(self, reach: Reach) -> cython.int:
        """Nor can one before this, in a part that is read backward."""
        return 0 if reach.way == FORWARD else max(reach.low_bit - FAULT_SLACK_BITS - self.start_bit, 0)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _may_cause(self, reach: Reach, position: cython.int) -> cython.bint:
        return self._nearest_cause(reach) <= position < self._furthest_cause(reach)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _extend(self, parent: Pattern) -> cython.void:
        """Adds one flip, and closes the result with each later flip that the syndrome allows."""
        lowest: cython.int = parent.flips[parent.count - 1] + 1 if parent.count else 0
        highest: cython.int = self.payload_bits
        if parent.reach.complete:
            lowest = 0
        elif parent.reach.way != FORWARD:
            lowest, highest = self._nearest_cause(parent.reach), self._furthest_cause(parent.reach)
        else:
            # An earlier segment parsed, so an error there is harmless and is left to `_close`.
            lowest = max(lowest, parent.reach.segment_bit - FAULT_SLACK_BITS - self.start_bit)
            highest = self._furthest_cause(parent.reach)
        # Nearest the fault first, as the steps may run out.
        backward: cython.bint = parent.reach.way == BACKWARD
        turn: cython.int
        for turn in range(highest - lowest):
            position: cython.int = lowest + turn if backward else highest - 1 - turn
            if self.trial.steps >= self.step_limit:
                return
            if _holds(cython.address(parent), position):
                continue
            child: Pattern = parent
            self._add_flip(cython.address(child), position)
            flip_bit(self.trial.bits, self.start_bit + position)
            child.reach = self.trial.retry(self.start_bit + position)
            if child.reach.complete or child.reach.bit > parent.reach.bit - 2 * PROGRESS_BITS:
                self._keep(child, not parent.reach.complete)
            last: cython.int = self.buckets[child.syndrome & 255]
            while last > (position if parent.reach.way == FORWARD else -1):
                # A pair within the range is met twice, and tried once.
                is_due: cython.bint = not lowest <= last < highest or (last < position) == backward
                if (
                    is_due
                    and self.syndromes[last] == child.syndrome
                    and not _holds(cython.address(child), last)
                ):
                    self._try_last_flip(child, last, position)
                last = self.same_bucket[last]
            flip_bit(self.trial.bits, self.start_bit + position)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _try_bursts(self, root: Pattern, burst_cost: cython.float) -> cython.void:
        """At each place, exactly one burst no longer than the CRC explains the syndrome."""
        width: cython.int = self.size - self.payload_bits
        polynomial: cython.int = self.syndromes[(self.size - 1) ^ 7]
        burst: cython.int = root.syndrome
        sent: cython.int
        bit: cython.int
        for sent in range(self.size - 1, -1, -1):
            # Running the CRC's register backward moves the burst one bit earlier.
            burst = (burst ^ polynomial) << 1 | 1 if burst >> (width - 1) else burst << 1
            if not burst & 1 or burst == 1 or self.trial.steps >= self.step_limit:
                continue
            if not root.reach.complete and sent & ~7 >= self._furthest_cause(root.reach):
                continue
            if not root.reach.complete and (sent | 7) + width < self._nearest_cause(root.reach):
                continue
            pattern: Pattern = root
            pattern.syndrome = 0
            for bit in range(width):
                if burst >> bit & 1:
                    pattern.flips[pattern.count] = (sent + bit) ^ 7
                    pattern.count += 1
                    pattern.prior = burst_cost + bit
            if pattern.flips[pattern.count - 1] < self.size:
                self._flip(cython.address(pattern))
                pattern.reach = self.trial.retry(self.start_bit + (sent & ~7))
                self._flip(cython.address(pattern))
                self._keep(pattern, False)
        # A burst that fits is no reason to stop looking for scattered errors.
        self.exact_count = 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_flip(self, pattern: cython.pointer[Pattern], position: cython.int) -> cython.void:
        pattern.flips[pattern.count] = position
        pattern.count += 1
        pattern.syndrome ^= self.syndromes[position]
        pattern.prior += self.flip_cost

    @cython.cfunc
    @cython.exceptval(check=False)
    def _flip(self, pattern: cython.pointer[Pattern]) -> cython.void:
        index: cython.int
        for index in range(pattern.count):
            if pattern.flips[index] < self.payload_bits:
                flip_bit(self.trial.bits, self.start_bit + pattern.flips[index])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _keep(self, pattern: Pattern, extendable: cython.bint) -> cython.void:
        pattern.rank = pattern.prior + pattern.reach.surprise
        is_exact: cython.bint = pattern.reach.complete and pattern.syndrome == 0
        if (is_exact or (pattern.reach.complete and extendable)) and self.found_count < MAX_PATTERNS:
            self.found[self.found_count] = pattern
            self.found_count += 1
            self.exact_count += is_exact
        if extendable and not is_exact and self.waiting_count < MAX_PATTERNS:
            if not pattern.reach.complete:
                # What it read just before its fault is what the next flip will change.
                pattern.rank -= pattern.reach.surprise / 2
                pattern.rank += (
                    2 + max(self.start_bit + self.payload_bits - pattern.reach.bit, 0) / PROGRESS_BITS
                )
            self.waiting[self.waiting_count] = pattern
            self.waiting_count += 1


@cython.cfunc
@cython.exceptval(check=False)
def _holds(pattern: cython.pointer[Pattern], position: cython.int) -> cython.bint:
    index: cython.int = 0
    while index < pattern.count and pattern.flips[index] != position:
        index += 1
    return index < pattern.count


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _by_rank(
    one: cython.pointer[cython.const[cython.void]], other: cython.pointer[cython.const[cython.void]]
) -> cython.int:
    """Ties go by the syndrome and first flip, so that every C library sorts alike."""
    first: cython.pointer[Pattern] = cython.cast(cython.pointer[Pattern], one)
    second: cython.pointer[Pattern] = cython.cast(cython.pointer[Pattern], other)
    if first.rank != second.rank:
        return -1 if first.rank < second.rank else 1
    return first.count - second.count or first.flips[0] - second.flips[0] or first.syndrome - second.syndrome
