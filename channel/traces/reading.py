"""The second pass over a trace: the chosen streams' octets, in logical order and merged by time."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from operator import itemgetter

from channel.blocks import Arrival, Block, block_octets
from channel.traces.carriages import ChunkReader
from channel.traces.files import Dump
from channel.traces.flows import Flow
from channel.traces.ordering import REORDER_S, Order, order_for
from channel.traces.survey import Trace, TraceStream
from h223.alignment import Realigner

MERGE_S = REORDER_S + 1.0
"""A stream that waits for a missing packet runs this far behind the others."""
MAX_MERGING = 50_000
MERGE_STEP = 1000
"""Arrivals are merged this many at a time, which is far cheaper than one by one."""
_TIME = itemgetter(0)

StreamArrival = tuple[TraceStream, Arrival | None]
"""None ends the stream."""


class _Straightener:
    """Brings one stream to logical, octet-aligned order, and to a clock that can be trusted."""

    def __init__(self, stream: TraceStream, bitrate: int) -> None:
        self.stream = stream
        self.time_s = stream.start_s
        self._realigner = Realigner(stream.alignment)
        self._bitrate = bitrate
        self._octets = 0

    def straighten(self, arrival: Arrival) -> Arrival:
        if not self.stream.timed:
            arrival.time_s = self.stream.start_s + 8 * self._octets / self._bitrate
            self._octets += len(arrival.octets) if isinstance(arrival, Block) else arrival.missing_octets
        if isinstance(arrival, Block):
            arrival.octets = self._realigner.feed(arrival.octets)
        self.time_s = arrival.time_s
        return arrival


def read_streams(trace: Trace, streams: Sequence[TraceStream]) -> Iterator[StreamArrival]:
    if streams[0].flow is None:
        return _read_dump(trace, streams[0])
    return _read_capture(trace, streams)


def _read_dump(trace: Trace, stream: TraceStream) -> Iterator[StreamArrival]:
    straightener = _Straightener(stream, trace.bitrate)
    for sequence, octets in enumerate(Dump(trace.files).chunks(block_octets(trace.bitrate))):
        yield stream, straightener.straighten(Block(sequence, octets, 0.0))
    yield stream, None


def _read_capture(trace: Trace, streams: Sequence[TraceStream]) -> Iterator[StreamArrival]:
    starting = {(stream.chunks.start, stream.flow): stream for stream in streams}
    running: dict[Flow, tuple[_Straightener, Order, int]] = {}
    waiting: list[tuple[float, StreamArrival]] = []
    merge_at = MERGE_STEP
    for number, chunk in enumerate(ChunkReader(trace.files)):
        flow = chunk.flow
        if (reading := running.get(flow)) is None:
            if (stream := starting.pop((number, flow), None)) is None:
                continue
            reading = (
                _Straightener(stream, trace.bitrate),
                order_for(flow.carriage, stream.formats),
                stream.chunks[-1],
            )
            running |= dict.fromkeys((flow, *stream.successors), reading)
        straightener, order, last = reading
        stream = straightener.stream
        for arrival in order.push(chunk) + order.flush() if number == last else order.push(chunk):
            straightener.straighten(arrival)
            waiting.append((arrival.time_s, (stream, arrival)))
        if number == last:
            waiting.append((straightener.time_s, (stream, None)))
            running = {flow: other for flow, other in running.items() if other is not reading}
            if not running and not starting:
                break
        if len(waiting) >= merge_at:
            yield from _take_before(waiting, waiting[-1][0] - MERGE_S)
            merge_at = len(waiting) + MERGE_STEP
    yield from _take_before(waiting, math.inf)


def _take_before(waiting: list[tuple[float, StreamArrival]], time_s: float) -> list[StreamArrival]:
    waiting.sort(key=_TIME)
    count = max(bisect_left(waiting, time_s, key=_TIME), len(waiting) - MAX_MERGING)
    taken = [entry for _, entry in waiting[:count]]
    del waiting[:count]
    return taken
