"""Commands and requests that were repeated, refused or never answered."""

import math
from collections.abc import Iterator, Sequence

from emu324.findings.blame import STALLING
from emu324.findings.evidence.control import CROSSING_S, Command, Said
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import (
    Circumstances,
    Verdict,
    counted,
    facing,
    hang_up_s,
    lasting,
    listed,
    opposite_stream,
    times,
)
from emu324.stored.finding import Severity
from h223.control.descriptions import read_channel

MIN_SENDS = 3
"""A sender whose timer is shorter than the round trip repeats every command a few times."""
REPEATING_S = 2.0
ANSWER_DUE_S = 5.0
"""A real handset has been seen to take four seconds, as its answers queue behind its own commands."""
NOTABLE_WAIT_S = 0.75

_NEED_ANSWERS = (
    "terminalCapabilitySet",
    "masterSlaveDetermination",
    "openLogicalChannel",
    "multiplexEntrySend",
    "closeLogicalChannel",
    "requestChannelClose",
    "requestMultiplexEntry",
    "requestMode",
    "roundTripDelayRequest",
)
_INCOMPREHENSION = ("functionNotSupported", "functionNotUnderstood")
_ESSENTIAL = ("terminalCapabilitySet", "masterSlaveDetermination", "openLogicalChannel", "multiplexEntrySend")


def answer_to(request: Said, side: Side) -> Said | None:
    """The peer's answer to a request of this side's."""
    names = [request.name + "Ack", request.name + "Reject"]
    names += [request.name.replace("Request", "Response")] * ("Request" in request.name)
    answers = [] if side.peer is None else _on_channel(side.peer.control.named(*names), request)
    # Each direction is captured on its own, so an answer may be dated a little before its request.
    later = next((each for each in answers if each.moment.at_s > request.moment.at_s - CROSSING_S), None)
    # If what we heard was only a repeat, the answer is long before it, and no earlier request claims it.
    earlier_requests = _on_channel(side.control.named(request.name), request).index(request)
    return later or (answers[-1] if len(answers) > earlier_requests else None)


def _on_channel(messages: list[Said], request: Said) -> list[Said]:
    return [each for each in messages if each.body.get("channel") == request.body.get("channel")]


def _content(command: Command) -> str:
    return listed(list(dict.fromkeys(command.names))) or "part of a message"


def _stuck_command(side: Side, end_s: float) -> Command | None:
    """A sender moves on once it is answered, so an answer that the capture missed does no harm here."""
    commands = [*side.control.commands, *filter(None, [side.control.latest])]
    commands = [each for each in commands if "endSessionCommand" not in each.names]
    moved_on_s = max((each.first.at_s for each in commands), default=0.0)
    waiting = (each for each in commands if each.answered is None and each.last_s >= moved_on_s)
    return next((each for each in waiting if _has_waited_in_vain(each, side, end_s)), None)


def _has_waited_in_vain(command: Command, side: Side, end_s: float) -> bool:
    sent_s, peer = command.first.at_s, side.peer
    repeated_s = _working_s(side, sent_s, command.last_s) if command.sends >= MIN_SENDS else 0.0
    next_due_s = command.last_s + 2 * command.longest_pause_s
    if peer is None:
        return repeated_s >= ANSWER_DUE_S and next_due_s >= end_s
    if repeated_s >= REPEATING_S:
        # One that stops repeating has given up, or else has had an answer that we did not hear.
        is_repeating = next_due_s >= min(end_s, side.line.last.at_s)
        return is_repeating or peer.was_heard(sent_s, min(next_due_s, peer.line.last.at_s))
    return (
        not peer.control.frame_types
        and peer.was_heard(sent_s, due_s := sent_s + ANSWER_DUE_S)
        and due_s <= end_s
    )


def _working_s(side: Side, from_s: float, to_s: float) -> float:
    """How much of that time both directions were running."""
    return min(each.lapses.outside_s(STALLING, from_s, to_s) for each in (side, side.peer or side))


