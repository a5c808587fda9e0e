"""Pairs the two directions of a leg, whose addresses need not mirror each other."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from channel.traces.bearers import CapturedBearer
from channel.traces.flows import Flow
from channel.traces.sightings import Sighting
from channel.traces.signalling.log import MediaClaim

SAME_START_S = 2.0

Claims = dict[CapturedBearer, list[MediaClaim]]


class _Pair(NamedTuple):
    one: CapturedBearer
    other: CapturedBearer
    mirrored_ports: int
    is_signalled: bool | None
    """None unless both have a dialog."""

    @property
    def is_possible(self) -> bool:
        """The two sides of a relay say the same, and two ends do not."""
        return self.is_signalled is not False and not self.one.opening.says_the_same(self.other.opening)

    def converse(self, *, on_one_clock: bool) -> bool:
        return self.is_possible and self.one.opening.talks_to(self.other.opening, on_one_clock=on_one_clock)

    @property
    def apart_s(self) -> float:
        return abs(self.one.start_s - self.other.start_s)


_EVIDENCE: tuple[Callable[[_Pair], object], ...] = (
    lambda pair: pair.mirrored_ports == 1 and pair.is_signalled,
    lambda pair: pair.mirrored_ports == 1 and overlap(*pair[:2]) and pair.is_possible,
    lambda pair: pair.mirrored_ports == 0 and pair.is_signalled,
    lambda pair: pair.mirrored_ports >= 0 and pair.converse(on_one_clock=False),
    lambda pair: pair.is_signalled,
    lambda pair: overlap(*pair[:2]) and pair.converse(on_one_clock=True),
    lambda pair: pair.mirrored_ports == 0 and pair.apart_s < SAME_START_S and pair.is_possible,
)
"""For directions that are not plainly each other's mirror; the surest first."""


def pair_directions(
    bearers: Sequence[CapturedBearer], claims: Claims, unreadable: Sequence[Sighting]
) -> Iterator[tuple[CapturedBearer, ...]]:
    """Each pair, the first to send first, and then each that has no opposite, or an unreadable one."""
    single = dict.fromkeys(bearers)

    def take(pairs: Iterable[_Pair]) -> Iterator[tuple[CapturedBearer, ...]]:
        for one, other, *_ in sorted(pairs, key=lambda pair: pair.apart_s):
            if one in single and other in single:
                del single[one], single[other]
                yield one, other

    by_ends: dict[object, dict[CapturedBearer, None]] = {}
    for bearer in bearers:
        for each in bearer.sightings:
            by_ends.setdefault(frozenset(each.flow.ends), {})[bearer] = None
    alike = (_pair(*two, claims) for group in by_ends.values() for two in combinations(group, 2))
    yield from take(pair for pair in alike if pair.mirrored_ports == 2 and overlap(*pair[:2]))
    for bearer in [each for each in single if any(is_opposite(each, flow, ports=2) for flow in unreadable)]:
        del single[bearer]
        yield (bearer,)
    others = [
        _pair(*two, claims) for two in combinations(single, 2) if not _is_same_way(two[0].flow, two[1].flow)
    ]
    for holds in _EVIDENCE:
        yield from take(
            pair for pair in others if pair.one in single and pair.other in single and holds(pair)
        )
    yield from ((bearer,) for bearer in single)


def _pair(one: CapturedBearer, other: CapturedBearer, claims: Claims) -> _Pair:
    ports = max(mirrored(ours.flow, theirs.flow) for ours in one.sightings for theirs in other.sightings)
    for sender, peer in ((one, other), (other, one)):
        ports = ports if sender.sightings[0].peer_call_number in (0, peer.flow.call_number) else -1
    opposite = {MediaClaim(dialog, not from_a) for dialog, from_a in claims[other]}
    return _Pair(
        one, other, ports, not opposite.isdisjoint(claims[one]) if claims[one] and opposite else None
    )


def _is_same_way(one: Flow, other: Flow) -> bool:
    source, destination = one.ends
    return (one.hosts == other.hosts and source.host != destination.host) or source == other.ends[0]


def mirrored(one: Flow, other: Flow) -> int:
    """How many of the two ports mirror each other; -1 unless the hosts do. Only RTP may have just one."""
    (source, destination), (its_source, its_destination) = one.ends, other.ends
    if (one.carriage, source.host, destination.host) != (
        other.carriage,
        its_destination.host,
        its_source.host,
    ):
        return -1
    ports = (source == its_destination) + (destination == its_source)
    return ports if one.carriage == "RTP" or ports == 2 else -1


def is_opposite(bearer: CapturedBearer, flow: Sighting, ports: int) -> bool:
    """For a flow without H.223, of which that many ports mirror the bearer's."""
    return (
        runs_beside(bearer, flow)
        and bearer.sightings[0].peer_call_number in (0, flow.flow.call_number)
        and mirrored(bearer.flow, flow.flow) >= ports
    )


def runs_beside(bearer: CapturedBearer, flow: Sighting) -> bool:
    is_meanwhile = flow.first_packet < bearer.last_packet and flow.last_packet > bearer.first_packet
    return is_meanwhile and flow.octets > bearer.octets / 4


def overlap(one: CapturedBearer, other: CapturedBearer) -> bool:
    """In the file, or in time."""
    in_file = one.first_packet <= other.last_packet and other.first_packet <= one.last_packet
    return in_file or (one.start_s <= other.end_s and other.start_s <= one.end_s)
