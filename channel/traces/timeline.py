"""Puts a call on one clock that can be trusted, and lists what was wrong with the capture's."""

import math
from collections.abc import Iterator
from dataclasses import replace

from channel.traces.bearers import CapturedBearer
from channel.traces.clock import LONE_STEP_S, STRAY_BLOCKS, ClockStep, SiblingStream, attribute, is_shared
from channel.traces.flows import CapturedBlock
from channel.traces.legs import CapturedCall
from channel.traces.signalling.dialogs import CapturedDialog, Hold, Signal
from channel.traces.trace import Oddity


def set_clocks(call: CapturedCall) -> dict[CapturedBearer, float]:
    """Shifts the call's bearers. Returns by how much each was ahead of the other direction, if it was."""
    _explain_steps(call)
    _undo_steps(call.bearers)
    ahead_s = {}
    for leg in call.legs:
        there, back = leg.a_to_b, leg.b_to_a
        if there and back and (late_s := there.opening.lateness_s(back.opening)):
            ahead = back if late_s > 0 else there
            ahead.shift(-abs(late_s))
            ahead_s[ahead] = abs(late_s)
    return ahead_s


def _explain_steps(call: CapturedCall) -> None:
    """Those that their own stream could not: by the signalling, and then by the other streams."""
    holds = [hold for dialog in call.dialogs for hold in dialog.holds()]
    unexplained = [(bearer, step) for bearer in call.bearers for step in bearer.steps if step.kind == "line"]
    for _, step in unexplained:
        if any(_is_held(step, hold) for hold in holds):
            step.kind = "pause"
    for bearer, step in unexplained:
        if step.kind == "line":
            others = (each for each in call.bearers if each is not bearer)
            witnesses = [
                SiblingStream(each.steps, each.first_packet, each.last_packet, each.captured_end_s)
                for each in others
            ]
            step.kind = attribute(step, bearer.captured_end_s, witnesses)


def _is_held(step: ClockStep, hold: Hold) -> bool:
    start, end = hold
    if step.size_s < 0 or step.after.packet < start.packet:
        return False
    return end is None or (
        step.before.packet < end.packet and step.size_s < end.time_s - start.time_s + LONE_STEP_S
    )


def _undo_steps(bearers: list[CapturedBearer]) -> None:
    inherited: dict[CapturedBearer, list[ClockStep]] = {bearer: [] for bearer in bearers}
    for bearer in bearers:
        others = [each for each in bearers if each is not bearer]
        for step in bearer.steps:
            if step.kind in ("clock", "wild", "return"):
                bearer.shift(-step.size_s, step.after.sequence)
            if step.kind != "clock":
                continue
            is_alone = not any(is_shared(step, theirs) for each in others for theirs in each.steps)
            if is_alone and step.blocks_before <= STRAY_BLOCKS:
                step.kind = "stray"
                bearer.shift(step.size_s)
                continue
            # A stream that starts after a step is wholly on the stepped clock.
            for later in (each for each in others if each.first_packet > step.before.packet):
                if not any(is_shared(step, known) for known in inherited[later]):
                    inherited[later].append(step)
                    later.shift(-step.size_s)


def oddities(bearer: CapturedBearer, ahead_s: float) -> Iterator[Oddity]:
    start_s = bearer.start_s
    if not bearer.timed:
        if bearer.tick_s:
            yield Oddity("coarse", start_s, start_s, bearer.first_packet, bearer.tick_s)
        for after_s, packet, size_s in bearer.skips:
            yield Oddity("pause", start_s + after_s, start_s + after_s + size_s, packet, size_s)
        return
    if ahead_s:
        yield Oddity("offset", start_s, start_s, bearer.first_packet, ahead_s)
    if bearer.probes_apart_s:
        yield Oddity("doubled", start_s, start_s, bearer.first_packet, bearer.probes_apart_s)
    for step in bearer.steps:
        from_s, to_s = sorted((bearer.time_of(step.before), bearer.time_of(step.after)))
        if step.kind == "pause":
            yield Oddity("pause", from_s, to_s, step.after.packet, step.size_s)
        elif bearer.probes_apart_s:
            # Its steps are only from one probe's copies to the other's.
            continue
        elif step.kind in ("clock", "wild"):
            yield Oddity(
                "step" if step.kind == "clock" else "wild", from_s, to_s, step.after.packet, step.size_s
            )
        elif step.kind == "stray":
            yield Oddity("wild", from_s, to_s, step.before.packet, -step.size_s)


def dated(dialog: CapturedDialog, call: CapturedCall, *, is_same_a: bool) -> CapturedDialog:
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


def _date(signals: list[Signal], bearer: CapturedBearer) -> None:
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
