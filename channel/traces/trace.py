"""What a survey finds in a trace: its calls, and their streams."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from channel.blocks import DIRECTIONS
from channel.traces.flows import Flow
from channel.traces.signalling.dialogs import CapturedDialog

if TYPE_CHECKING:
    # Every call's findings import these records, and need none of the reading behind them.
    from channel.traces.bearers import CapturedBearer
    from channel.traces.hops import HopComparison
    from channel.traces.ordering import Formats
    from channel.traces.unpacking import TraceFile
    from h223.alignment import Alignment

OddityKind = Literal["step", "wild", "offset", "coarse", "doubled", "pause"]


class Oddity(NamedTuple):
    """Something about a stream's times that the line did not cause."""

    kind: OddityKind
    from_s: float
    to_s: float
    packet: int
    size_s: float


@dataclass(frozen=True, slots=True)
class UnreadablePeer:
    """The other direction of a call, which was captured and holds no H.223."""

    description: str
    transcoded: bool
    start_s: float
    packet: int
    duration_s: float = math.inf


@dataclass(frozen=True, slots=True, eq=False)
class TraceStream:
    """One direction of one leg of a call."""

    number: int
    """From 1, through the whole trace."""
    name: str
    call: int
    direction: str
    alignment: Alignment
    octets: int
    start_s: float
    duration_s: float
    bearer: CapturedBearer | None = None
    """None in a raw dump."""
    leg: int = 1
    """From 1, nearest to A."""
    released: bool = False
    """The capture shows that its call ended here: by SIP, IAX2 or TCP, or by going on without it."""
    unreadable_peer: UnreadablePeer | None = None
    oddities: tuple[Oddity, ...] = ()

    @property
    def flow(self) -> Flow | None:
        """The first, if it moved."""
        return self.bearer.flow if self.bearer else None

    @property
    def formats(self) -> Formats:
        return self.bearer.formats if self.bearer else {}

    @property
    def timed(self) -> bool:
        """Whether its packets' times can be used. If not, time is counted from its octets."""
        return self.bearer is not None and self.bearer.timed

    @property
    def from_a(self) -> bool:
        return self.direction == DIRECTIONS[0]

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True, slots=True)
class TraceHop:
    """One direction through the box between two legs."""

    before: TraceStream
    after: TraceStream
    measured: HopComparison
    clocks_differ: bool
    """The legs were captured by different clocks, so the delay is the mean of both directions, if known."""

    @property
    def box(self) -> str:
        assert self.before.bearer is not None
        assert self.after.bearer is not None
        (sender, entry), (leaving, receiver) = self.before.bearer.flow.ends, self.after.bearer.flow.ends
        # A NAT has an address on only one of its sides.
        own = [near for near, far in ((entry, receiver), (leaving, sender)) if near.host != far.host] or [
            entry
        ]
        return " and ".join(dict.fromkeys(each.host_name for each in own))


@dataclass(frozen=True, slots=True)
class TraceCall:
    number: int
    prefix: str
    """Of its streams' names."""
    streams: tuple[TraceStream, ...]
    """None at all where the capture has only its signalling."""
    dialogs: tuple[CapturedDialog, ...] = ()
    """On the clock of its streams, and with their A."""
    hops: tuple[TraceHop, ...] = ()
    other_media: frozenset[bool] = frozenset()
    """For each flow without H.223 that its signalling names, whether A sent it."""
    capture_end_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Trace:
    path: Path
    """The first of its files."""
    bitrate: int
    calls: tuple[TraceCall, ...]
    notes: tuple[str, ...] = ()
    """Flaws of the file that the user should know of."""
    files: tuple[TraceFile, ...] = ()

    @property
    def streams(self) -> tuple[TraceStream, ...]:
        return tuple(stream for call in self.calls for stream in call.streams)

    def leg_of(self, stream: TraceStream) -> list[TraceStream]:
        """The stream and its opposite, if that was captured; A's first."""
        return [each for each in self.calls[stream.call - 1].streams if each.leg == stream.leg]
