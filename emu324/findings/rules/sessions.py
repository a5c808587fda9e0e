"""Calls that were answered, and whose media did not follow what their SDP agreed."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from channel.traces.flows import TransportAddress
from channel.traces.signalling.dialogs import CapturedDialog, Signal
from channel.traces.trace import TraceCall, TraceStream
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.signalling import MEDIA_DUE_S, at, streams_of
from emu324.findings.rules.verdicts import Verdict, lasting, listed, party
from emu324.stored.finding import Severity

if TYPE_CHECKING:
    from channel.traces.sightings import Sighting


def missing_media(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    answered = [(dialog, answer) for dialog in call.dialogs if (answer := dialog.first("answer"))]
    refusals = [verdict for dialog, _ in answered for verdict in _without_clearmode(call, sides, dialog)]
    yield from refusals[:1]
    # A direction that the other is heard to answer was only left out of the capture.
    is_explained = any(side.hears_its_peer for side in sides) or any(
        each.unreadable_peer for each in call.streams
    )
    if answered and not (refusals or is_explained):
        yield from _never_came(call, *answered[0])


def _without_clearmode(call: TraceCall, sides: Sequence[Side], dialog: CapturedDialog) -> Iterator[Verdict]:
    described = [(signal, media) for signal, media in dialog.described if signal.act != "progress"]
    answers = [(signal, media) for signal, media in described if signal.from_a != described[0][0].from_a]
    for signal, media in answers[:1]:
        if described[0][1].is_bearer and not media.is_bearer:
            name, works = party(signal.from_a), bool(sides[1:]) and all(side.hears_its_peer for side in sides)
            harm = "and H.223 got through only by luck" if works else "so the call cannot carry H.223"
            text = f"{name} answered an offer of CLEARMODE with {media.formats}, {harm}"
            yield Verdict(
                "no-clearmode", "warning" if works else "error", streams_of(call)[name], at(signal), text
            )


def _never_came(call: TraceCall, dialog: CapturedDialog, answer: Signal) -> Iterator[Verdict]:
    senders = {stream.from_a for stream in call.streams} | call.other_media
    if not (silent := [from_a for from_a in (True, False) if from_a not in senders]):
        return
    end = dialog.first("release")
    lasted_s = (end.time_s if end else call.capture_end_s) - answer.time_s
    wanted = [str(each) for from_a in silent for each in _wanted(dialog, by_a=not from_a)[:1]]
    where, who = f" for {listed(wanted, 'or')}" * bool(wanted), listed(list(map(party, silent)), "or")
    text = f"No media{where} came from {who} in the {lasting(lasted_s)} after the call was answered, and "
    severity: Severity
    if call.streams:
        severity, text = "error", f"{text}{party(not silent[0])} shows no sign of having had any"
    else:
        severity, text = "warning", f"{text}either none were sent, or they took a way that was not captured"
    if lasted_s < MEDIA_DUE_S or any(hold.end is None for hold in dialog.holds()):
        severity = "note"
    yield Verdict("no-media", severity, streams_of(call)[party(silent[0])], at(answer), text)


def _wanted(dialog: CapturedDialog, *, by_a: bool, until_s: float = math.inf) -> list[TransportAddress]:
    """Where that end last asked for media, on each hop of the signalling."""
    latest = {
        (signal.source.host, signal.destination): media.addresses
        for signal, media in dialog.described
        if signal.from_a == by_a and media.addresses and signal.time_s <= until_s
    }
    return [address for addresses in latest.values() for address in addresses]


def misdirected_media(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for from_a in (True, False):
        legs = [
            each
            for each in call.streams
            if each.from_a == from_a and each.flow and each.flow.carriage == "RTP"
        ]
        receivers_leg = call.streams[-1].leg if from_a and legs else 1
        if (nearest_receiver := next((each for each in legs if each.leg == receivers_leg), None)) is None:
            continue
        # A sender may not yet have followed the very last change.
        wanted = [
            address
            for until_s in (nearest_receiver.end_s - MEDIA_DUE_S, math.inf)
            for dialog in call.dialogs
            for address in _wanted(dialog, by_a=not from_a, until_s=until_s)
        ]
        # Any leg will do, as the signalling of a relay's other side may not have been captured.
        if wanted and not any(_last_flow(each).flow.ends[1] in wanted for each in legs):
            yield _misdirected(call, sides, nearest_receiver, wanted[-1])


def _misdirected(
    call: TraceCall, sides: Sequence[Side], stream: TraceStream, wanted: TransportAddress
) -> Verdict:
    last, works = _last_flow(stream), any(side.hears_its_peer for side in sides)
    sent_to = last.flow.ends[1]
    back = [
        _last_flow(each).flow.ends[0]
        for each in call.streams
        if each.leg == stream.leg and each is not stream
    ]
    sender, receiver = party(stream.from_a), party(not stream.from_a)
    text = f"{sender}'s media went to {sent_to}, and {receiver} had asked for {wanted}"
    moment = Moment(max(stream.start_s, stream.end_s - (last.end_s - last.start_s)), last.first_packet)
    if sent_to in back or (works and (not back or sent_to.host != wanted.host)):
        return Verdict("media-misdirected", "note", stream.name, moment, f"{text}, as happens behind a NAT")
    return Verdict("media-misdirected", "warning" if works else "error", stream.name, moment, text)


def _last_flow(stream: TraceStream) -> "Sighting":
    assert stream.bearer is not None
    return max(stream.bearer.sightings, key=lambda flow: flow.last_packet)


RULES = (missing_media, misdirected_media)
