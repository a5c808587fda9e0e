"""Set-up: where it stalled, where it spent its time, and what the two ends could not agree on."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from emu324.findings.blame import STALLING
from emu324.findings.evidence.control import Said
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.commands import MIN_SENDS, answer_to
from emu324.findings.rules.verdicts import (
    MEDIA_WORDS,
    Circumstances,
    Verdict,
    facing,
    hang_up_s,
    heard_from_start,
    lasting,
    listed,
    opposite_stream,
)
from h223.channels import AUDIO_CODECS, VIDEO_CODECS, Media

SLOW_SETUP_S = 5.0
STALL_S = 3.0
"""A recording that ends sooner than this after the last step may just have been stopped."""
LATE_CHANNEL_S = 1.0
"""A channel requested this long after its sender's media began is no part of set-up."""

_REQUESTS = ("openLogicalChannel", "multiplexEntrySend")
_CODECS: dict[Media, tuple[str, ...]] = {"audio": AUDIO_CODECS, "video": VIDEO_CODECS}
_AGREEMENTS = ("terminalCapabilitySetAck", "masterSlaveDeterminationAck")


def _progress(sides: Sequence[Side]) -> list[tuple[Moment, Side]]:
    steps = [
        (said.moment, side)
        for side in sides
        for said in side.control.said
        if said.name != "endSessionCommand"
    ]
    steps += [(side.line.framed_from, side) for side in sides if side.line.framed_from is not None]
    return sorted(steps, key=lambda step: step[0].at_s)


def _setup_answers(side: Side) -> list[Said | None]:
    media_s = min((log.first.at_s for log in side.channels if log.first is not None), default=float("inf"))
    requests = [
        said for said in side.control.named(*_REQUESTS) if said.moment.at_s < media_s + LATE_CHANNEL_S
    ]
    return [answer_to(request, side) for request in requests or side.control.named(*_REQUESTS)[:1]]


