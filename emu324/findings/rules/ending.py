"""Calls that ended without being hung up, and recordings that merely stop."""

import math
from collections.abc import Iterator, Sequence

from emu324.findings.blame import STALLING
from emu324.findings.evidence.side import Side
from emu324.findings.rules.bearer import DEAD_S
from emu324.findings.rules.commands import ANSWER_DUE_S
from emu324.findings.rules.verdicts import Circumstances, Verdict, hang_up_s, lasting


def ending(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    framed = [
        side
        for side in sides
        if side.line.framed_from is not None and side.control.frame_types | set(side.monitor.channels)
    ]
    if (end_s := hang_up_s(sides)) != math.inf:
        for side in framed:
            if not _heard_hang_up(side) and _silent_s(side, end_s) >= 2 * DEAD_S:
                yield _stopped(side, end_s, circumstances)
        return
    if not framed:
        return
    first, end_s = min(framed, key=lambda side: side.line.framed_until.at_s), circumstances.end_s(sides)
    if _silent_s(first, end_s) >= DEAD_S:
        if first.peer is not None or circumstances.released:
            yield _stopped(first, end_s, circumstances)
    elif circumstances.released and first.peer is not None and all(map(_ended_in_our_hearing, sides)):
        text = (
            f"The call ended without an endSessionCommand from either end, {first.name}'s H.223 stopping "
            "first, so it was cut off and not hung up"
        )
        yield Verdict("no-hang-up", "warning", first.stream, first.line.framed_until, text)


def _heard_hang_up(side: Side) -> bool:
    theirs = [] if side.peer is None else side.peer.control.named("endSessionCommand")
    return bool(side.control.named("endSessionCommand")) or any(said.command.answered for said in theirs)


def _silent_s(side: Side, end_s: float) -> float:
    return side.lapses.outside_s(STALLING, side.line.framed_until.at_s, end_s)


def _ended_in_our_hearing(side: Side) -> bool:
    return side.line.ended_cleanly and not side.control.lacks_last


def _is_missed(side: Side, end_s: float) -> bool:
    """Whether its peer had no answer to the next command that it sent, and kept repeating that."""
    stop_s, commands = side.line.last.at_s, [] if side.peer is None else side.peer.control.commands
    later = [each for each in commands if each.last_s > stop_s and not each.answered]
    if len(later) != 1 or ("endSessionCommand" in later[0].names and end_s - stop_s < ANSWER_DUE_S):
        # Ends that are sound often leave without acknowledging a hang-up.
        return False
    return later[0].last_s - max(later[0].first.at_s, stop_s) >= DEAD_S


def _stopped(side: Side, end_s: float, circumstances: Circumstances) -> Verdict:
    line = side.line
    last, before = line.framed_until, f"{lasting(end_s - line.framed_until.at_s)} before the end"
    # One direction of a recording may be cut short. Filler shows more, and so do signalling and a live call.
    recorded_s = max(line.last.at_s, circumstances.signalled_s.get(side.stream, 0.0))
    is_witnessed = (
        circumstances.held_s is not None or recorded_s - last.at_s >= DEAD_S or _is_missed(side, end_s)
    )
    if is_witnessed and not side.control.lacks_last:
        text = (
            f"{side.name}'s H.223 stopped {before} without an endSessionCommand, so it or its line failed, "
            "or it dropped the call without hanging up"
        )
        return Verdict("no-hang-up", "warning", side.stream, last, text)
    text = (
        f"{side.name}'s H.223 stops {before}, and the recording does not show whether it or the capture did"
    )
    return Verdict("partial-capture", "note", side.stream, last, text)


RULES = (ending,)
