"""Checks each call of a trace, and lets its evidence go once all its streams have ended."""

from collections.abc import Sequence

from channel.traces.reading import read_streams
from channel.traces.trace import Trace, TraceCall, TraceStream
from emu324.findings.evidence.side import Side
from emu324.findings.recorded import RecordedCheck
from emu324.stored.finding import Finding, worst_first
from emu324.stored.replay import TracedCall
from emu324.stored.summary import StreamSummary


class Checks:
    def __init__(self, trace: Trace, streams: Sequence[TraceStream]) -> None:
        """Calls that have only signalling are checked if all the streams are."""
        self.is_cut_short = False
        self.calls: list[TracedCall] = []
        self._trace, self._chosen = trace, set(streams)
        self._findings: list[Finding] = []
        self._running: dict[int, RecordedCheck] = {}
        self._received: list[StreamSummary] = []
        self._ended: set[TraceStream] = set()

    def side(self, stream: TraceStream) -> Side:
        if stream.call not in self._running:
            call = self._trace.calls[stream.call - 1]
            chosen = [each for each in call.streams if each in self._chosen]
            self._running[stream.call] = RecordedCheck(call, chosen, self._trace.bitrate)
        return self._running[stream.call].sides[stream]

    def end(self, stream: TraceStream, received: StreamSummary | None = None) -> None:
        self._received += [received] if received is not None and received.video.refusal else []
        self._ended.add(stream)
        if self._ended.issuperset(self._running[stream.call].sides):
            self._conclude(self._trace.calls[stream.call - 1], self._running.pop(stream.call))

    def finish(self) -> list[Finding]:
        """A replay that was stopped may have met only one direction of a call."""
        for call in self._trace.calls:
            if call.number in self._running:
                self._conclude(call, self._running.pop(call.number))
            elif not call.streams and len(self._chosen) == len(self._trace.streams) and not self.is_cut_short:
                self._conclude(call, RecordedCheck(call, (), self._trace.bitrate))
        self.calls.sort(key=lambda call: call.number)
        return worst_first(self._findings)

    def _conclude(self, call: TraceCall, check: RecordedCheck) -> None:
        self._findings += check.findings(self._received, is_whole=not self.is_cut_short)
        self.calls.append(TracedCall.of(call, *check.ending()))


def check_trace(trace: Trace) -> Checks:
    """Hears every stream, and decodes nothing."""
    checks = Checks(trace, trace.streams)
    for stream, arrival in read_streams(trace, trace.streams):
        side = checks.side(stream)
        if arrival is None:
            side.flush(stream.end_s)
            checks.end(stream)
        else:
            side.receive(arrival, arrival.time_s)
    return checks
