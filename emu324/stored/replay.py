"""What a replay adds to summary.json: where each stream came from, and what its H.245 said."""

from dataclasses import dataclass

from channel.traces.survey import TraceStream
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

    @classmethod
    def of(cls, stream: TraceStream) -> "Origin":
        flow, alignment = stream.flow, stream.alignment
        source, destination = (None, None) if flow is None else (flow.source, flow.destination)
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


@dataclass(slots=True, kw_only=True)
class ReplaySummary(Summary):
    kind: str = "replay"
    trace: str
    notes: list[str]
    """Flaws of the file."""
    traced: list[TracedStream]
    """One for each of `streams`."""
