"""Finds the H.223 streams in a trace, pairs them into calls and names them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from channel.blocks import DEFAULT_BITRATE, DIRECTIONS
from channel.errors import ChannelError
from channel.traces.carriages import ChunkReader
from channel.traces.files import Dump, open_files
from channel.traces.flows import Flow, swapped
from channel.traces.network import MAX_HEADERS
from channel.traces.ordering import Formats
from channel.traces.probe import WINDOW_OCTETS, Probe
from channel.traces.sightings import Sighting, Sightings
from channel.traces.unpacking import TraceFile
from h223.alignment import Alignment

MAX_PLAUSIBLE_BITRATE = 2_200_000
"""Above an E1, the packets' times are not those of a call: the capture was made by a tool."""
MAX_DESCRIBED = 4
AFTERMATH_S = 2.0
"""A capture that goes on for this long after a call did not cut the call short."""


@dataclass(frozen=True, slots=True)
class UnreadablePeer:
    """The other direction of a call, which was captured and holds no H.223."""

    description: str
    transcoded: bool
    start_s: float
    packet: int


@dataclass(frozen=True, slots=True)
class TraceStream:
    """One direction of one call."""

    number: int
    """From 1, through the whole trace."""
    name: str
    call: int
    direction: str
    alignment: Alignment
    octets: int
    start_s: float
    duration_s: float
    flow: Flow | None = None
    """None in a raw dump."""
    chunks: range = range(0)
    """The part of the file that it spans."""
    timed: bool = False
    """Whether its packets' times can be used. If not, time is counted from its octets."""
    successors: tuple[Flow, ...] = ()
    """Other RTP sources that carry it on."""
    formats: Formats = field(default_factory=dict, hash=False)
    released: bool = False
    """The capture shows that its call ended here: by SIP, IAX2 or TCP, or by going on without it."""
    unreadable_peer: UnreadablePeer | None = None


@dataclass(frozen=True, slots=True)
class Trace:
    path: Path
    """The first of its files."""
    bitrate: int
    streams: tuple[TraceStream, ...]
    notes: tuple[str, ...] = ()
    """Flaws of the file that the user should know of."""
    files: tuple[TraceFile, ...] = ()


def survey(paths: Path | Sequence[Path], bitrate: int = DEFAULT_BITRATE) -> Trace:
    """Reads a file, or a ring of files, through once. `bitrate` gives the time where the file does not."""
    files, is_capture = open_files([paths] if isinstance(paths, Path) else paths)
    streams, notes = (_survey_capture if is_capture else _survey_dump)(files, bitrate)
    return Trace(files[0].name, bitrate, tuple(streams), tuple(notes), files)


def _name(files: Sequence[TraceFile]) -> str:
    return f"{files[0]} and the files after it" if files[1:] else str(files[0])


def _survey_dump(files: Sequence[TraceFile], bitrate: int) -> tuple[list[TraceStream], list[str]]:
    probe, octets, dump = Probe(), 0, Dump(files)
    for chunk in dump.chunks(WINDOW_OCTETS):
        octets += len(chunk)
        if probe.wants_more:
            probe.feed(chunk)
        elif probe.alignment is None:
            break
    probe.finish()
    if probe.alignment is None:
        content = probe.content() or "data with no flags in either bit order, such as sound or noise"
        raise ChannelError(
            f"no H.223 in {_name(files)}: it is not a pcap or pcapng file, and holds {content}"
        )
    stream = TraceStream(
        1, DIRECTIONS[0], 1, DIRECTIONS[0], probe.alignment, octets, 0.0, 8 * octets / bitrate
    )
    return [stream], [
        f"{dump.damaged} is cut off or damaged, and was read up to there"
    ] if dump.damaged else []


def _survey_capture(files: Sequence[TraceFile], bitrate: int) -> tuple[list[TraceStream], list[str]]:
    reader = ChunkReader(files)
    sightings = Sightings(reader)
    if reader.capture.damaged and not reader.capture.packets:
        raise ChannelError(f"{files[0]} starts like a capture, but its header is damaged or cut off")
    if not sightings.bearers:
        flows = [f"{count} of {what}" for what, count in sightings.others.most_common(MAX_DESCRIBED)]
        found = f"these streams: {', '.join(flows)}" if flows else "no RTP, IAX2 or TCP stream"
        notes = "".join(f"; {note}" for note in _notes(reader, snap_matters=True))
        raise ChannelError(
            f"no H.223 in {_name(files)}: its {reader.capture.packets} packets hold {found}{notes}"
        )
    calls = list(_pair(sightings.bearers, reader.offered_ports))
    streams: list[TraceStream] = []
    for call, directions in enumerate(calls, 1):
        goes_on = reader.capture.end_s > max(each.end_s for each in directions) + AFTERMATH_S
        released = goes_on or any(reader.released_after(each.flow, each.first_packet) for each in directions)
        peer = None if directions[1:] else _unreadable_peer(directions[0], sightings.without_h223)
        for direction, sighting in zip(DIRECTIONS, directions, strict=False):
            name = direction if len(calls) == 1 else f"call{call}-{direction}"
            stream = _stream(sighting, len(streams) + 1, name, call, direction, bitrate)
            streams.append(replace(stream, released=released, unreadable_peer=peer))
    is_cut = any(sighting.is_cut for sighting in sightings.bearers)
    return streams, list(_notes(reader, snap_matters=is_cut))


