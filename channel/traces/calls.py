"""Makes a capture's calls of its bearers and its signalling."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise

from channel.blocks import DIRECTIONS
from channel.traces.bearers import CapturedBearer
from channel.traces.files import Capture
from channel.traces.hops import compare
from channel.traces.legs import CapturedCall, CapturedLeg, find_calls
from channel.traces.opening import SLACK_S
from channel.traces.pairing import is_opposite, runs_beside
from channel.traces.sightings import Sighting
from channel.traces.signalling.dialogs import CapturedDialog
from channel.traces.signalling.log import SignallingLog
from channel.traces.timeline import dated, oddities, set_clocks
from channel.traces.trace import TraceCall, TraceHop, TraceStream, UnreadablePeer

AFTERMATH_S = 2.0
"""A capture that goes on for this long after a call did not cut the call short."""
REPORT_LAG_S = 1.0
"""An RTCP report may not yet know of a loss this recent."""
JOINED_FILES_S = 10.0
"""A call dated this much before the end of one that it follows in the file is from another capture."""
MAX_CALLS_WITHOUT_MEDIA = 512


class CallFinder:
    def __init__(
        self, capture: Capture, signalling: SignallingLog, others: Sequence[Sighting], bitrate: int
    ) -> None:
        """`others` are the flows without H.223."""
        self._capture, self._signalling, self._others, self._bitrate = capture, signalling, others, bitrate
        self._numbers = count(1)
        self._other_media: dict[CapturedDialog, set[bool]] = {}
        for other in others:
            for dialog, from_a in signalling.claims(other.flow, other.first_packet, other.last_packet):
                self._other_media.setdefault(dialog, set()).add(from_a)

    def calls(self, bearers: Sequence[CapturedBearer]) -> list[TraceCall]:
        """Those with H.223 come first, so that their numbers do not depend on the others."""
        found, calls = find_calls(bearers, self._others, self._signalling, self._bitrate), []
        shift_s, reached_s, reached_packet = 0.0, 0.0, 0
        for number, call in enumerate(found, 1):
            ahead_s = set_clocks(call)
            start_s = min(each.start_s for each in call.bearers) + shift_s
            is_later = min(each.first_packet for each in call.bearers) > reached_packet
            if start_s < 0 or (is_later and start_s < reached_s - JOINED_FILES_S):
                shift_s += reached_s * is_later - start_s
            for bearer in call.bearers:
                bearer.shift(shift_s)
                reached_s, reached_packet = (
                    max(reached_s, bearer.end_s),
                    max(reached_packet, bearer.last_packet),
                )
            calls.append(self._with_media(call, number, f"call{number}-" * (len(found) > 1), ahead_s))
        claimed = {dialog for call in found for dialog in call.dialogs}
        failed = [
            each
            for each in self._signalling.dialogs
            if each not in claimed and self._is_video_call(each, alone=not found)
        ]
        for number, dialog in enumerate(failed[:MAX_CALLS_WITHOUT_MEDIA], len(found) + 1):
            prefix, media = (
                f"call{number}-" * (len(found) + len(failed) > 1),
                self._other_media.get(dialog, ()),
            )
            dialogs = (dated(dialog, CapturedCall([]), is_same_a=True),)
            calls.append(TraceCall(number, prefix, (), dialogs, (), frozenset(media), self._capture.end_s))
        return calls

    def _is_video_call(self, dialog: CapturedDialog, *, alone: bool) -> bool:
        """Whether a dialog without H.223 was meant to have it, as far as its signalling tells."""
        outcome = dialog.last("challenge", "refusal", "answer")
        if dialog.is_registration:
            return alone and outcome is not None and outcome.act != "answer"
        if dialog.first("call") is None and (outcome is None or not dialog.described):
            return False
        is_bearer = [media.is_bearer for _, media in dialog.described]
        if dialog in self._other_media:
            # Whether that is H.223 that was spoilt, or encrypted, or cut short by the capture is not known.
            return any(is_bearer) and not all(is_bearer)
        return any(is_bearer) or (not is_bearer and (alone or dialog.protocol == "IAX2"))

    def _with_media(
        self, call: CapturedCall, number: int, prefix: str, ahead_s: dict[CapturedBearer, float]
    ) -> TraceCall:
        # A relay may pass reports on, and then they speak of another leg.
        for each in () if call.legs[1:] else call.bearers:
            if each.flow.carriage == "RTP" and each.flow.ssrc in self._signalling.lossless_until_s:
                each.delivered_until_s = self._signalling.lossless_until_s[each.flow.ssrc] - REPORT_LAG_S
        dialogs = [dated(dialog, call, is_same_a=is_same) for dialog, is_same in call.dialogs.items()]
        dialogs += self._closings(call)
        released, streams = self._is_released(call, dialogs), {}
        for place, leg in enumerate(call.legs, 1):
            for direction, bearer in zip(DIRECTIONS, (leg.a_to_b, leg.b_to_a), strict=True):
                if bearer is not None:
                    streams[bearer] = TraceStream(
                        next(self._numbers),
                        prefix + f"leg{place}-" * (place > 1) + direction,
                        number,
                        direction,
                        bearer.alignment,
                        bearer.octets,
                        bearer.start_s,
                        bearer.end_s - bearer.start_s,
                        bearer,
                        place,
                        released,
                        self._unreadable_peer(leg, call),
                        tuple(oddities(bearer, ahead_s.get(bearer, 0.0))),
                    )
        hops = [hop for legs in pairwise(call.legs) for hop in self._hops(*legs, streams)]
        media = {
            from_a == is_same
            for dialog, is_same in call.dialogs.items()
            for from_a in self._other_media.get(dialog, ())
        }
        end_s = self._capture.end_s + call.bearers[0].shifts[-1][1]
        return TraceCall(
            number, prefix, tuple(streams.values()), tuple(dialogs), tuple(hops), frozenset(media), end_s
        )

    def _closings(self, call: CapturedCall) -> Iterator[CapturedDialog]:
        for leg in call.legs:
            first = leg.bearers[0]
            if closing := self._signalling.closing(first.flow, first.first_packet):
                yield dated(
                    CapturedDialog("TCP", [closing]), CapturedCall([leg]), is_same_a=first is leg.a_to_b
                )

    def _is_released(self, call: CapturedCall, dialogs: Sequence[CapturedDialog]) -> bool:
        if any(dialog.first("release", "cancel") for dialog in dialogs):
            return True
        last = max(
            (flow for each in call.bearers for flow in each.sightings), key=lambda flow: flow.last_packet
        )
        end_s = max(flow.end_s for each in call.bearers for flow in each.sightings)
        return self._capture.packets > last.last_packet and self._capture.end_s > end_s + AFTERMATH_S

    def _hops(
        self, near: CapturedLeg, far: CapturedLeg, streams: dict[CapturedBearer, TraceStream]
    ) -> list[TraceHop]:
        hops = []
        for before, after in ((near.a_to_b, far.a_to_b), (far.b_to_a, near.b_to_a)):
            if before and after and (hop := compare(before, after, self._bitrate)).matched:
                before.delivered.update(hop.passed_gaps)
                hops.append(TraceHop(streams[before], streams[after], hop, clocks_differ=False))
        if any(hop.measured.delay_s < -SLACK_S / 50 for hop in hops):
            mean_s = sum(hop.measured.delay_s for hop in hops) / len(hops)
            return [
                replace(hop, measured=replace(hop.measured, delay_s=mean_s), clocks_differ=True)
                for hop in hops
            ]
        return hops

    def _unreadable_peer(self, leg: CapturedLeg, call: CapturedCall) -> UnreadablePeer | None:
        if leg.bearers[1:]:
            return None
        (bearer,) = leg.bearers
        answers = [
            other
            for other in self._others
            if is_opposite(bearer, other, ports=1)
            or (not call.legs[1:] and runs_beside(bearer, other) and self._answers(other, call, leg))
        ]
        if (peer := max(answers, key=lambda other: other.octets, default=None)) is None or peer.is_cut:
            return None
        start_s = max(0.0, peer.start_s + bearer.shifts[0][1])
        duration_s = 8 * peer.octets / self._bitrate
        return UnreadablePeer(
            peer.description() or "", peer.probe.transcoded, start_s, peer.first_packet, duration_s
        )

    def _answers(self, other: Sighting, call: CapturedCall, leg: CapturedLeg) -> bool:
        claims = self._signalling.claims(other.flow, other.first_packet, other.last_packet)
        return any(
            dialog in call.dialogs and (from_a == call.dialogs[dialog]) == (leg.a_to_b is None)
            for dialog, from_a in claims
        )
