"""Finds which legs are one call, in what order, and which of its ends is A."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from channel.traces.bearers import CapturedBearer
from channel.traces.hops import compare
from channel.traces.pairing import Claims, overlap, pair_directions
from channel.traces.sightings import Sighting
from channel.traces.signalling.dialogs import CapturedDialog
from channel.traces.signalling.log import MediaClaim, SignallingLog, loose_claim

TRIAL_BLOCKS = 150
MIN_MATCHED_BLOCKS = 2
MIN_DELAY_S, MAX_DELAY_S = 1e-5, 2.0
"""Through a box that nothing but the octets points to."""


@dataclass(slots=True, eq=False)
class CapturedLeg:
    """Where a call passes between two boxes. At least one direction was captured."""

    a_to_b: CapturedBearer | None
    b_to_a: CapturedBearer | None = None

    @property
    def bearers(self) -> list[CapturedBearer]:
        return [each for each in (self.a_to_b, self.b_to_a) if each is not None]

    def turn(self) -> None:
        self.a_to_b, self.b_to_a = self.b_to_a, self.a_to_b


@dataclass(slots=True, eq=False)
class CapturedCall:
    legs: list[CapturedLeg]
    """From A's to B's."""
    dialogs: dict[CapturedDialog, bool] = field(default_factory=dict)
    """With whether the dialog's A is the call's."""

    @property
    def bearers(self) -> list[CapturedBearer]:
        return [bearer for leg in self.legs for bearer in leg.bearers]


def find_calls(
    bearers: Sequence[CapturedBearer], unreadable: Sequence[Sighting], signalling: SignallingLog, bitrate: int
) -> list[CapturedCall]:
    claims = {bearer: _claims(bearer, signalling) for bearer in bearers}
    legs = [
        CapturedLeg(*pair)
        for pair in sorted(
            pair_directions(bearers, claims, unreadable), key=lambda pair: pair[0].first_packet
        )
    ]
    claimed = {claim.dialog for each in claims.values() for claim in each}
    unclaimed = [each for each in signalling.dialogs if not each.is_registration and each not in claimed]
    for leg in (each for each in legs if not any(claims[bearer] for bearer in each.bearers)):
        first = leg.bearers[0]
        if first.flow.carriage == "RTP" and (
            claim := loose_claim(unclaimed, first.flow, first.first_packet, first.last_packet)
        ):
            claims[first] = [claim]
            unclaimed.remove(claim.dialog)
    calls: list[tuple[CapturedCall, dict[CapturedLeg, float]]] = []
    for leg in legs:
        # A trunk's calls run side by side between two hosts, with no box among them.
        is_trunk = len(hosts := _hosts(leg)) > 1
        for call, places in calls:
            if is_trunk and hosts == _hosts(call.legs[0]) and not call.legs[1:]:
                continue
            if (place := _place_in(call, places, leg, claims, bitrate)) is not None:
                call.legs.append(leg)
                places[leg] = place
                break
        else:
            calls.append((CapturedCall([leg]), {leg: 0.0}))
    for call, places in calls:
        call.legs.sort(key=places.__getitem__)
        _face_caller(call, claims)
    return [call for call, _ in calls]


def _hosts(leg: CapturedLeg) -> set[bytes]:
    source, destination = leg.bearers[0].flow.ends
    return {source.host, destination.host}


def _claims(bearer: CapturedBearer, signalling: SignallingLog) -> list[MediaClaim]:
    flows = bearer.sightings
    return list(
        dict.fromkeys(
            claim
            for each in flows
            for claim in signalling.claims(each.flow, each.first_packet, each.last_packet)
        )
    )


def _place_in(
    call: CapturedCall, places: dict[CapturedLeg, float], leg: CapturedLeg, claims: Claims, bitrate: int
) -> float | None:
    """How far towards B the leg lies, once it is turned to face as the call does; None if it is not of it."""
    for known in call.legs:
        fits = []
        for is_turned in (False, True):
            theirs = (leg.b_to_a, leg.a_to_b) if is_turned else (leg.a_to_b, leg.b_to_a)
            pairs = list(zip((known.a_to_b, known.b_to_a), theirs, (1, -1), strict=True))
            if fit := _fit([(a, b, sign) for a, b, sign in pairs if a and b], claims, bitrate):
                fits.append((*fit, is_turned))
        if fits:
            _, distance, is_turned = max(fits)
            if is_turned:
                leg.turn()
            return places[known] + distance
    # A box that transcodes, or a capture of what goes into one, leaves only the dialog in common.
    for known in call.legs:
        ours, theirs_now = _roles(known, claims), _roles(leg, claims)
        for dialog in ours.keys() & theirs_now.keys():
            if ours[dialog] != theirs_now[dialog]:
                leg.turn()
            return max(places.values()) + 1 if leg.b_to_a or not known.b_to_a else min(places.values()) - 1
    return None


def _fit(
    pairs: list[tuple[CapturedBearer, CapturedBearer, int]], claims: Claims, bitrate: int
) -> tuple[float, float] | None:
    """How well each second bearer repeats its first, and how far towards B it lies. A's have sign 1."""
    if not pairs or not all(_may_repeat(one, other, claims) for one, other, _ in pairs):
        return None
    hops = [(compare(one, other, bitrate, TRIAL_BLOCKS), sign) for one, other, sign in pairs]
    good = [(hop, sign) for hop, sign in hops if hop.matched >= max(MIN_MATCHED_BLOCKS, hop.unmatched)]
    if not good:
        return None
    # The mean of both ways is free of any offset between two probes.
    delay_s = sum(sign * hop.delay_s for hop, sign in good) / len(good)
    chain = sum(sign * (_feeds(one, other) - _feeds(other, one)) for one, other, sign in pairs)
    is_signalled = any(set(claims[one]) & set(claims[other]) for one, other, _ in pairs)
    if not (chain or is_signalled or MIN_DELAY_S < abs(delay_s) < MAX_DELAY_S):
        return None
    share = sum(hop.matched for hop, _ in hops) / sum(hop.matched + hop.unmatched for hop, _ in hops)
    same_source = sum(one.flow.ssrc == other.flow.ssrc for one, other, _ in pairs)
    distance = max(abs(delay_s), MIN_DELAY_S) * (1 if (chain or delay_s) > 0 else -1)
    return share + bool(chain) + is_signalled + same_source / 2, distance


