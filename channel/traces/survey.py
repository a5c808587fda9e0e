"""Reads a trace through once, and finds its calls and their H.223 streams."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

from channel.blocks import DEFAULT_BITRATE, DIRECTIONS
from channel.errors import ChannelError
from channel.traces.bearers import CapturedBearer
from channel.traces.calls import CallFinder
from channel.traces.carriages import ChunkReader
from channel.traces.files import Dump, open_files
from channel.traces.joining import join_flows
from channel.traces.network import MAX_HEADERS
from channel.traces.probe import WINDOW_OCTETS, Probe
from channel.traces.sightings import Sighting, Sightings
from channel.traces.signalling.dialogs import CapturedDialog
from channel.traces.spool import Spool
from channel.traces.trace import Trace, TraceCall, TraceStream, UnreadablePeer
from channel.traces.unpacking import TraceFile

__all__ = ["Trace", "TraceStream", "UnreadablePeer", "survey"]

MAX_DESCRIBED = 4


def survey(
    paths: Path | Sequence[Path], bitrate: int = DEFAULT_BITRATE, *, needs_media: bool = True
) -> Trace:
    """Takes a file, or a ring of files. `bitrate` gives the time where the file does not.

    Unless it `needs_media`, the signalling of a call that failed is enough.
    """
    files, is_capture = open_files([paths] if isinstance(paths, Path) else paths)
    calls, notes = (
        _survey_capture(files, bitrate, needs_media) if is_capture else _survey_dump(files, bitrate)
    )
    return Trace(files[0].name, bitrate, tuple(calls), tuple(notes), files)


def _name(files: Sequence[TraceFile]) -> str:
    return f"{files[0]} and the files after it" if files[1:] else str(files[0])


def _survey_dump(files: Sequence[TraceFile], bitrate: int) -> tuple[list[TraceCall], list[str]]:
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
    notes = [f"{dump.damaged} is cut off or damaged, and was read up to there"] if dump.damaged else []
    return [TraceCall(1, "", (stream,))], notes


def _survey_capture(
    files: Sequence[TraceFile], bitrate: int, needs_media: bool
) -> tuple[list[TraceCall], list[str]]:
    reader, spool = ChunkReader(files), Spool()
    sightings = Sightings(reader, spool)
    if reader.capture.damaged and not reader.capture.packets:
        raise ChannelError(f"{files[0]} starts like a capture, but its header is damaged or cut off")

    @cache
    def is_mid_call(flow: Sighting) -> bool:
        return CapturedBearer([flow], spool, bitrate).opening.is_mid_call

    joined = join_flows(sightings.bearers, sightings.without_h223, reader.signalling, is_mid_call)
    scraps = {flow for flows in joined for flow in flows}
    others = [each for each in sightings.without_h223 if each not in scraps]
    finder = CallFinder(reader.capture, reader.signalling, others, bitrate)
    calls = finder.calls([CapturedBearer(flows, spool, bitrate) for flows in joined])
    if not joined and (needs_media or not calls or reader.capture.packets_cut):
        flows = [f"{count} of {what}" for what, count in sightings.others.most_common(MAX_DESCRIBED)]
        found = f"these streams: {', '.join(flows)}" if flows else "no RTP, IAX2 or TCP stream"
        held = "; ".join([found, *_last_call(reader.signalling.dialogs), *_notes(reader, snap_matters=True)])
        raise ChannelError(f"no H.223 in {_name(files)}: its {reader.capture.packets} packets hold {held}")
    return calls, list(_notes(reader, snap_matters=any(flow.is_cut for flow in scraps)))


def _last_call(dialogs: Sequence[CapturedDialog]) -> Iterator[str]:
    for dialog in [each for each in dialogs if each.first("call") and not each.is_registration][-1:]:
        outcome = dialog.last("challenge", "refusal", "answer")
        offer = "".join(f" offered {media.formats} and" for _, media in dialog.described[:1])
        yield f"the last {dialog.protocol} call{offer} got {outcome.name if outcome else 'no answer'}"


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
