"""Calls that SIP or IAX2 did not set up, and media that did not follow what they agreed."""

import re
from collections.abc import Iterator, Sequence

from channel.blocks import DIRECTIONS
from channel.traces.flows import Endpoint
from channel.traces.signalling.dialogs import Dialog, Signal
from channel.traces.trace import TraceCall, TraceStream
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.commands import MIN_SENDS
from emu324.findings.rules.verdicts import Verdict, lasting, listed, times
from emu324.stored.finding import Severity

RESPONSE_DUE_S = 4.0
"""SIP has sent its request four times by then."""
LONG_RINGING_S = 30.0
MEDIA_DUE_S = 1.0

_BAD_CREDENTIALS = re.compile(r"^403\b|^REJECT(?: ?$|.*(?:auth|cause (?:21|29|50)\b))", re.IGNORECASE)


def party(from_a: bool) -> str:
    return "A" if from_a else "B"


def _verdict(
    kind: str, severity: Severity, call: TraceCall, signal: Signal, text: str, by_a: bool
) -> Verdict:
    return Verdict(
        kind, severity, call.prefix + DIRECTIONS[not by_a], Moment(signal.time_s, signal.packet), text
    )


def _quoted(signal: Signal) -> str:
    return signal.name + (
        f" ({signal.detail})" if signal.detail and not signal.detail.startswith("to ") else ""
    )


