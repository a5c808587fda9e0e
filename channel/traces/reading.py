"""The chosen streams' octets, in logical order and merged by time."""

from collections.abc import Iterator, Sequence
from heapq import merge

from channel.blocks import Arrival, Block, block_octets
from channel.traces.files import Dump
from channel.traces.trace import Trace, TraceStream
from h223.alignment import Realigner

StreamArrival = tuple[TraceStream, Arrival | None]
"""None ends the stream."""


def read_streams(trace: Trace, streams: Sequence[TraceStream]) -> Iterator[StreamArrival]:
    return (entry for _, _, entry in merge(*(_entries(trace, stream) for stream in streams)))


def _entries(trace: Trace, stream: TraceStream) -> Iterator[tuple[float, int, StreamArrival]]:
    time_s, number = stream.start_s, stream.number
    for arrival in _read_dump(trace, stream) if stream.bearer is None else stream.bearer.arrivals():
        time_s = arrival.time_s
        yield time_s, number, (stream, arrival)
    yield time_s, number, (stream, None)


def _read_dump(trace: Trace, stream: TraceStream) -> Iterator[Arrival]:
    realigner, octets = Realigner(stream.alignment), 0
    for sequence, chunk in enumerate(Dump(trace.files).chunks(block_octets(trace.bitrate))):
        yield Block(sequence, realigner.feed(chunk), 8 * octets / trace.bitrate)
        octets += len(chunk)
