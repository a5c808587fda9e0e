"""What a replay adds to summary.json: where each stream came from, what its H.245 said, and its call."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from channel.blocks import DIRECTIONS
from channel.traces.signalling.dialogs import CapturedDialog, Signal
from channel.traces.trace import TraceCall, TraceHop, TraceStream
from emu324.stored.history import MessageArrived
from emu324.stored.summary import Summary
from h223.channels import LogicalChannel


@dataclass(frozen=True, slots=True)
class Origin:
    """A stream as the trace holds it."""

    number: int
    name: str
    call: int
    carriage: str
    source: str | None
    destination: str | None
    start_s: float
    duration_s: float
    octets: int
    level: int
    mirrored: bool
    bit_offset: int
    optional_header: bool = False
    payload_format: str | None = None
    """In RTP: `plain`, `redundant` or `Iu-UP`."""
    leg: int = 1
    """From 1, nearest to A, where the capture holds both sides of a relay."""
    moves: list[str] = field(default_factory=list)
    """Each later pair of addresses, as `SOURCE > DESTINATION`."""

    @classmethod
    def of(cls, stream: TraceStream) -> "Origin":
        flow, alignment = stream.flow, stream.alignment
        source, destination = (None, None) if flow is None else (flow.source, flow.destination)
        flows = stream.bearer.sightings if stream.bearer else ()
        routes = list(dict.fromkeys(f"{each.flow.source} > {each.flow.destination}" for each in flows))
        return cls(
            stream.number,
            stream.name,
            stream.call,
            "raw" if flow is None else flow.carriage,
            source,
            destination,
            round(stream.start_s, 3),
            round(stream.duration_s, 3),
            stream.octets,
            alignment.level,
            alignment.mirrored,
            alignment.bit_offset,
            alignment.optional_header,
            next(iter(stream.formats.values()), None),
            stream.leg,
            routes[1:],
        )


@dataclass(frozen=True, slots=True)
class ChannelSummary:
    media: str
    codec: str
    layer: str
    inferred: bool

    @classmethod
    def of(cls, channel: LogicalChannel) -> "ChannelSummary":
        return cls(channel.media, channel.codec, channel.layer.name, channel.inferred)


@dataclass(frozen=True, slots=True)
class TracedStream:
    origin: Origin
    mux_table: dict[int, str]
    channels: dict[int, ChannelSummary]
    h245: list[MessageArrived]


@dataclass(frozen=True, slots=True)
class Relayed:
    """What the box between two legs did to one direction."""

    before: str
    after: str
    """The streams' names."""
    box: str
    octets: int
    lost: int
    added: int
    changed: int
    delay_ms: float | None
    added_jitter_ms: float | None

    @classmethod
    def of(cls, hop: TraceHop) -> "Relayed":
        measured, is_timed = hop.measured, hop.before.timed and hop.after.timed
        delay_ms = round(1000 * measured.delay_s, 2) if is_timed and measured.delay_s >= 0 else None
        jitter_ms = round(1000 * measured.added_jitter_s, 2) if is_timed else None
        counts = measured.octets, measured.lost, measured.added, measured.changed
        return cls(hop.before.name, hop.after.name, hop.box, *counts, delay_ms, jitter_ms)


@dataclass(frozen=True, slots=True)
class TracedCall:
    number: int
    name: str
    """What its streams' names begin with; empty for the only call."""
    signalling: list[MessageArrived]
    relayed: list[Relayed]
    hung_up_by: str | None
    ending: str | None

    @classmethod
    def of(cls, call: TraceCall, hung_up_by: str | None, ending: str | None) -> "TracedCall":
        signals = [(signal, dialog) for dialog in call.dialogs for signal in dialog.signals]
        is_routed = len({frozenset((each.source, each.destination)) for each, _ in signals}) > 1
        rungs = [
            _rung(call, *each, is_routed=is_routed)
            for each in sorted(signals, key=lambda each: each[0].time_s)
        ]
        return cls(
            call.number, call.prefix.rstrip("-"), rungs, list(map(Relayed.of, call.hops)), hung_up_by, ending
        )


def _rung(call: TraceCall, signal: Signal, dialog: CapturedDialog, *, is_routed: bool) -> MessageArrived:
    words = [signal.detail] * bool(signal.detail) + [f"seen {signal.sends} times"] * (signal.sends > 1)
    detail = ", ".join(words) + f" [{signal.source} > {signal.destination}]" * is_routed
    stream = call.prefix + DIRECTIONS[not signal.from_a]
    return MessageArrived(stream, round(signal.time_s, 3), f"{dialog.protocol} {signal.name}", detail.strip())


@dataclass(slots=True, kw_only=True)
class ReplaySummary(Summary):
    kind: str = "replay"
    trace: str
    notes: list[str]
    """Flaws of the file."""
    traced: list[TracedStream]
    """One for each of `streams`."""
    calls: list[TracedCall] = field(default_factory=list)

    def ladder(self, call: TracedCall, h245: Iterable[MessageArrived]) -> list[MessageArrived]:
        """Its signalling, and each direction's H.245 from the leg that is nearest to its sender."""
        names = [each.origin.name for each in self.traced if each.origin.call == call.number]
        there, back = ([name for name in names if name.endswith(direction)] for direction in DIRECTIONS)
        rungs = [*call.signalling, *(each for each in h245 if each.stream in there[:1] + back[-1:])]
        return sorted(rungs, key=lambda rung: rung.bearer_s)
