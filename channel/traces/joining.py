"""Joins the flows that carry one direction in turn, as when a port moves or another source takes over."""

import math
from collections.abc import Callable, Iterable
from functools import cache

from channel.rtp.numbering import MAX_DROPOUT, SURE_LOSS_PACKETS
from channel.traces.sightings import RESTART_SILENCE_S, RtpSighting, Sighting
from channel.traces.signalling.log import MediaClaim, SignallingLog

TAKEOVER_S = 1.0
"""A source that changes after a longer silence may be another call."""
LONGEST_HOLD_S = 120.0
CROSSING_S = 0.2
"""The old flow's last packets may follow the new one's first."""
MAX_SENT_TWICE = 250
"""Packets that go to the old address and to the new while a sender moves."""
PACKET_S = 0.02


def join_flows(
    bearers: Iterable[Sighting],
    others: Iterable[Sighting],
    signalling: SignallingLog,
    is_mid_call: Callable[[Sighting], bool],
) -> list[list[Sighting]]:
    """`others` were not found to hold H.223, which a scrap of a bearer may be too short to show.

    `is_mid_call` says whether a flow begins with media and without set-up, as no new call does.
    """
    sources = {each.flow.ssrc for each in bearers if each.flow.carriage == "RTP"}
    scraps = [each for each in others if each.flow.carriage == "RTP" and each.flow.ssrc in sources]
    claim = cache(lambda each: signalling.claims(each.flow, each.first_packet, each.last_packet)[:1])
    joined: list[list[Sighting]] = []
    by_trait: dict[object, set[int]] = {}
    for later in sorted([*bearers, *scraps], key=lambda each: each.first_packet):
        traits = [later.flow.ssrc, *enumerate(later.flow.ends), *claim(later)] * (
            later.flow.carriage != "TCP"
        )
        carried = [
            (max(_shared_parts(each, later) for each in joined[number]), number)
            for number in set().union(*(by_trait.get(trait, ()) for trait in traits))
            if _carries_on(joined[number], later, claim, is_mid_call)
        ]
        number = max(carried)[1] if carried else len(joined)
        joined += [[]] * (not carried)
        joined[number].append(later)
        for trait in traits:
            by_trait.setdefault(trait, set()).add(number)
    return [flows for flows in joined if any(each.probe.alignment for each in flows)]


def _shared_parts(one: Sighting, other: Sighting) -> int:
    pairs = zip(one.flow.ends, other.flow.ends, strict=True)
    return sum((ours.host == theirs.host) + 2 * (ours == theirs) for ours, theirs in pairs)


def _shares_an_end(one: Sighting, other: Sighting) -> bool:
    return any(ours == theirs for ours, theirs in zip(one.flow.ends, other.flow.ends, strict=True))


def _carries_on(
    earlier: list[Sighting],
    later: Sighting,
    claim: Callable[[Sighting], list[MediaClaim]],
    is_mid_call: Callable[[Sighting], bool],
) -> bool:
    last, carriage = max(earlier, key=lambda each: each.last_packet), later.flow.carriage
    if carriage != last.flow.carriage:
        return False
    if carriage == "IAX2":
        is_same_call = later.flow.call_number == last.flow.call_number and not later.opens
        return is_same_call and _shares_an_end(last, later) and _follows(last, later, TAKEOVER_S)
    theirs, ours = claim(last), claim(later)
    is_another_call = bool(theirs and ours and theirs != ours)
    same_source = [each for each in earlier if each.flow.ssrc == later.flow.ssrc]
    if same_source and not (is_another_call and later.start_s - last.end_s > TAKEOVER_S):
        running = [each for each in same_source if each.last_packet > later.first_packet]
        if all(_numbers_run_on(each, later) for each in running or same_source[-1:]):
            return True
    if is_another_call or later.probe.alignment is None:
        return False
    if ours and theirs:
        is_in_turn = _follows(last, later, math.inf) or _stands_in(last, later)
        return is_in_turn and (_shares_an_end(last, later) or is_mid_call(later))
    if not _shares_an_end(last, later):
        return False
    if later.flow[:3] == last.flow[:3] and later.flow != last.flow and _follows(last, later, TAKEOVER_S):
        return True
    if _stands_in(last, later):
        return later.flow[:3] == last.flow[:3] or is_mid_call(later)
    return _follows(last, later, LONGEST_HOLD_S) and is_mid_call(later)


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