def unanswered(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    end_s = min(circumstances.end_s(sides), hang_up_s(sides))
    stuck = {side: _stuck_command(side, end_s) for side in sides}
    for side, command in stuck.items():
        if command is not None:
            harmed = side.peer is not None and side.peer.lapses.hide(command.first.at_s)
            repeated_s = command.last_s - command.first.at_s
            how_often = f" {times(command.sends)} in {lasting(repeated_s)}" * (command.sends > 1)
            text = (
                f"{side.name} sent {_content(command)}{how_often} and {side.other} never acknowledged it, so "
                f"{side.other} cannot hear or read {side.name}{', or the line ruined its answers' * harmed}"
            )
            yield Verdict("unanswered-command", "error", opposite_stream(side), command.first, text)
    for side, peer in facing(sides):
        if stuck[side] or stuck[peer]:
            continue
        excuses = [said.moment.at_s for said in peer.control.named(*_INCOMPREHENSION)]
        for request in side.control.named(*_NEED_ANSWERS):
            if (received := request.command.answered) is None or answer_to(request, side):
                continue
            asked_s = request.moment.at_s
            # The first copy of the request may have been missed, and the answer with it.
            unheard_s = peer.unheard_from_s(
                asked_s - ANSWER_DUE_S * side.lapses.hide(asked_s - ANSWER_DUE_S, asked_s)
            )
            waited_s = _working_s(side, received.at_s, min(end_s, peer.line.framed_until.at_s, unheard_s))
            is_drowned = asked_s > peer.control.last_command_s and peer.lapses.touch(("line",), asked_s)
            if waited_s >= ANSWER_DUE_S and max(excuses, default=-1.0) < asked_s and not is_drowned:
                text = (
                    f"{peer.name} received {side.name}'s {_request(request)} and had not answered it "
                    f"{lasting(waited_s)} later"
                )
                severity: Severity = "error" if request.name in _ESSENTIAL else "warning"
                yield Verdict("unanswered-command", severity, peer.stream, request.moment, text)


def repeated(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side, peer in facing(sides):
        answered = [
            (each, each.answered.at_s) for each in side.control.commands if each.answered and each.sends > 1
        ]
        last = side.control.latest
        if (
            last
            and "endSessionCommand" in last.names
            and last.last_s - last.first.at_s >= REPEATING_S
            and not last.answered
        ):
            text = (
                f"{side.name} sent its endSessionCommand {times(last.sends)}, and {peer.name} left without "
                "acknowledging it"
            )
            yield Verdict("repeated-command", "note", peer.stream, last.first, text)
        if not answered:
            continue
        command, answer_s = max(answered, key=lambda pair: pair[0].last_s - pair[1])
        if _working_s(side, answer_s, command.last_s) >= REPEATING_S:
            text = (
                f"{side.name} went on repeating {_content(command)} for {lasting(command.last_s - answer_s)} "
                f"after {peer.name} had acknowledged it, so it does not get or accept {peer.name}'s "
                "acknowledgements"
            )
            yield Verdict("repeated-command", "warning", side.stream, command.first, text)
        # Repeats to a peer that has not begun are how a call starts.
        begun_s = peer.line.framed_from.at_s if peer.line.framed_from else 0.0
        waits = [(each, _wait_s(side, each, answer_s, begun_s)) for each, answer_s in answered]
        command, wait_s = max(waits, key=lambda pair: pair[1])
        if wait_s >= NOTABLE_WAIT_S:
            repeats = sum(each.sends - 1 for each, _ in waits)
            text = (
                f"{peer.name} or the line took up to {lasting(wait_s)} to acknowledge a command, so "
                f"{side.name} sent {counted(repeats, 'repeat')} and its next messages had to wait"
            )
            yield Verdict(
                "repeated-command",
                "warning" if wait_s >= REPEATING_S else "note",
                peer.stream,
                command.first,
                text,
            )


def _wait_s(side: Side, command: Command, answer_s: float, begun_s: float) -> float:
    """A sender repeats for as long as it waits, so an answer long after that is not the one that it had."""
    is_sure = side.control.heard_start and side.peer and side.peer.was_heard(command.first.at_s, answer_s)
    until_s = answer_s if is_sure else command.last_s
    return _working_s(side, max(command.first.at_s, begun_s), min(answer_s, until_s))


def _request(said: Said) -> str:
    channel = read_channel(said.body) if said.name == "openLogicalChannel" else None
    return f"{said.name} for {channel.codec} on channel {channel.number}" if channel else said.name


def _cause(answer: Said) -> str:
    causes = (each["cause"][0] for each in answer.body.get("rejections", [answer.body]) if "cause" in each)
    return next(causes, None) or "no known cause"


def refusals(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side in sides:
        for said in side.control.said:
            if said.name.endswith("Reject"):
                yield _rejection(side, said)
            elif said.name in _INCOMPREHENSION:
                text = (
                    f"{side.name} answered a message of {side.other}'s with {said.name}, so it did not act "
                    "on it"
                )
                yield Verdict("message-not-understood", "warning", side.stream, said.moment, text)
            elif said.name.endswith("Release"):
                text = f"{side.name} sent {said.name}, so it had given up waiting for {side.other}'s answer"
                yield Verdict("unanswered-command", "warning", opposite_stream(side), said.moment, text)
        if bad := side.control.unreadable:
            text = (
                f"{side.name} sent {counted(bad.count, 'message')} with a good CRC that we cannot read as "
                f"H.245, and {side.other} may not either"
            )
            yield Verdict("unreadable-message", "warning", side.stream, bad.first, text)


def _rejection(side: Side, answer: Said) -> Verdict:
    name, cause, peer = answer.name.removesuffix("Reject"), _cause(answer), side.peer
    asked = [] if peer is None else peer.control.named(name)
    asked = [
        each
        for each in asked
        if each.body.get("channel") == answer.body.get("channel")
        and each.moment.at_s <= answer.moment.at_s + CROSSING_S
    ]
    text = f"{side.name} refused {side.other}'s {_request(asked[-1]) if asked else name} with {cause}"
    if name == "masterSlaveDetermination":
        return Verdict(
            "role-conflict", "note", side.stream, answer.moment, f"{text}, so the roles had to be drawn again"
        )
    channel = read_channel(asked[-1].body) if asked and name == "openLogicalChannel" else None
    if channel is not None and peer is not None:
        is_made_good = any(
            log.channel.media == channel.media
            and (not log.channel.inferred or peer.unheard_from_s(answer.moment.at_s) != math.inf)
            and (log.closed is None or log.sdus)
            for log in peer.channels
        )
    else:
        is_made_good = any(each.moment.at_s > answer.moment.at_s for each in side.control.named(f"{name}Ack"))
    kind = "channel-conflict" if cause == "masterSlaveConflict" else "request-rejected"
    if is_made_good:
        return Verdict(kind, "note", side.stream, answer.moment, f"{text}, and another took its place")
    if kind == "channel-conflict" and peer is None:
        return Verdict(kind, "note", side.stream, answer.moment, f"{text}, as a master does to keep its own")
    is_data = channel is not None and channel.media == "data"
    if name not in _ESSENTIAL or peer is None or is_data or side.control.has_holes or peer.control.has_holes:
        return Verdict(kind, "warning", side.stream, answer.moment, text)
    return Verdict(kind, "error", side.stream, answer.moment, f"{text}, and none took its place")


RULES = (unanswered, repeated, refusals)
