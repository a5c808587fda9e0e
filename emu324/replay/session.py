"""Runs a replay from its first octet to its summary."""

import math
import os
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from channel.blocks import DIRECTIONS
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from channel.traces.trace import Trace, TraceStream
from channel.traces.unpacking import STANDARD_INPUT
from emu324.call.options import RunOptions
from emu324.call.outcome import conclude
from emu324.errors import InputError
from emu324.events import Progressed
from emu324.garbage import rare_collections
from emu324.metrics.history import FINEST_STEP_S, MAX_STEPS
from emu324.replay.checks import Checks
from emu324.replay.receivers import Receivers
from emu324.stored.replay import ReplaySummary
from scenarios import Scenario, to_arguments

MAX_PAUSE_S = 2.0
"""In real time, a longer silence, such as between two calls, is skipped."""
PROGRESS_STEPS = 100
"""Where no timeline is kept, reports only move a progress bar."""


@rare_collections()
def replay(
    trace: Trace | str | Path | Sequence[str | Path],
    scenario: Scenario,
    options: RunOptions,
    *,
    stream: int | None,
    realtime: bool,
    adjustable: bool,
) -> ReplaySummary:
    started_s = time.perf_counter()
    found = (
        trace
        if isinstance(trace, Trace)
        else survey(_paths(trace), scenario.bearer.bitrate, needs_media=False)
    )
    streams = choose_streams(found, stream)
    impaired = adjustable or not all(scenario.channel.direction(name).is_default for name in DIRECTIONS)
    checks = Checks(found, streams)
    with Receivers(scenario, options, checks, impaired=impaired, batched=not realtime) as receivers:
        player = _Player(streams, receivers, options, realtime=realtime)
        is_whole = player.play(found)
        checks.is_cut_short = not is_whole
        finished = receivers.finish()
    summary = ReplaySummary(
        seed=scenario.seed,
        scenario=scenario.to_keys(),
        command=_repeat_command(found, scenario, stream),
        status="completed" if is_whole else "interrupted",
        clock="live" if realtime else "virtual",
        call_s=round(player.played_s, 3),
        bearer_s=round(player.now_s, 3),
        wall_s=round(time.perf_counter() - started_s, 3),
        streams=[each.summary for each in finished],
        interventions=player.interventions,
        findings=checks.finish(),
        checked=True,
        trace=str(found.path),
        notes=list(found.notes),
        traced=[each.traced for each in finished],
        calls=checks.calls,
    )
    summary.notes += [each.text for each in summary.findings if each.kind == "foreign-video"]
    conclude(scenario, summary, [each.history for each in finished], options)
    return summary


def choose_streams(trace: Trace, number: int | None) -> Sequence[TraceStream]:
    if number is None:
        return trace.streams
    if not 1 <= number <= len(trace.streams):
        has = (
            f"--list shows streams 1 to {len(trace.streams)}" if trace.streams else "it holds only signalling"
        )
        raise InputError(f"{trace.path} has no stream {number}: {has}")
    return [trace.streams[number - 1]]


def span_s(streams: Sequence[TraceStream], until_s: float = math.inf) -> float:
    """How long any of them runs, without the silence between calls."""
    total_s, reached_s = 0.0, -math.inf
    for start_s, end_s in sorted(
        (each.start_s, min(each.start_s + each.duration_s, until_s)) for each in streams
    ):
        total_s += max(0.0, end_s - max(start_s, reached_s))
        reached_s = max(reached_s, end_s)
    return total_s


def _paths(trace: str | Path | Sequence[str | Path]) -> list[Path]:
    paths = [Path(trace)] if isinstance(trace, str | os.PathLike) else [Path(each) for each in trace]
    if not paths:
        raise InputError("there is no trace to replay")
    return paths


def _repeat_command(trace: Trace, scenario: Scenario, stream: int | None) -> str:
    name, *settings = to_arguments(scenario)
    paths = (file.name if file.name == STANDARD_INPUT else file.name.absolute() for file in trace.files)
    words = ["emu324", "replay", *map(str, paths), *settings]
    words += [] if name == "clean" else ["--scenario", name]
    return shlex.join(words if stream is None else [*words, "--stream", str(stream)])


class _Player:
    def __init__(
        self, streams: Sequence[TraceStream], receivers: Receivers, options: RunOptions, *, realtime: bool
    ) -> None:
        self._streams, self._receivers, self._options, self._realtime = streams, receivers, options, realtime
        self.now_s = self._start_s = self._report_due_s = min(
            (stream.start_s for stream in streams), default=0.0
        )
        self.interventions = 0
        self._wall_origin_s = time.monotonic() - self._start_s
        # Unless someone watches in real time, reports come no closer than the timeline can tell apart.
        longest_s = 0.0 if realtime else max((stream.duration_s for stream in streams), default=0.0)
        self._report_every_s = max(FINEST_STEP_S, longest_s / MAX_STEPS / 2)
        if not realtime and options.folder is None:
            self._report_every_s = max(FINEST_STEP_S, longest_s / PROGRESS_STEPS)

    @property
    def played_s(self) -> float:
        return span_s(self._streams, self.now_s)

    def play(self, trace: Trace) -> bool:
        """False if it was stopped before the end."""
        receivers, controls = self._receivers, self._options.controls
        for stream, arrival in read_streams(trace, self._streams):
            if controls.stopped:
                return False
            while controls.pending:
                self.interventions += 1
                receivers.obey(controls.pending.popleft())
            if arrival is None:
                receivers.end(stream)
                continue
            if arrival.time_s > self.now_s:
                self._move_to(arrival.time_s)
            receivers.of(stream).take(arrival)
        return True

    def _move_to(self, time_s: float) -> None:
        self.now_s = time_s
        if self._realtime:
            wait_s = self._wall_origin_s + time_s - time.monotonic()
            if wait_s > MAX_PAUSE_S:
                self._wall_origin_s -= wait_s
            elif wait_s > 0:
                time.sleep(wait_s)
        if time_s >= self._report_due_s and self._options.is_watched:
            self._report_due_s = time_s + self._report_every_s
            streams = self._receivers.summarise()
            if self._options.listener is not None:
                self._options.listener(Progressed(time_s, "media", self.played_s, streams))