def _feeds(before: CapturedBearer, after: CapturedBearer) -> bool:
    return before.flow.ends[1].host == after.flow.ends[0].host


def _may_repeat(one: CapturedBearer, other: CapturedBearer, claims: Claims) -> bool:
    """Calls of one load test can hold the same media, so whatever else tells them apart is asked first."""
    (source, destination), ends = one.flow.ends, other.flow.ends
    if one.flow.hosts == other.flow.hosts and (
        source.host != destination.host or source == ends[0] or destination == ends[1]
    ):
        return False
    is_signalled = bool(set(claims[one]) & set(claims[other]))
    is_chain = _feeds(one, other) != _feeds(other, one)
    if not (overlap(one, other) or is_signalled or is_chain):
        return False
    if (is_same := one.opening.says_the_same(other.opening)) is not None:
        return is_same
    return (
        is_signalled
        or is_chain
        or one.flow.ssrc == other.flow.ssrc
        or bool(one.opening.sdus & other.opening.sdus)
    )


def _roles(leg: CapturedLeg, claims: Claims) -> dict[CapturedDialog, bool]:
    """For each of its dialogs, whether that has the same A."""
    return {
        dialog: from_a == (bearer is leg.a_to_b)
        for bearer in reversed(leg.bearers)
        for dialog, from_a in claims[bearer]
    }


def _face_caller(call: CapturedCall, claims: Claims) -> None:
    """Makes A the caller where that is known. Otherwise it stays the first to send."""
    for leg in call.legs:
        call.dialogs = _roles(leg, claims) | call.dialogs
    call.dialogs = dict(sorted(call.dialogs.items(), key=lambda each: each[0].first_packet))
    calling = (
        bearer is leg.a_to_b for leg in call.legs for bearer in leg.bearers if bearer.sightings[0].calling
    )
    placed = (
        is_same for dialog, is_same in call.dialogs.items() if dialog.first("call", "progress", "answer")
    )
    if not next(placed, next(calling, True)):
        call.legs.reverse()
        for leg in call.legs:
            leg.turn()
        call.dialogs = {dialog: not is_same for dialog, is_same in call.dialogs.items()}
