"""One direction of one leg of a call: its flows' octets in order, and when each block went by."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import islice, pairwise
from operator import attrgetter
from statistics import median

from channel.blocks import Arrival, Gap
from channel.traces.clock import MAX_STEPS, MIN_STEP_S, ClockSample, ClockStep, find_steps
from channel.traces.flows import CapturedBlock, Chunk, MissedGap
from channel.traces.opening import Opening
from channel.traces.ordering import Placed, order_for
from channel.traces.sightings import Sighting
from channel.traces.spool import Spool, Tape
from h223.alignment import Realigner

MAX_PLAUSIBLE_BITRATE = 2_200_000
"""Above an E1, the packets' times are not those of a call: the capture was made by a tool."""
COARSE_S = 0.045
"""A clock that moves in such steps would pass for jitter."""
LONGEST_LEAD_S = 120.0
"""From a connection's first packet to its first octets."""
LONGEST_STALL_S = 1.0
"""IAX2's timestamps may be a wall clock's, which leaps at a stall and is then caught up with."""
RATE_BLOCKS, RATE_SAMPLES, USUAL_RATE_WITHIN = 25, 400, 0.02
DOUBLED_SHARE, DOUBLED_SAMPLES = 0.25, 4000


class CapturedBearer:
    def __init__(self, sightings: Sequence[Sighting], spool: Spool, bitrate: int) -> None:
        """The sightings come in the order in which they began."""
        self.sightings = sightings
        self.flow = sightings[0].flow
        self.alignment = next(each.probe.alignment for each in sightings if each.probe.alignment)
        self.formats = {key: form for each in sightings for key, form in each.formats.items()}
        self.first_packet = sightings[0].first_packet
        self.last_packet = max(each.last_packet for each in sightings)
        self.octets = sum(each.octets for each in sightings)
        self.delivered_until_s = math.inf if self.flow.carriage == "TCP" else -math.inf
        self.delivered: set[int] = set()
        """Gaps up to that captured time, and those with these numbers, are the capture's alone."""
        self.shifts: list[tuple[int, float]] = [(0, 0.0)]
        """What is added to the captured times, from each block on."""
        self._octet_s = 8 / bitrate
        self._sure_skip_s = LONGEST_STALL_S if self.flow.carriage == "IAX2" else 0.0
        self._opening: Opening | None = None
        self._tape: Tape[Placed] = Tape(spool)
        self._first: Placed = (0, 0, 0, b"", 0, sightings[0].start_s, self.first_packet, False, 0.0)
        self._last = self._first
        self.timed = True
        """Whether its packets' times can be used. If not, time is counted from its octets."""
        self.tick_s = self.probes_apart_s = 0.0
        """The step of a clock too coarse to use; and the time between two copies of most packets."""
        self.steps: list[ClockStep] = []
        self.skips: list[tuple[float, int, float]] = []
        """Where its timestamps leap: how far in by the count of octets, at which packet, and by how much."""
        self._put_in_order()

    @property
    def start_s(self) -> float:
        first_s = self.captured_start_s
        lead_s = first_s - self.sightings[0].start_s
        return first_s + self.shifts[0][1] - (lead_s if 0 < lead_s < LONGEST_LEAD_S else 0.0)

    @property
    def end_s(self) -> float:
        if not self.timed:
            return self.start_s + self._counted_s
        return max(self.start_s, self.captured_end_s + self.shifts[-1][1])

    @property
    def captured_start_s(self) -> float:
        return self._first[5]

    @property
    def captured_end_s(self) -> float:
        return self._last[5]

    @property
    def opening(self) -> Opening:
        self._opening = self._opening or Opening(self.arrivals())
        return self._opening

    def shift(self, by_s: float, sequence: int = 0) -> None:
        """Moves the times of that block and of all after it."""
        self._opening, at = None, bisect_right(self.shifts, (sequence, math.inf))
        moved = [(sequence, self.shifts[at - 1][1]), *self.shifts[at:]]
        self.shifts[at - (self.shifts[at - 1][0] == sequence) :] = [
            (start, each_s + by_s) for start, each_s in moved
        ]

    def shift_at(self, sequence: int) -> float:
        return self.shifts[bisect_right(self.shifts, (sequence, math.inf)) - 1][1]

    def time_of(self, sample: ClockSample) -> float:
        return sample.time_s + self.shift_at(sample.sequence)

    def arrivals(self) -> Iterator[Arrival]:
        """In logical, octet-aligned order. A block that overtook an earlier one waits for it."""
        realign, shifts = Realigner(self.alignment).feed, iter([*self.shifts, (math.inf, 0.0)])
        shift_s, (next_shift, next_shift_s) = 0.0, next(shifts)
        timed, start_s, counted, skips_s = self.timed, self.start_s, 0, 0.0
        time_s = start_s
        for (
            sequence,
            lost,
            octets_lost,
            octets,
            missing,
            captured_s,
            packet,
            restarts,
            skipped_s,
        ) in self._tape:
            while sequence >= next_shift:
                shift_s, (next_shift, next_shift_s) = next_shift_s, next(shifts)
            if not timed:
                time_s = start_s + counted * self._octet_s + skips_s
            elif captured_s + shift_s > time_s:
                time_s = captured_s + shift_s
            if lost:
                is_missed = captured_s < self.delivered_until_s or sequence - lost in self.delivered
                yield (MissedGap if is_missed else Gap)(sequence - lost, lost, octets_lost, time_s)
            if not timed:
                skips_s += skipped_s * (skipped_s >= self._sure_skip_s)
                time_s = start_s + (counted + octets_lost) * self._octet_s + skips_s
                counted += octets_lost + len(octets) + missing
            if octets:
                own_s = captured_s + shift_s if timed else time_s
                yield CapturedBlock(sequence, realign(octets), time_s, packet, own_s, restarts)
            if missing:
                yield MissedGap(sequence + 1, 0, missing, time_s)

    def _chunks(self) -> Iterator[Chunk]:
        tapes = [each.chunks() for each in self.sightings]
        return merge(*tapes, key=attrgetter("packet")) if tapes[1:] else tapes[0]

    def _placed(self) -> Iterator[Placed]:
        order = order_for(self.flow.carriage, self.formats)
        for chunk in self._chunks():
            yield from order.push(chunk)
        yield from order.flush()

    def _put_in_order(self) -> None:
        append, octet_s = self._tape.append, self._octet_s
        blocks = standstills = counted = 0
        tick_s, skips_s, last_s, is_even = math.inf, 0.0, None, True
        for placed in self._placed():
            _, _, octets_lost, octets, missing, time_s, _, _, skipped_s = self._last = placed
            append(placed, len(octets))
            size, skipped_s = (
                octets_lost + len(octets) + missing,
                skipped_s * (skipped_s >= self._sure_skip_s),
            )
            if skipped_s and len(self.skips) < MAX_STEPS:
                self.skips.append((counted * octet_s + skips_s, placed[6], skipped_s))
            blocks, counted, skips_s = blocks + 1, counted + size, skips_s + skipped_s
            if last_s is None:
                self._first = placed
            else:
                step_s = time_s - last_s
                standstills += not step_s
                tick_s = step_s if 0 < step_s < tick_s else tick_s
                is_even = is_even and -MIN_STEP_S < step_s - size * octet_s < MIN_STEP_S
            last_s = time_s
        self._counted_s = counted * octet_s + skips_s
        span_s = max(each.latest_s for each in self.sightings) - min(
            each.earliest_s for each in self.sightings
        )
        self.timed = 8 * counted < MAX_PLAUSIBLE_BITRATE * span_s
        if self.timed and COARSE_S < tick_s < math.inf and 2 * standstills > blocks:
            self.timed, self.tick_s = False, tick_s
        if self.timed and sum(each.packets for each in self.sightings) > (1 + DOUBLED_SHARE) * blocks:
            self.probes_apart_s = self._time_between_copies()
        if self.timed and not is_even:
            self.steps = find_steps(self._samples(self._measured_octet_s()), self.probes_apart_s)

    def _time_between_copies(self) -> float:
        firsts: dict[tuple[int, bytes], float] = {}
        lags_s = []
        for chunk in islice(self._chunks(), DOUBLED_SAMPLES):
            if (key := (chunk.position, chunk.octets)) in firsts:
                lags_s.append(abs(chunk.time_s - firsts[key]))
            firsts.setdefault(key, chunk.time_s)
        lag_s = median(lags_s) if len(lags_s) > DOUBLED_SHARE * len(firsts) else 0.0
        return lag_s if lag_s >= MIN_STEP_S else 0.0

    def _samples(self, octet_s: float) -> Iterator[ClockSample]:
        counted = 0
        for sequence, _, octets_lost, octets, missing, time_s, packet, restarts, skipped_s in self._tape:
            counted += octets_lost + len(octets) + missing
            yield ClockSample(
                sequence, packet, time_s, time_s - counted * octet_s, math.inf if restarts else skipped_s
            )

    def _measured_octet_s(self) -> float:
        """The bearer may have another rate than the one that was expected."""
        marks = islice(self._samples(self._octet_s), 0, RATE_BLOCKS * RATE_SAMPLES, RATE_BLOCKS)
        ratios = [
            (after.time_s - before.time_s) / line_s
            for before, after in pairwise(marks)
            if (line_s := after.time_s - after.delay_s - before.time_s + before.delay_s) > 0
        ]
        ratio = median(ratios) if len(ratios) > 2 else 1.0
        return self._octet_s * (ratio if ratio > 0 and abs(ratio - 1) > USUAL_RATE_WITHIN else 1)
