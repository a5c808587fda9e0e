"""What a recording shows beside its call: its own clock's faults, pauses, and what a relay did."""

from collections.abc import Iterator, Sequence

from channel.traces.trace import Oddity, TraceCall, TraceHop
from emu324.findings.evidence.moments import Moment
from emu324.findings.evidence.side import Side
from emu324.findings.rules.bearer import DEAD_S, HARMFUL_JITTER_S, HARMFUL_LOSS
from emu324.findings.rules.verdicts import Verdict, counted, lasting, listed, party, percentage, times, up_to
from emu324.stored.finding import Severity

HARMFUL_PAUSES = 6
"""So many are no holds, but a gateway that suppresses silence, or loss that nothing numbers."""
CAPTURE_EXPLAINS = 4
"""A capture that is seen to miss octets before a relay may miss this many times as much after it."""
HARMFUL_DELAY_S = 0.4
"""G.114's limit for a whole connection."""
NOTABLE_JITTER_S = 0.005

_CLOCK_FAULTS = {
    "step": "The capture's clock steps {way} by {size}, unless the whole call's delay changed by as much",
    "wild": "The capture dates a packet of {name}'s {size} too {when}",
    "offset": "{name}'s packets were captured by a clock about {size} ahead of the other direction's",
    "coarse": "The capture's clock moves in steps of {size}, too coarse to show {name}'s jitter",
    "doubled": "The capture holds {name}'s packets twice, {size} apart, as from two probes or two clocks",
}


def clock_faults(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    steps: list[Oddity] = []
    for stream in call.streams:
        for oddity in (each for each in stream.oddities if each.kind in _CLOCK_FAULTS):
            # One step shows in every stream.
            if oddity.kind == "step" and any(abs(each.to_s - oddity.to_s) < DEAD_S for each in steps):
                continue
            way, when = ("forward", "late") if oddity.size_s > 0 else ("back", "early")
            what = _CLOCK_FAULTS[oddity.kind].format(
                name=party(stream.from_a), size=lasting(abs(oddity.size_s)), way=way, when=when
            )
            text = f"{what}, so the replay's times are corrected"
            yield Verdict("capture-clock", "note", stream.name, Moment(oddity.to_s, oddity.packet), text)
        steps += [each for each in stream.oddities if each.kind == "step"]


def pauses(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    holds = [hold for dialog in call.dialogs for hold in dialog.holds()]
    for stream in call.streams:
        unexplained = [
            each
            for each in stream.oddities
            if each.kind == "pause"
            and not any(
                start.time_s <= each.to_s and (end is None or each.from_s <= end.time_s)
                for start, end in holds
            )
        ]
        if unexplained and stream.flow is not None:
            count, first = len(unexplained), unexplained[0]
            is_numbered = stream.flow.carriage != "IAX2"
            why = "as on hold or where silence is suppressed" if is_numbered else "or that much is missing"
            text = (
                f"{party(stream.from_a)}'s bearer pauses {times(count)}, for {up_to(count)}"
                f"{lasting(max(each.size_s for each in unexplained))}, {why}; H.223 itself never does"
            )
            severity: Severity = "warning" if count >= HARMFUL_PAUSES and is_numbered else "note"
            yield Verdict("bearer-pause", severity, stream.name, Moment(first.to_s, first.packet), text)


def relays(call: TraceCall, sides: Sequence[Side]) -> Iterator[Verdict]:
    for hop in call.hops:
        measured, after = hop.measured, hop.after
        assert after.bearer is not None
        missed = sum(sum(each.measured.passed_gaps.values()) for each in call.hops) / len(call.hops)
        recorded_s = max(each.end_s for each in call.streams if each.leg == after.leg)
        is_harmful = (
            measured.lost * (measured.lost > CAPTURE_EXPLAINS * missed) + measured.added
            >= HARMFUL_LOSS * measured.octets
            or measured.changed > 0
            or measured.added_jitter_s >= HARMFUL_JITTER_S
            or measured.delay_s >= HARMFUL_DELAY_S
            or (measured.unforwarded_s >= 2 * DEAD_S and recorded_s - after.end_s >= 2 * DEAD_S)
        )
        near, far = sorted((hop.before.leg, after.leg))
        text = f"Legs {near} and {far} are one call: the relay at {hop.box} {listed(list(_deeds(hop)))}"
        moment = Moment(*(measured.first_harm or (after.start_s, after.bearer.first_packet)))
        yield Verdict("relay", "warning" if is_harmful else "note", after.name, moment, text)


def _deeds(hop: TraceHop) -> Iterator[str]:
    measured, whose = hop.measured, f"{party(hop.before.from_a)}'s"
    harms = {"lost": measured.lost, "added": measured.added, "changed": measured.changed}
    for deed, octets in harms.items():
        if octets:
            share = percentage(octets / (measured.octets + measured.added * (deed == "added")))
            what = (
                f"{counted(octets, 'octet')} to {whose}"
                if deed == "added"
                else f"{octets:,} of {whose} octets"
            )
            yield f"{deed} {what} ({share}){' or the capture missed them' * (deed == 'lost')}"
    if not any(harms.values()):
        yield f"passed {whose} octets on unchanged"
    if hop.before.timed and hop.after.timed:
        if measured.delay_s >= 0:
            mean = " on the average of both ways, as the legs' clocks differ" * hop.clocks_differ
            yield f"delayed them by {1000 * measured.delay_s:,.1f} ms{mean}"
        jitter_s = measured.added_jitter_s
        yield (
            f"added up to {lasting(jitter_s)} of jitter"
            if jitter_s >= NOTABLE_JITTER_S
            else "added no jitter"
        )
    if measured.unforwarded_s >= DEAD_S:
        yield f"is not seen to pass on the last {lasting(measured.unforwarded_s)}"


RULES = (clock_faults, pauses, relays)
