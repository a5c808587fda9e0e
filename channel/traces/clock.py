"""Finds where a stream's delay steps, and says whether the capture's clock did that.

A bearer keeps time by its octets, so a block's delay is its captured time less the time that the octets
before it take. Jitter raises the delay until the packets have caught up. A step stays.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Literal, NamedTuple

MIN_STEP_S = 0.04
"""Below any jitter that is reported."""
MAX_DISORDER_S = 0.02
"""Times in a file run back by microseconds where several queues or processors stamp the packets."""
LOOK_AHEAD, LOOK_BACK = 250, 50
"""In blocks. A real line has taken 2.5 s to catch up."""
SHARED_STEP_S = 0.07
"""Two senders that are held up together may well stay a few blocks behind."""
LONE_STEP_S = 1.0
"""A smaller step in only one direction may well be a change of route."""
STRAY_BLOCKS = 3
"""So few before a step are themselves what is wrong."""
MAX_STEPS = 2000

StepKind = Literal["clock", "wild", "return", "stray", "pause", "line"]
"""The capture's clock: for good, into a few wild times, back from them, or away from wild first ones.
Then the sender's silence; and none of those."""


class ClockSample(NamedTuple):
    sequence: int
    packet: int
    time_s: float
    delay_s: float
    skipped_s: float
    """How much further the sender's own timestamp has moved than its octets; infinite if it is a new one."""


@dataclass(slots=True)
class ClockStep:
    before: ClockSample
    after: ClockSample
    size_s: float
    kind: StepKind
    blocks_before: int


def find_steps(samples: Iterable[ClockSample], probes_apart_s: float = 0.0) -> list[ClockStep]:
    """What one stream shows by itself. Where two probes saw it, their clocks are `probes_apart_s` apart."""
    steps: list[ClockStep] = []
    recent_s: deque[float] = deque(maxlen=LOOK_BACK)
    level_s, before = 0.0, None
    for count, ahead in enumerate(_windows(samples)):
        sample = ahead[0]
        if before is not None and abs(jump_s := sample.delay_s - before.delay_s) >= MIN_STEP_S:
            step, last = ClockStep(before, sample, jump_s, "line", count), steps[-1] if steps else None
            if last is not None and _returns(last, step):
                last.kind, step.kind, step.size_s = "wild", "return", -last.size_s
            elif _runs_back(before, sample) or (probes_apart_s and _is_about(abs(jump_s), probes_apart_s)):
                step.kind = "clock"
            else:
                step.size_s = _lasting_s(ahead, min(recent_s) + level_s, jump_s)
            if step.kind == "line" and sample.skipped_s >= step.size_s / 2 > 0:
                step.kind = "pause"
            if step.size_s and len(steps) < MAX_STEPS:
                steps.append(step)
                level_s += step.size_s
        recent_s.append(sample.delay_s - level_s)
        before = sample
    return steps


def _windows(samples: Iterable[ClockSample]) -> Iterator[deque[ClockSample]]:
    """Each sample with those after it."""
    coming = iter(samples)
    ahead = deque(islice(coming, LOOK_AHEAD))
    while ahead:
        yield ahead
        ahead.popleft()
        ahead.extend(islice(coming, 1))


def _runs_back(before: ClockSample, after: ClockSample) -> bool:
    """A packet that was overtaken comes later in the file too, so this is the clock's doing alone."""
    return after.packet > before.packet and after.time_s < before.time_s - MAX_DISORDER_S


def _is_about(one_s: float, other_s: float) -> bool:
    """Jitter blurs a large step, and cannot be allowed as much in a small one."""
    return abs(one_s - other_s) <= min(0.5, max(0.015, abs(other_s) / 4))


def _returns(last: ClockStep, step: ClockStep) -> bool:
    """Whether the step undoes the last, and one of the two is surely the clock's."""
    is_soon = last.kind == "clock" and step.blocks_before - last.blocks_before <= LOOK_AHEAD
    is_back = last.kind in ("clock", "line") and _runs_back(step.before, step.after)
    return (is_soon or is_back) and _is_about(step.size_s, -last.size_s)


def _lasting_s(ahead: deque[ClockSample], floor_s: float, jump_s: float) -> float:
    """How far the least delay moves at this jump, up to the clock's next fault; 0 if it does not."""
    least_s, needed_s = ahead[0].delay_s, max(MIN_STEP_S, abs(jump_s) / 2)
    for before, after in pairwise(ahead):
        if _runs_back(before, after) or (jump_s > 0 and least_s - floor_s < needed_s):
            break
        least_s = min(least_s, after.delay_s)
    moved_s = least_s - floor_s
    return moved_s if abs(moved_s) >= needed_s and moved_s * jump_s > 0 else 0.0


class SiblingStream(NamedTuple):
    """Another stream of the same call."""

    steps: Sequence[ClockStep]
    first_packet: int
    last_packet: int
    end_s: float
    """By the capture's clock."""


def attribute(step: ClockStep, end_s: float, witnesses: Sequence[SiblingStream]) -> StepKind:
    """For a step that its own stream, which ends at `end_s`, could not explain."""
    running = [each for each in witnesses if each.first_packet < step.after.packet < each.last_packet]
    shared = [other for each in witnesses for other in each.steps if is_shared(step, other)]
    if any(
        each.end_s < step.after.time_s - MAX_DISORDER_S
        for each in running
        if each.last_packet - step.after.packet <= STRAY_BLOCKS
    ):
        return "clock"
    if any(other.kind == "pause" for other in shared):
        return "pause"
    if (shared or not running) and abs(step.size_s) >= SHARED_STEP_S:
        return "clock"
    if abs(step.size_s) < LONE_STEP_S:
        return "line"
    # Each direction may have a probe of its own. The two end together, unless one's clock has stepped.
    apart_s = end_s - running[0].end_s
    is_stray = step.blocks_before <= STRAY_BLOCKS
    return "clock" if step.size_s < 0 or is_stray or abs(apart_s - step.size_s) < abs(apart_s) else "line"


def is_shared(step: ClockStep, other: ClockStep) -> bool:
    is_together = step.before.packet < other.after.packet and other.before.packet < step.after.packet
    is_near = abs(step.after.time_s - other.after.time_s) < LONE_STEP_S / 2
    return (is_together or is_near) and _is_about(step.size_s, other.size_s)
