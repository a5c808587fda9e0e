"""Checks each call of a trace, and lets its evidence go once both its directions have ended."""

from collections.abc import Sequence

from channel.traces.survey import TraceStream
from emu324.findings.call import CallCheck
from emu324.findings.evidence.side import Side
from emu324.findings.rules.verdicts import Circumstances
from emu324.stored.finding import Finding, worst_first
from emu324.stored.summary import StreamSummary


class Checks:
    def __init__(self, streams: Sequence[TraceStream], bitrate: int) -> None:
        self._findings: list[Finding] = []
        self.is_cut_short = False
        self._bitrate = bitrate
        self._calls: dict[int, list[TraceStream]] = {}
        for stream in streams:
            self._calls.setdefault(stream.call, []).append(stream)
        self._running: dict[int, CallCheck] = {}
        self._received: list[StreamSummary] = []
        self._ended: set[int] = set()

    def side(self, stream: TraceStream) -> Side:
        call = self._calls[stream.call]
        if stream.call not in self._running:
            self._running[stream.call] = CallCheck([each.name for each in call], bitrate=self._bitrate)
        return self._running[stream.call].sides[call.index(stream)]

    def end(self, stream: TraceStream, received: StreamSummary | None = None) -> None:
        self._received += [received] if received is not None and received.video.refusal else []
        self._ended.add(stream.number)
        call = self._calls[stream.call]
        if all(each.number in self._ended for each in call):
            check = self._running.pop(stream.call)
            circumstances = Circumstances(
                released=stream.released and not self.is_cut_short,
                timed=all(each.timed for each in call),
                unreadable_peer=stream.unreadable_peer,
                received=self._received,
            )
            self._findings += check.findings(circumstances)

    def finish(self) -> list[Finding]:
        """A replay that was stopped may have met only one direction of a call."""
        for call in list(self._running):
            for stream in self._calls[call]:
                if stream.number not in self._ended:
                    self.end(stream)
        return worst_first(self._findings)