def failed_attempts(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for dialog in call.dialogs:
        attempt, cancel = dialog.last("call"), dialog.first("cancel", "release")
        latest = dialog.last("call", "progress", "challenge", "refusal")
        if dialog.first("answer") or latest is None:
            continue
        is_final = latest.act in ("challenge", "refusal")
        # The capture may have missed the answer, or a second attempt.
        goes_on = any(each.end_s > latest.time_s + MEDIA_DUE_S for each in call.streams) and any(
            side.hears_its_peer for side in sides
        )
        if goes_on or (cancel and cancel.act == "release" and latest.act != "refusal"):
            continue
        if is_final and not (cancel and cancel.packet < latest.packet):
            yield _refusal(call, dialog, latest, attempt)
        elif attempt is not None:
            yield _silence(call, dialog, attempt, cancel)


def _refusal(call: TraceCall, dialog: Dialog, outcome: Signal, attempt: Signal | None) -> Verdict:
    what = "registration" if dialog.is_registration else "call"
    by = f"{outcome.source.host_name} "
    is_challenge = outcome.act == "challenge"
    if attempt and attempt.has_credentials and (is_challenge or _BAD_CREDENTIALS.match(_quoted(outcome))):
        text = f"{by}answered A's credentials with {_quoted(outcome)}, so the {what} failed"
        return _verdict("authentication-failed", "error", call, outcome, text, by_a=True)
    if is_challenge:
        text = f"{by}challenged A's {what} with {outcome.name}, and no credentials are seen to follow"
        return _verdict("authentication-failed", "warning", call, outcome, text, by_a=True)
    if outcome.name.startswith("408"):
        text = f"Nobody answered A's {what}, and {by}ended the wait with {_quoted(outcome)}"
        return _verdict("no-answer", "error", call, outcome, text, by_a=False)
    is_redirected = outcome.name.startswith("3")
    offer = "".join(
        f", which offered {media.formats}," for signal, media in dialog.described[:1] if signal.from_a
    )
    text = (
        f"A's {what}{offer} was {'redirected' if is_redirected else 'refused'} by {by}with {_quoted(outcome)}"
    )
    return _verdict("call-refused", "note" if is_redirected else "error", call, outcome, text, by_a=False)


def _silence(call: TraceCall, dialog: Dialog, attempt: Signal, cancel: Signal | None) -> Verdict:
    progress = dialog.last("progress")
    waited_s = (cancel.time_s if cancel else call.capture_end_s) - attempt.time_s
    until = (
        f"A gave up after {lasting(waited_s)} with {cancel.name}"
        if cancel
        else f"the recording ends {lasting(waited_s)} later"
    )
    if not cancel and any(each.name == "ACK" and each.packet > attempt.packet for each in dialog.signals):
        text = f"A acknowledged a response to its {attempt.name} that the recording lacks"
        return _verdict("partial-capture", "note", call, attempt, text, by_a=False)
    severity: Severity
    if progress is None:
        is_overdue = attempt.sends >= MIN_SENDS or waited_s >= RESPONSE_DUE_S
        severity = "error" if is_overdue else "note"
        sent = f"{attempt.name} {times(attempt.sends)} to {attempt.destination}"
        text = f"A sent its {sent} and nothing came back; {until}"
    else:
        severity = "warning" if cancel or waited_s >= LONG_RINGING_S else "note"
        text = f"A's call got as far as {progress.name} and was not answered; {until}"
    return _verdict("no-answer", severity, call, attempt, text, by_a=False)


def _answer_without_bearer(dialog: Dialog) -> tuple[Signal, str] | None:
    if not dialog.first("answer") or not (described := dialog.described) or not described[0][1].is_bearer:
        return None
    answers = (
        each for each in described if each[0].from_a != described[0][0].from_a and each[0].act != "progress"
    )
    return next(((signal, media.formats) for signal, media in list(answers)[:1] if not media.is_bearer), None)


def missing_media(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for dialog in call.dialogs:
        if without := _answer_without_bearer(dialog):
            signal, formats = without
            works = bool(sides[1:]) and all(side.hears_its_peer for side in sides)
            harm = (
                "and H.223 got through only as nothing took it for speech"
                if works
                else "so the call cannot carry H.223"
            )
            text = f"{party(signal.from_a)} answered an offer of CLEARMODE with {formats}, {harm}"
            yield _verdict("no-clearmode", "warning" if works else "error", call, signal, text, signal.from_a)
            return
    for dialog, answer in [(each, answer) for each in call.dialogs if (answer := each.first("answer"))][:1]:
        yield from _never_came(call, sides, dialog, answer)


def _never_came(call: TraceCall, sides: Sequence[Side], dialog: Dialog, answer: Signal) -> Iterator[Verdict]:
    senders = {stream.direction == DIRECTIONS[0] for stream in call.streams} | call.other_media
    silent = [from_a for from_a in (True, False) if from_a not in senders]
    end = dialog.first("release")
    lasted_s = (end.time_s if end else call.capture_end_s) - answer.time_s
    # One direction that the other is heard to answer was only left out of the capture.
    if (
        not silent
        or any(side.hears_its_peer for side in sides)
        or any(each.unreadable_peer for each in call.streams)
    ):
        return
    wanted = [str(each) for from_a in silent for each in _wanted(dialog, by_a=not from_a)[:1]]
    where = f" for {listed(wanted, 'or')}" if wanted else ""
    what = f"No media{where} came from {listed([party(each) for each in silent], 'or')}"
    why = (
        f"{party(not silent[0])} shows no sign of having had any"
        if call.streams
        else "either none was sent, or it took a way that was not captured"
    )
    is_excused = lasted_s < MEDIA_DUE_S or any(hold.end is None for hold in dialog.holds())
    severity: Severity = "note" if is_excused else "error" if call.streams else "warning"
    text = f"{what} in the {lasting(lasted_s)} after the call was answered, and {why}"
    yield _verdict("no-media", severity, call, answer, text, silent[0])


def _wanted(dialog: Dialog, *, by_a: bool, until_s: float = float("inf")) -> list[Endpoint]:
    """Where that end last asked for media, on each hop of the signalling."""
    latest = {
        (signal.source.host, signal.destination): media.addresses
        for signal, media in dialog.described
        if signal.from_a == by_a and media.addresses and signal.time_s <= until_s
    }
    return [address for addresses in latest.values() for address in addresses]


def misdirected_media(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    works = any(side.hears_its_peer for side in sides)
    for stream in call.streams:
        is_from_a = stream.direction == DIRECTIONS[0]
        wanted = [
            address
            for until_s in (stream.end_s - MEDIA_DUE_S, float("inf"))
            for dialog in call.dialogs
            for address in _wanted(dialog, by_a=not is_from_a, until_s=until_s)
        ]
        last_leg = max(each.leg * (1 if is_from_a else -1) for each in call.streams)
        # The signalling of a relay's other side may not have been captured.
        if not wanted or stream.bearer is None or stream.flow is None or stream.flow.carriage != "RTP":
            continue
        if any(
            each.direction == stream.direction and _last_ends(each)[1] in wanted for each in call.streams
        ) or stream.leg != abs(last_leg):
            continue
        sent_to = _last_ends(stream)[1]
        back = [_last_ends(each)[0] for each in call.streams if each.leg == stream.leg and each is not stream]
        sender, receiver = party(is_from_a), party(not is_from_a)
        text = f"{sender}'s media went to {sent_to}, and {receiver} had asked for {wanted[-1]}"
        severity: Severity = "warning" if works else "error"
        if sent_to in back or (works and (not back or sent_to.host != wanted[-1].host)):
            severity, text = "note", f"{text}, as happens behind a NAT"
        last = max(stream.bearer.sightings, key=lambda flow: flow.last_packet)
        moment = Moment(max(stream.start_s, stream.end_s - (last.end_s - last.start_s)), last.first_packet)
        yield Verdict("media-misdirected", severity, stream.name, moment, text)


def _last_ends(stream: TraceStream) -> tuple[Endpoint, Endpoint]:
    assert stream.bearer is not None
    return max(stream.bearer.sightings, key=lambda flow: flow.last_packet).flow.ends


def holds(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for dialog in call.dialogs[:1]:
        for start, end in (each for each in dialog.holds() if each.start.act == "other"):
            span = "and it was not resumed" if end is None else f"for {lasting(end.time_s - start.time_s)}"
            text = f"{party(start.from_a)} put the call on hold {span}, which counts against nobody"
            yield _verdict("call-held", "note", call, start, text, start.from_a)


RULES = (failed_attempts, missing_media, misdirected_media, holds)
