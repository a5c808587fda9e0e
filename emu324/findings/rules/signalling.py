"""Calls that SIP or IAX2 did not set up, or put on hold."""

import re
from collections.abc import Iterator, Sequence

from channel.blocks import DIRECTIONS
from channel.traces.signalling.dialogs import CapturedDialog, Signal
from channel.traces.trace import TraceCall
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.commands import MIN_SENDS
from emu324.findings.rules.verdicts import Verdict, lasting, party, times
from emu324.stored.finding import Severity

RESPONSE_DUE_S = 4.0
"""SIP has sent its request four times by then."""
LONG_RINGING_S = 30.0
MEDIA_DUE_S = 1.0

_BAD_CREDENTIALS = re.compile(r"^403\b|^REJECT(?:$|.*(?:auth|cause (?:21|29|50)\b))", re.IGNORECASE)
"""IAX2 also rejects an unknown number after credentials, so its cause must speak of them."""


def at(signal: Signal) -> Moment:
    return Moment(signal.time_s, signal.packet)


def streams_of(call: TraceCall) -> dict[str, str]:
    """The name of each party's."""
    return {"A": call.prefix + DIRECTIONS[0], "B": call.prefix + DIRECTIONS[1]}


def failed_attempts(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    works = any(side.hears_its_peer for side in sides)
    for dialog in call.dialogs:
        latest, end = (
            dialog.last("call", "progress", "challenge", "refusal"),
            dialog.first("cancel", "release"),
        )
        if latest is None or dialog.first("answer"):
            continue
        # The capture may have missed the answer, or a second attempt.
        goes_on = works and any(stream.end_s > latest.time_s + MEDIA_DUE_S for stream in call.streams)
        if goes_on or (end and end.act == "release" and latest.act != "refusal"):
            continue
        if latest.act in ("challenge", "refusal") and not (end and end.packet < latest.packet):
            yield _refusal(call, dialog, latest)
        elif attempt := dialog.last("call"):
            yield _silence(call, dialog, attempt, end)


def _refusal(call: TraceCall, dialog: CapturedDialog, outcome: Signal) -> Verdict:
    what, host = "registration" if dialog.is_registration else "call", outcome.source.host_name
    detail = outcome.detail.removeprefix("to REGISTER").lstrip(", ")
    words, streams = outcome.name + f" ({detail})" * bool(detail), streams_of(call)
    attempt, is_challenge = dialog.last("call"), outcome.act == "challenge"
    if attempt and attempt.has_credentials and (is_challenge or _BAD_CREDENTIALS.match(words)):
        text = f"{host} answered A's credentials with {words}, so the {what} failed"
        return Verdict("authentication-failed", "error", streams["A"], at(outcome), text)
    if is_challenge:
        text = f"{host} challenged A's {what} with {outcome.name}, and no credentials are seen to follow"
        return Verdict("authentication-failed", "warning", streams["A"], at(outcome), text)
    if outcome.name.startswith("408"):
        text = f"Nobody answered A's {what}, and {host} ended the wait with {words}"
        return Verdict("no-answer", "error", streams["B"], at(outcome), text)
    if outcome.name.startswith("3"):
        text = f"A's {what} was redirected by {host} with {words}"
        return Verdict("call-refused", "note", streams["B"], at(outcome), text)
    offers = [f", which offered {media.formats}," for signal, media in dialog.described if signal.from_a]
    text = f"A's {what}{''.join(offers[:1])} was refused by {host} with {words}"
    return Verdict("call-refused", "error", streams["B"], at(outcome), text)


def _silence(call: TraceCall, dialog: CapturedDialog, attempt: Signal, cancel: Signal | None) -> Verdict:
    stream = streams_of(call)["B"]
    if not cancel and any(each.name == "ACK" and each.packet > attempt.packet for each in dialog.signals):
        text = f"A acknowledged a response to its {attempt.name} that the recording lacks"
        return Verdict("partial-capture", "note", stream, at(attempt), text)
    waited_s = (cancel.time_s if cancel else call.capture_end_s) - attempt.time_s
    ending = f"A gave up with {cancel.name}" if cancel else "the recording ends"
    ending += f" after {lasting(waited_s)}" if waited_s >= 0.001 else " there"
    severity: Severity
    if progress := dialog.last("progress"):
        severity = "warning" if cancel or waited_s >= LONG_RINGING_S else "note"
        text = f"A's call got as far as {progress.name} and was not answered"
    else:
        severity = "error" if attempt.sends >= MIN_SENDS or waited_s >= RESPONSE_DUE_S else "note"
        text = (
            f"A sent its {attempt.name} {times(attempt.sends)} to {attempt.destination} and nothing came back"
        )
    return Verdict("no-answer", severity, stream, at(attempt), f"{text}; {ending}")


def holds(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for dialog in call.dialogs[:1]:
        for start, end in (each for each in dialog.holds() if each.start.act == "other"):
            # Two probes' clocks may put the messages of a hold out of order.
            if end is not None and end.time_s - start.time_s < 0.001:
                continue
            span = "and it was not resumed" if end is None else f"for {lasting(end.time_s - start.time_s)}"
            text = f"{party(start.from_a)} put the call on hold {span}, which counts against nobody"
            yield Verdict("call-held", "note", streams_of(call)[party(start.from_a)], at(start), text)


RULES = (failed_attempts, holds)
