"""Joins the flows that carry one direction in turn, as when a port moves or another source takes over."""

from collections.abc import Callable, Iterable

from channel.rtp.numbering import MAX_DROPOUT, SURE_LOSS_PACKETS
from channel.traces.sightings import RESTART_SILENCE_S, RtpSighting, Sighting
from channel.traces.signalling.log import SignallingLog

TAKEOVER_S = 1.0
"""A source that changes after a longer silence is another call, unless its signalling says otherwise."""
CROSSING_S = 0.2
"""The old flow's last packets may follow the new one's first."""
MAX_SENT_TWICE = 250
"""Packets that go to the old address and to the new while a sender moves."""
PACKET_S = 0.02


def join_flows(
    bearers: Iterable[Sighting],
    others: Iterable[Sighting],
    signalling: SignallingLog,
    sets_up: Callable[[Sighting], bool],
) -> list[list[Sighting]]:
    """`others` were not found to hold H.223, which a scrap of a bearer may be too short to show.

    `sets_up` says whether a flow begins with H.245's set-up, and so with a call of its own.
    """
    sources = {each.flow.ssrc for each in bearers if each.flow.carriage == "RTP"}
    scraps = [each for each in others if each.flow.carriage == "RTP" and each.flow.ssrc in sources]
    joined: list[list[Sighting]] = []
    for later in sorted([*bearers, *scraps], key=lambda each: each.first_packet):
        carried = [
            (max(_shared_parts(each, later) for each in earlier), earlier[-1].first_packet, number)
            for number, earlier in enumerate(joined)
            if _carries_on(earlier, later, signalling, sets_up)
        ]
        if carried:
            joined[max(carried)[2]].append(later)
        else:
            joined.append([later])
    return [flows for flows in joined if any(each.probe.alignment for each in flows)]


def _shared_parts(one: Sighting, other: Sighting) -> int:
    pairs = zip(one.flow.ends, other.flow.ends, strict=True)
    return sum((ours.host == theirs.host) + 2 * (ours == theirs) for ours, theirs in pairs)


def _shares_an_end(one: Sighting, other: Sighting) -> bool:
    return any(ours == theirs for ours, theirs in zip(one.flow.ends, other.flow.ends, strict=True))


def _carries_on(
    earlier: list[Sighting], later: Sighting, signalling: SignallingLog, sets_up: Callable[[Sighting], bool]
) -> bool:
    last, carriage = max(earlier, key=lambda each: each.last_packet), later.flow.carriage
    if carriage != last.flow.carriage or carriage == "TCP":
        return False
    if carriage == "IAX2":
        is_same_call = later.flow.call_number == last.flow.call_number and not later.opens
        return is_same_call and _shares_an_end(last, later) and _follows(last, later, TAKEOVER_S)
    theirs, ours = (
        signalling.claims(each.flow, each.first_packet, each.last_packet)[:1] for each in (last, later)
    )
    is_another_call = bool(theirs and ours and theirs != ours)
    same_source = [each for each in earlier if each.flow.ssrc == later.flow.ssrc]
    if same_source and not (is_another_call and later.start_s - last.end_s > TAKEOVER_S):
        running = [each for each in same_source if each.last_packet > later.first_packet]
        if all(_numbers_run_on(each, later) for each in running or same_source[-1:]):
            return True
    if is_another_call or later.probe.alignment is None:
        return False
    if ours and theirs:
        return _follows(last, later, float("inf")) or _stands_in(last, later)
    is_taken_over = _stands_in(last, later) or _follows(last, later, TAKEOVER_S)
    if later.flow[:3] == last.flow[:3]:
        return is_taken_over and later.flow != last.flow
    return is_taken_over and _shares_an_end(last, later) and not sets_up(later)


def _follows(earlier: Sighting, later: Sighting, silence_s: float) -> bool:
    is_after = later.first_packet > earlier.last_packet or (
        later.last_packet > earlier.last_packet
        and earlier.start_s + CROSSING_S < later.start_s > earlier.end_s - CROSSING_S
    )
    return is_after and later.start_s - earlier.end_s <= silence_s


def _stands_in(earlier: Sighting, later: Sighting) -> bool:
    return earlier.longest_pause_s[0] <= later.start_s and later.end_s <= earlier.longest_pause_s[1]


def _numbers_run_on(earlier: Sighting, later: Sighting) -> bool:
    """Whether two flows of one source share its packets out. Those around a relay repeat them."""
    assert isinstance(earlier, RtpSighting)
    assert isinstance(later, RtpSighting)
    step = (later.first_sequence - earlier.sequence) % 0x10000
    if 0 < step <= MAX_DROPOUT:
        return (
            step <= SURE_LOSS_PACKETS or later.start_s - earlier.end_s <= RESTART_SILENCE_S + step * PACKET_S
        )
    behind = -step % 0x10000 + 1
    if behind > earlier.numbers + earlier.skipped:
        return False
    twice = min(behind, later.numbers + later.skipped)
    if _shares_an_end(earlier, later):
        twice -= earlier.skipped + later.skipped
    return twice <= MAX_SENT_TWICE and 2 * twice < min(earlier.numbers, later.numbers)
