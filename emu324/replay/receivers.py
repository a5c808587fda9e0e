"""Keeps a receiver for each stream of a trace, and its files, for as long as the stream lasts."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from channel.blocks import DIRECTIONS
from channel.line import Channel
from channel.patterns.reading import load_patterns
from channel.traces.trace import TraceStream
from channel.traces.writer import CallPcapWriter
from emu324.call.options import RunOptions
from emu324.controls import ChangeChannel, Command, SwitchMethod, SwitchRecovery
from emu324.metrics.history import History
from emu324.metrics.stream import StreamMeter
from emu324.replay.checks import Checks
from emu324.replay.pairing import PairedFrames, References
from emu324.replay.stream import ImpairedReplay, StreamReplay
from emu324.replay.tap import Recorder, Tap
from emu324.stored.replay import TracedStream
from emu324.stored.summary import StreamSummary
from receiver.direction import Receiver
from receiver.pictures import ReceiverSettings
from scenarios import Scenario


@dataclass(frozen=True, slots=True)
class ReplayedStream:
    summary: StreamSummary
    traced: TracedStream
    history: History


@dataclass(frozen=True, slots=True)
class _Running:
    replay: StreamReplay
    channel: Channel | None
    files: ExitStack


class Receivers:
    """A context manager. With `impaired`, each stream goes through the scenario's channel."""

    def __init__(
        self, scenario: Scenario, options: RunOptions, checks: Checks, *, impaired: bool, batched: bool
    ) -> None:
        self._scenario, self._options, self._impaired = scenario, options, impaired
        self._checks, self._batched = checks, batched
        self._settings = scenario.receiver.settings
        self._patterns = {name: load_patterns(scenario.channel.direction(name)) for name in DIRECTIONS}
        self._changes: dict[str, Any] = {}
        self._running: dict[int, _Running] = {}
        self._finished: dict[int, ReplayedStream] = {}
        self._files = ExitStack()
        self._pcap: CallPcapWriter | None = None
        self._legs: dict[tuple[int, int], int] = {}
        """The number of each in that capture."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._files.close()

    def of(self, stream: TraceStream) -> StreamReplay:
        if stream.number not in self._running:
            self._running[stream.number] = self._open(stream)
        return self._running[stream.number].replay

    def end(self, stream: TraceStream) -> None:
        replay = self.of(stream)
        self._finished[stream.number] = ReplayedStream(*replay.finish(), replay.tap.meter.history)
        self._running.pop(stream.number).files.close()
        self._checks.end(stream, self._finished[stream.number].summary)

    def finish(self) -> list[ReplayedStream]:
        """Ends the streams that still run, and returns all in the trace's order."""
        for running in list(self._running.values()):
            self.end(running.replay.stream)
        if self._pcap is not None:
            self._pcap.finish()
        return [finished for _, finished in sorted(self._finished.items())]

    def summarise(self) -> list[StreamSummary]:
        """The streams that are running."""
        return [running.replay.summarise() for _, running in sorted(self._running.items())]

    def obey(self, command: Command) -> None:
        """A change also holds for streams that start later."""
        for running in self._running.values():
            running.replay.tap.catch_up()
        if isinstance(command, SwitchMethod):
            self._settings = replace(self._settings, method=command.name)
            for running in self._running.values():
                running.replay.tap.receiver.switch_method(command.name)
            return
        if isinstance(command, SwitchRecovery):
            # A recording answers no feedback.
            return
        if isinstance(command, ChangeChannel):
            self._changes |= command.keys
        for running in self._running.values():
            if running.channel is not None:
                command.apply(running.channel)

    def _open(self, stream: TraceStream) -> _Running:
        files = self._files.enter_context(ExitStack())
        side = self._checks.side(stream)
        record: Recorder | None = None
        if self._pcap is None and (path := self._options.kept("call.pcap")):
            self._pcap = CallPcapWriter(
                self._files.enter_context(path.open("wb")), self._scenario.bearer.bitrate
            )
        if self._pcap is not None:
            leg = self._legs.setdefault((stream.call, stream.leg), len(self._legs))
            record = partial(self._pcap.write, DIRECTIONS.index(stream.direction), call=leg)
        if not self._impaired:
            tap = Tap(
                files.enter_context(self._meter(stream)),
                stream.start_s,
                side,
                record,
                batched=self._batched,
            )
            return _Running(StreamReplay(stream, tap), None, files)
        references, channel = References(stream.name), self._channel(stream)
        # Always the default receiver, so that every method is held against the same pictures.
        receiver = Receiver(ReceiverSettings(), mends_speech=False)
        reference = StreamMeter(stream.name, receiver, frames=references, detailed=False)
        untouched = Tap(reference, stream.start_s, side)
        meter = self._meter(stream, PairedFrames(stream.name, references))
        tap = Tap(files.enter_context(meter), stream.start_s, untouched, record)
        return _Running(ImpairedReplay(stream, tap, untouched, channel), channel, files)

    def _meter(self, stream: TraceStream, frames: PairedFrames | None = None) -> StreamMeter:
        options = self._options
        return StreamMeter(
            stream.name,
            Receiver(self._settings, mends_speech=self._scenario.audio.mending),
            frames=frames,
            keep=options.kept(stream.name),
            baseline=options.baseline,
            detailed=options.folder is not None,
            listener=options.listener,
            sound=options.sound,
        )

    def _channel(self, stream: TraceStream) -> Channel:
        scenario = self._scenario
        channel = Channel(
            scenario.channel.direction(stream.direction),
            scenario.seed,
            stream.name,
            bitrate=scenario.bearer.bitrate,
            patterns=self._patterns[stream.direction],
        )
        channel.change(self._changes)
        return channel
