"""What the viewer knows of the run: the recent past of each stream, the ladder and the settings."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from channel.line import ChannelCounts
from emu324.controls import Controls
from emu324.events import Ended, Event, FrameShown, Progressed
from emu324.showing.markup.charts import Chart, Point, Series, errors_chart, exact_axis, psnr_chart
from emu324.showing.markup.counters import layer_counts
from emu324.showing.markup.rendering import render
from emu324.showing.viewer.messages import CHANNEL_KEYS, Burst, SetChannel, SetMethod, SetRecovery
from emu324.stored.history import MessageArrived
from emu324.stored.summary import StreamSummary
from scenarios import Scenario

WINDOW_S = 20
MAX_MESSAGES = 100
MAX_STREAMS = 16
# Five reports make a second: long enough to steady a measured rate, short enough to follow a control.
_REPORTS_PER_MEASURE = 5
_MAX_POINTS = 60 * WINDOW_S
# A stream without a picture for this long has ended, and the view moves to another.
_IDLE_S = 3


@dataclass(frozen=True, slots=True)
class _Score:
    bearer_s: float
    ours: float | None
    baseline: float | None
    clean: float | None


@dataclass(slots=True)
class _Recent:
    summary: StreamSummary | None = None
    counts: deque[tuple[float, ChannelCounts]] = field(default_factory=lambda: deque(maxlen=_MAX_POINTS))
    scores: deque[_Score] = field(default_factory=lambda: deque(maxlen=_MAX_POINTS))


class ViewState:
    """Belongs to the server's thread. `version` changes whenever `describe` would."""

    def __init__(self, scenario: Scenario, controls: Controls) -> None:
        self.version = 0
        self.method: str = scenario.receiver.method
        self.leading: str | None = None
        self._leading_s = 0.0
        self._recovery = scenario.call.recovery
        self._controls = controls
        self._channel = {key: getattr(scenario.channel.direction("a-to-b"), key) for key in CHANNEL_KEYS}
        self._streams: dict[str, _Recent] = {}
        self._messages: deque[MessageArrived] = deque(maxlen=MAX_MESSAGES)
        self._phase, self._bearer_s = "set-up", 0.0

    def add(self, event: Event) -> None:
        match event:
            case FrameShown():
                self._add_frame(event)
                return
            case MessageArrived():
                self._messages.append(event)
            case Progressed():
                self._phase, self._bearer_s = event.phase, event.bearer_s
                for stream in event.streams:
                    recent = self._recent(stream.name)
                    recent.summary = stream
                    recent.counts.append((event.bearer_s, stream.channel))
            case Ended():
                self._phase = event.summary.status
                for stream in event.summary.streams[-MAX_STREAMS:]:
                    self._recent(stream.name).summary = stream
        self.version += 1

    def obey(self, request: SetChannel | SetMethod | SetRecovery | Burst) -> None:
        """Raises a ValueError, and changes nothing, if a value is out of range."""
        match request:
            case SetChannel():
                self._controls.change_channel({request.key: request.value})
                self._channel[request.key] = request.value
            case SetMethod():
                self._controls.switch_method(request.name)
                self.method = request.name
            case SetRecovery():
                self._controls.switch_recovery(request.name)
                self._recovery = request.name
            case Burst():
                self._controls.fire_burst()
        self.version += 1

    def describe(self, stream: str | None) -> dict[str, Any]:
        """For a browser that watches `stream`. The `panels` are HTML, in which all text is escaped."""
        stream = stream or self.leading or next(iter(self._streams), None)
        recent = self._streams.get(stream or "") or _Recent()
        counts = [each for _, each in recent.counts][-_REPORTS_PER_MEASURE - 1 :]
        ber, loss = _rates(counts[0], counts[-1]) if counts else (0.0, 0.0)
        panels = {
            "charts": self._charts(recent),
            "layers": layer_counts([recent.summary] if recent.summary else []),
            "ladder": self._messages,
        }
        return {
            "type": "state",
            "phase": self._phase,
            "bearerS": self._bearer_s,
            "streams": list(self._streams),
            "stream": stream,
            "settings": self._channel | {"method": self.method, "recovery": self._recovery},
            "measured": {"ber": ber, "loss": loss},
            "panels": {
                name: render("emu324.showing.viewer", "panel.html", name=name, content=content)
                for name, content in panels.items()
            },
        }

    def _add_frame(self, frame: FrameShown) -> None:
        # By name, so that a-to-b leads a call whichever direction happens to show a picture first.
        if self.leading is None or frame.stream <= self.leading or frame.bearer_s > self._leading_s + _IDLE_S:
            self.leading, self._leading_s = frame.stream, frame.bearer_s
        score = _Score(frame.bearer_s, frame.psnr_y, frame.baseline_psnr_y, frame.psnr_y_clean)
        self._recent(frame.stream).scores.append(score)

    def _recent(self, stream: str) -> _Recent:
        if stream not in self._streams:
            if len(self._streams) == MAX_STREAMS:
                del self._streams[next(iter(self._streams))]
            self._streams[stream] = _Recent()
        return self._streams[stream]

    def _charts(self, recent: _Recent) -> list[Chart]:
        first_s, last_s = (recent.counts[0][0], recent.counts[-1][0]) if recent.counts else (0.0, 0.0)
        start_s = max(int(first_s), last_s - WINDOW_S)
        x = exact_axis(start_s, start_s + WINDOW_S)
        scores = [score for score in recent.scores if score.bearer_s >= start_s]
        lines = [
            Series("without errors", 2, [(score.bearer_s, score.clean) for score in scores]),
            Series("FFmpeg", 1, [(score.bearer_s, score.baseline) for score in scores]),
            Series("emu324", 0, [(score.bearer_s, score.ours) for score in scores]),
        ]
        counts = [each for each in recent.counts if each[0] >= start_s]
        rates = [(time_s, _rates(before, after)) for (time_s, before), (_, after) in pairwise(counts)]
        end: list[Point] = [(last_s, None)]
        bit_errors, losses = ([*((time_s, pair[which]) for time_s, pair in rates), *end] for which in (0, 1))
        return [psnr_chart(x, lines), errors_chart(x, bit_errors, losses)]


def _rates(before: ChannelCounts, after: ChannelCounts) -> tuple[float, float]:
    """The shares of bits flipped and of blocks lost."""
    return (
        (after.bits_flipped - before.bits_flipped) / max(1, after.bits - before.bits),
        (after.blocks_lost - before.blocks_lost) / max(1, after.blocks - before.blocks),
    )
