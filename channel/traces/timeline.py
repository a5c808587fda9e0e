"""Puts a call on one clock that can be trusted, and lists what was wrong with the capture's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from channel.traces.bearers import Bearer
from channel.traces.clock import STRAY_BLOCKS, Step, Witness, attribute, is_shared
from channel.traces.flows import CapturedBlock
from channel.traces.legs import Call
from channel.traces.signalling.dialogs import Dialog, Signal

OddityKind = Literal["step", "wild", "offset", "coarse", "doubled", "pause"]


class Oddity(NamedTuple):
    """Something about a stream's times that the line did not cause."""

    kind: OddityKind
    from_s: float
    to_s: float
    packet: int
    size_s: float


def set_clocks(call: Call) -> dict[Bearer, float]:
    """Shifts the call's bearers. Returns by how much each was ahead of the other direction, if it was."""
    bearers = call.bearers
    holds = [hold for dialog in call.dialogs for hold in dialog.holds()]
    for bearer in bearers:
        for step in bearer.steps:
            is_held = any(
                start.packet < step.after.packet
                and (end is None or step.before.packet < end.packet)
                and step.size_s < 2 * ((end.time_s if end else math.inf) - start.time_s) + 1
                for start, end in holds
            )
            step.kind = "pause" if step.kind == "line" and step.size_s > 0 and is_held else step.kind
    for bearer in bearers:
        others = [each for each in bearers if each is not bearer]
        witnesses = [
            Witness(each.steps, each.first_packet, each.last_packet, each.captured_end_s) for each in others
        ]
        for step in bearer.steps:
            step.kind = (
                attribute(step, bearer.captured_end_s, witnesses) if step.kind == "line" else step.kind
            )
    moved: dict[Bearer, list[Step]] = {bearer: [] for bearer in bearers}
    for bearer in bearers:
        for step in (each for each in bearer.steps if each.kind in ("clock", "wild")):
            bearer.shift(-step.size_s, step.after.sequence)
            _spread(step, bearer, moved)
    ahead_s = {}
    for leg in call.legs:
        there, back = leg.a_to_b, leg.b_to_a
        if there and back and (late_s := there.opening.lateness_s(back.opening)):
            ahead = back if late_s > 0 else there
            ahead.shift(-abs(late_s))
            ahead_s[ahead] = abs(late_s)
    return ahead_s


def _spread(step: Step, bearer: Bearer, moved: dict[Bearer, list[Step]]) -> None:
    """A step holds for the streams that start after it too, unless it only ends a wild start."""
    if step.kind != "clock":
        return
    others = [each for each in moved if each is not bearer]
    is_alone = not any(is_shared(step, other) for each in others for other in each.steps)
    if is_alone and step.blocks_before <= STRAY_BLOCKS:
        step.kind = "wild"
        bearer.shift(step.size_s)
        return
    for later in (each for each in others if each.first_packet > step.before.packet):
        if not any(is_shared(step, other) for other in moved[later]):
            moved[later].append(step)
            later.shift(-step.size_s)


def oddities(bearer: Bearer, ahead_s: float) -> Iterator[Oddity]:
    wholes: dict[OddityKind, float] = {
        "offset": ahead_s,
        "coarse": bearer.tick_s,
        "doubled": bearer.probes_apart_s,
    }
    for kind, size_s in wholes.items():
        if size_s and (bearer.timed or kind == "coarse"):
            yield Oddity(kind, bearer.start_s, bearer.start_s, bearer.first_packet, size_s)
    for after_s, packet, size_s in () if bearer.timed else bearer.skips:
        yield Oddity("pause", bearer.start_s + after_s, bearer.start_s + after_s + size_s, packet, size_s)
    is_returning = False
    for step in bearer.steps:
        before_s, after_s = sorted((bearer.time_of(step.before), bearer.time_of(step.after)))
        if step.kind == "pause" or (step.kind == "clock" and not bearer.probes_apart_s):
            yield Oddity(
                "step" if step.kind == "clock" else "pause", before_s, after_s, step.after.packet, step.size_s
            )
        elif step.kind == "wild" and not bearer.probes_apart_s:
            is_stray = (
                step.blocks_before <= STRAY_BLOCKS
                and not is_returning
                and not any(
                    other.kind == "wild" and other.size_s == -step.size_s for other in bearer.steps[:2]
                )
            )
            if not is_returning:
                sample, size_s = (step.before, -step.size_s) if is_stray else (step.after, step.size_s)
                yield Oddity("wild", before_s, after_s, sample.packet, size_s)
            is_returning = not (is_returning or is_stray)


def dated(dialog: Dialog, call: Call, *, is_same_a: bool) -> Dialog:
    """A copy that has the call's A, and the clock of its bearers."""
    signals = [replace(signal, from_a=signal.from_a == is_same_a) for signal in dialog.signals]
    for from_a in (True, False):
        sent = [bearer for leg in call.legs if (bearer := leg.a_to_b if from_a else leg.b_to_a)]
        if bearers := sent or call.bearers:
            _date([each for each in signals if each.from_a == from_a], bearers[0])
    later_s = math.inf
    for signal in reversed(signals):
        later_s = signal.time_s = max(0.0, min(signal.time_s, later_s))
    return replace(dialog, signals=signals)


def _date(signals: list[Signal], bearer: Bearer) -> None:
    """Each moves as the bearer's blocks around it in the file did, and stays between them."""
    blocks = (each for each in bearer.arrivals() if isinstance(each, CapturedBlock))
    before, after = None, None
    for signal in signals:
        if signal.packet < bearer.first_packet:
            signal.time_s = min(signal.time_s + bearer.shifts[0][1], bearer.start_s)
        elif signal.packet > bearer.last_packet:
            signal.time_s = max(signal.time_s + bearer.shifts[-1][1], bearer.end_s)
        else:
            while (after is None or after.packet < signal.packet) and (block := next(blocks, None)):
                before, after = after, block
            if after is not None:
                earliest_s = bearer.start_s if before is None else before.time_s
                signal.time_s = min(
                    max(earliest_s, signal.time_s + bearer.shift_at(after.sequence)), after.time_s
                )