def slow_setup(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    pairs, steps = facing(sides), _progress(sides)
    answers = [answer for side, _ in pairs for answer in _setup_answers(side) if answer is not None]
    if not answers or not all(side.control.heard_start and side.line.framed_from for side in sides):
        return
    start_s = steps[0][0].at_s if circumstances.held_s is None else 0.0
    end = max((answer.moment for answer in answers), key=lambda moment: moment.at_s)
    if min(side.lapses.outside_s(STALLING, start_s, end.at_s) for side in sides) <= SLOW_SETUP_S:
        return
    waited_s = dict.fromkeys(sides, 0.0)
    for (before, _), (moment, sender) in pairwise([(Moment(start_s), sides[0]), *steps]):
        waited_s[sender] += max(0.0, min(moment.at_s, end.at_s) - before.at_s)
    slow = max(sides, key=waited_s.__getitem__)
    framed_s = max(side.line.framed_from.at_s for side in sides if side.line.framed_from)
    agreements = (
        said.moment.at_s for side in sides for name in _AGREEMENTS for said in side.control.named(name)[:1]
    )
    agreed_s = min(max([framed_s, *agreements]), end.at_s)
    yield Verdict(
        "slow-setup",
        "warning",
        slow.stream,
        end,
        f"Set-up took {end.at_s - start_s:.1f} s, {waited_s[slow]:.1f} s of it waiting for {slow.name} or "
        f"its line: {framed_s - start_s:.1f} s until both ends sent H.223, {agreed_s - framed_s:.1f} s to "
        f"agree capabilities and roles, and {end.at_s - agreed_s:.1f} s to open the channels",
    )


def _what_is_lacking(side: Side, peer: Side) -> Iterator[tuple[str, str] | None]:
    """For each step in turn: None if this side has done its part, or else the step and the omission."""
    said = side.control.named

    def unless(is_done: object, step: str, omission: str) -> tuple[str, str] | None:
        return None if is_done else (step, omission)

    yield unless(side.line.framed_from, "level detection", "no H.223 came from {}")
    yield unless(
        side.control.frame_types,
        "the capability exchange",
        "{} sent only idle stuffing, and not one H.245 message",
    )
    yield unless(said("terminalCapabilitySet"), "the capability exchange", "{} never sent its capabilities")
    yield unless(
        said(_AGREEMENTS[0]), "the capability exchange", f"{{}} never accepted {peer.name}'s capabilities"
    )
    yield unless(said(_AGREEMENTS[1]), "master-slave determination", "{} never confirmed the roles")
    yield unless(
        said("openLogicalChannelAck") or not peer.control.named("openLogicalChannel"),
        "channel opening",
        f"{{}} granted none of {peer.name}'s channels",
    )
    yield unless(
        said("multiplexEntrySendAck") or not peer.control.named("multiplexEntrySend"),
        "the multiplex table",
        f"{{}} never accepted {peer.name}'s table",
    )
    yield unless(
        said("openLogicalChannel") or peer.control.named("openLogicalChannel"),
        "channel opening",
        "neither end asked for a channel",
    )


def _is_held_up(side: Side) -> bool:
    command = next((each for each in side.control.commands if each.answered is None), None)
    return command is not None and command.sends >= MIN_SENDS


def stalled_setup(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    pairs, steps = facing(sides), _progress(sides)
    has_media = any(log.first is not None for side in sides for log in side.channels)
    if not pairs or (has_media and not circumstances.setup_failed):
        return
    moment = steps[-1][0] if steps else Moment(0.0)
    ending = "" if has_media else ", so the call never had sound or pictures"
    waited_s = min(circumstances.end_s(sides), hang_up_s(sides)) - moment.at_s
    # An end that gives up at once has not been kept waiting, whatever its peer had yet to send.
    if circumstances.gave_up is not None and waited_s < STALL_S:
        stream, step, reason = circumstances.gave_up
        name = next(side.name for side in sides if side.stream == stream)
        yield Verdict(
            "setup-stalled", "error", stream, moment, f"{name} gave up at {step}, as {reason}{ending}"
        )
        return
    if not circumstances.setup_failed and not all(heard_from_start(side, circumstances) for side in sides):
        return
    by_step = zip(*(_what_is_lacking(*pair) for pair in pairs), strict=True)
    lacks = ((side, lack) for step in by_step for side, lack in zip(sides, step, strict=True) if lack)
    # One whose command goes unacknowledged cannot send the next, and that is its peer's doing.
    if (first := min(lacks, key=lambda lack: _is_held_up(lack[0]), default=None)) is None:
        return
    side, (step, omission) = first
    given_up = circumstances.setup_failed or circumstances.released or hang_up_s(sides) != float("inf")
    is_excused = not circumstances.setup_failed and side.lapses.touch(("capture", "hold"), moment.at_s)
    if (waited_s >= STALL_S or given_up) and not is_excused:
        text = (
            f"Set-up stopped at {step} and got no further in {lasting(waited_s)}: "
            f"{omission.format(side.name)}{ending}"
        )
        yield Verdict("setup-stalled", "error", side.stream, moment, text)
    elif circumstances.held_s is None:
        yield Verdict("partial-capture", "note", side.stream, moment, f"The recording ends during {step}")


def partial_capture(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    side = sides[0]
    if circumstances.held_s is not None or side.line.first is None:
        return
    if side.peer is None and circumstances.unreadable_peer is None:
        text = (
            f"Only what {side.name} sent was read, so nothing is checked that needs {side.other}'s answers "
            "or limits"
        )
        yield Verdict("partial-capture", "note", opposite_stream(side), side.line.first, text)
    elif late := [each for each in sides if each.channels and not each.control.heard_start]:
        text = f"The recording lacks the start of {late[0].name}'s set-up, so set-up is not checked"
        yield Verdict("partial-capture", "note", late[0].stream, side.line.first, text)


def level_conflict(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side, peer in facing(sides):
        ours, theirs = (
            each.line.stuffing_level if each.monitor.level is None else each.monitor.level
            for each in (side, peer)
        )
        if ours is None or theirs is None or ours <= theirs or peer.line.framed_from is None:
            continue
        if side.line.framed_until.at_s > peer.line.framed_from.at_s + STALL_S:
            text = (
                f"{side.name} stayed at H.223 level {ours} while {peer.name} sent level {theirs}, and the "
                "higher must drop for the two to understand each other"
            )
            yield Verdict("level-conflict", "error", side.stream, peer.line.framed_from, text)


def role_conflict(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    for side, peer in facing(sides):
        ours, theirs = (each.control.named("masterSlaveDeterminationAck") for each in (side, peer))
        if not ours or not theirs or side.control.has_holes or peer.control.has_holes:
            continue
        role = ours[-1].body["decision"][0]
        if role == theirs[-1].body["decision"][0] and (ours[-1].moment.at_s, side.name) > (
            theirs[-1].moment.at_s,
            peer.name,
        ):
            text = (
                f"Each end told the other that it is the {role}, {side.name} last, so they cannot settle a "
                "conflict between channels"
            )
            yield Verdict("role-conflict", "error", side.stream, ours[-1].moment, text)


def no_common_codec(sides: Sequence[Side], circumstances: Circumstances) -> Iterator[Verdict]:
    if not facing(sides) or not all(side.control.capabilities for side in sides):
        return
    for media, codecs in _CODECS.items():
        a, b = (
            [codec for codec in side.control.capabilities[-1].codecs if codec in codecs] for side in sides
        )
        if a and b and set(a).isdisjoint(b) and not all(side.carrying(media) for side in sides):
            text = (
                f"For {MEDIA_WORDS[media]}, {sides[0].name} takes only {listed(a, 'or')} and {sides[1].name} "
                f"only {listed(b, 'or')}, so they have no codec in common"
            )
            moment = sides[1].control.named("terminalCapabilitySet")[-1].moment
            yield Verdict("no-common-codec", "warning", sides[1].stream, moment, text)


RULES = (slow_setup, stalled_setup, partial_capture, level_conflict, role_conflict, no_common_codec)