def _stream(seen: Sighting, number: int, name: str, call: int, direction: str, bitrate: int) -> TraceStream:
    assert seen.probe.alignment is not None
    timed = 8 * seen.octets < MAX_PLAUSIBLE_BITRATE * (seen.end_s - seen.start_s)
    return TraceStream(
        number,
        name,
        call,
        direction,
        seen.probe.alignment,
        seen.octets,
        max(0.0, seen.start_s),
        seen.end_s - seen.start_s if timed else 8 * seen.octets / bitrate,
        seen.flow,
        range(seen.first_chunk, seen.last_chunk + 1),
        timed,
        tuple(each.flow for each in seen.successors),
        seen.formats,
    )


def _unreadable_peer(bearer: Sighting, others: Iterable[Sighting]) -> UnreadablePeer | None:
    answers = [
        other
        for other in others
        if _could_answer(bearer, other)
        and other.last_chunk > bearer.first_chunk
        and other.octets > bearer.octets / 4
    ]
    peer = max(answers, key=lambda other: other.octets, default=None)
    if peer is None:
        return None
    return UnreadablePeer(
        peer.description() or "", peer.probe.transcoded, max(0.0, peer.start_s), peer.first_packet
    )


def _notes(reader: ChunkReader, *, snap_matters: bool) -> Iterator[str]:
    capture = reader.capture
    is_ring = len(capture.files) > 1
    for file, packets in islice(capture.damaged.items(), MAX_DESCRIBED):
        name = file if is_ring else "the file"
        yield f"{name} is cut off or damaged at packet {packets}, and was read up to there"
    if is_ring:
        yield f"packets are numbered through all {len(capture.files)} files, as mergecap joins them"
    if snap_matters and capture.packets_cut:
        yield f"the snap length cut {capture.packets_cut} packets short; capture whole ones, with -s 0"
    for link_type, packets in (+reader.network.unknown_links).most_common(1):
        yield f"{packets} packets have link type {link_type}, which is not supported"
    if reader.network.too_deep:
        yield f"{reader.network.too_deep} packets were skipped, as they lie inside over {MAX_HEADERS} headers"


def _pair(bearers: list[Sighting], offered_ports: dict[int, int]) -> Iterator[list[Sighting]]:
    """Each call's directions, the caller's first."""
    unpaired = list(bearers)
    while unpaired:
        first = unpaired.pop(0)
        candidates = [other for other in unpaired if _could_answer(first, other)]
        call = [first]
        if candidates:
            call.append(min(candidates, key=lambda other: _mismatch(first, other)))
            unpaired.remove(call[1])
        yield sorted(call, key=lambda sighting: _callers_first(sighting, offered_ports))


def _could_answer(first: Sighting, other: Sighting) -> bool:
    flow = first.flow
    if (other.flow.carriage, other.flow.hosts) != (flow.carriage, swapped(flow.hosts)):
        return False
    if other.first_chunk > first.last_chunk and other.start_s > first.end_s:
        return False
    if first.peer_call_number not in (0, other.flow.call_number) or other.peer_call_number not in (
        0,
        flow.call_number,
    ):
        return False
    if flow.carriage == "RTP":
        # Not every gateway sends from the port that it listens on, but one end will.
        return flow.ports[:2] == other.flow.ports[2:] or flow.ports[2:] == other.flow.ports[:2]
    return other.flow.ports == swapped(flow.ports)


def _mismatch(first: Sighting, other: Sighting) -> tuple[bool, float]:
    return other.flow.ports != swapped(first.flow.ports), other.start_s - first.start_s


def _callers_first(sighting: Sighting, offered_ports: dict[int, int]) -> tuple[bool, float]:
    source_port = int.from_bytes(sighting.flow.ports[:2])
    return not sighting.calling, offered_ports.get(source_port, float("inf"))
