"""All the signalling in a capture, and which of it belongs to a flow."""

import struct
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from channel.traces.flows import Flow, TransportAddress
from channel.traces.signalling.dialogs import MAX_DIALOGS, CapturedDialog, Signal
from channel.traces.signalling.iax2 import Iax2Reader
from channel.traces.signalling.sip import SipReader

_RTCP_HEADER, _REPORT_BLOCK = struct.Struct("!BBH"), struct.Struct("!Ix3s16x")
_REPORTS_AT = {200: 28, 201: 8}
"""Where the report blocks start in a sender's report and in a receiver's."""


class MediaClaim(NamedTuple):
    dialog: CapturedDialog
    from_a: bool
    """Whether the flow comes from the dialog's A."""


class SignallingLog:
    def __init__(self) -> None:
        self.sip, self.iax2 = SipReader(), Iax2Reader()
        self.lossless_until_s: dict[int, float] = {}
        """By RTP source: when its receiver last reported, by RTCP, that it had lost nothing."""
        self._closings: dict[Flow, list[Signal]] = {}

    @property
    def dialogs(self) -> list[CapturedDialog]:
        return sorted([*self.sip.dialogs, *self.iax2.dialogs], key=lambda dialog: dialog.first_packet)

    def take_closing(self, flow: Flow, name: str, time_s: float, packet: int) -> None:
        if flow in self._closings or len(self._closings) < MAX_DIALOGS:
            closings = self._closings.setdefault(flow, [])
            if len(closings) < MAX_DIALOGS // 100:
                closings.append(Signal(time_s, packet, *flow.ends, True, "release", name))

    def take_rtcp(self, datagram: bytes, time_s: float) -> None:
        """Raises `struct.error` if it is cut short."""
        flags, kind, _ = _RTCP_HEADER.unpack_from(datagram)
        if flags >> 6 == 2 and kind in _REPORTS_AT and len(self.lossless_until_s) < MAX_DIALOGS:
            for number in range(flags & 0x1F):
                source, lost = _REPORT_BLOCK.unpack_from(
                    datagram, _REPORTS_AT[kind] + number * _REPORT_BLOCK.size
                )
                if not any(lost):
                    self.lossless_until_s[source] = time_s

    def claims(self, flow: Flow, first_packet: int, last_packet: int) -> list[MediaClaim]:
        """The dialogs that name the flow's addresses while it runs, the likeliest first."""
        source, destination = flow.ends
        if flow.carriage == "IAX2":
            named = self.iax2.parties.get((source, flow.call_number), [])
        elif flow.carriage == "RTP":
            named = [(dialog, not by_a) for dialog, by_a in self._media.get(destination, ())]
            named += self._media.get(source, ())
        else:
            return []
        claims = {
            dialog: MediaClaim(dialog, from_a)
            for dialog, from_a in reversed(named)
            if dialog.overlaps(first_packet, last_packet)
        }
        # An attempt that came to nothing has no media, unless it is the capture that missed its answer.
        answered = [claim for claim in claims.values() if claim.dialog.first("answer")]
        # One that has barely ended, or whose end was missed, loses to one that begins with the flow.
        return sorted(
            answered or claims.values(), key=lambda claim: abs(claim.dialog.first_packet - first_packet)
        )

    def closing(self, flow: Flow, first_packet: int) -> Signal | None:
        """When either end first closed the TCP connection after that packet. A is the flow's sender."""
        closings = [*self._closings.get(flow, ()), *self._closings.get(flow.reversed(), ())]
        first = min(
            (each for each in closings if each.packet > first_packet),
            key=lambda each: each.packet,
            default=None,
        )
        if first is not None:
            first.from_a = first.source == flow.ends[0]
        return first

    @cached_property
    def _media(self) -> dict[TransportAddress, list[tuple[CapturedDialog, bool]]]:
        """Who asked for media at each address. Valid once the capture has been read."""
        media: dict[TransportAddress, dict[tuple[CapturedDialog, bool], None]] = {}
        for dialog in self.sip.dialogs:
            for signal, described in dialog.described:
                for address in described.addresses:
                    media.setdefault(address, {})[dialog, signal.from_a] = None
        return {address: list(named) for address, named in media.items()}


def loose_claim(
    dialogs: Iterable[CapturedDialog], flow: Flow, first_packet: int, last_packet: int
) -> MediaClaim | None:
    """For a flow that no dialog names, as behind a NAT: one with its port and a host, or both its hosts."""
    source, destination = flow.ends
    best: tuple[int, MediaClaim] | None = None
    for dialog in (
        each for each in dialogs if each.protocol == "SIP" and each.overlaps(first_packet, last_packet)
    ):
        places: dict[bool, set[object]] = {True: set(), False: set()}
        for signal in dialog.signals:
            named = signal.media.addresses if signal.media else ()
            places[signal.from_a] |= {signal.source.host, *(part for address in named for part in address)}
            places[not signal.from_a].add(signal.destination.host)
        for from_a in (True, False):
            hosts = (source.host in places[from_a]) + (destination.host in places[not from_a])
            ports = (source.port in places[from_a]) + (destination.port in places[not from_a])
            if hosts and hosts + ports >= 2 and (best is None or hosts + ports > best[0]):
                best = hosts + ports, MediaClaim(dialog, from_a)
    return best and best[1]
