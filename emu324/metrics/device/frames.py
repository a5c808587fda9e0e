"""Scores what a viewer sees against the source, on one timeline.

The source is taken to run on through a freeze, so a held picture is scored against the frames that should
have been there. Frames that the device passes over are scored too, against the picture that stayed up.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from statistics import median

from codec.encoder import Pixels
from emu324.events import FrameShown
from emu324.metrics.device.identifying import Identifier
from emu324.metrics.device.matching import Match
from emu324.metrics.device.recognition import UnplacedPicture
from emu324.metrics.device.source import SourcePictures
from emu324.metrics.device.viewing import Viewing
from emu324.metrics.frames import Frames
from emu324.metrics.luma import psnr_y
from emu324.metrics.scores import score
from emu324.stored.summary import VideoSummary
from receiver.pictures import PictureDecoded
from receiver.playout.screen import Screen

BATCH_S = 0.4
MOST_HITS = 100
MOST_IN_BATCH = 20
"""Frames, so that catching up never holds up the other calls on this core."""
SKIPPING_S, SKIPPING_AFTER_INTRA_S = 0.3, 0.7
"""Rate control leaves gaps this long after a large picture, and they are not freezes."""
STOP_INTERVALS = 2.5
"""Nor is a gap of fewer than this many of the device's usual ones."""
SHORTEST_SKIP_S = 0.2
LONGEST_SKIP_S = 10.0
"""Of a longer leap, only this much is scored."""
EARLY_S = 0.25
"""How much sooner than it was sent a frame may seem to arrive, from rounding alone."""
SHORTEST_TIMED_LAP_S = 2.0
"""In a shorter loop, a frame could as well be that of another lap."""


@dataclass(frozen=True, slots=True)
class Sending:
    """What is known of a source that we send ourselves."""

    duration_s: float
    started_s: Callable[[], float | None]
    """When its first frame was taken, on the receiver's clock; None if another clock saw that."""


@dataclass(slots=True)
class _Up:
    """The picture that is on screen."""

    candidate: UnplacedPicture
    frame: int | None
    """Of the source, when it was due; counted on through the laps. None if it is not the source."""
    is_held: bool = False
    ticks: int = 0
    """Those given out so far."""


class MatchedFrames(Frames):
    """One frame for each tick of the scenario's frame rate, some seconds after it was due."""

    def __init__(
        self, stream: str, source: SourcePictures, fps: float, playout_s: float, sending: Sending | None
    ) -> None:
        super().__init__(stream)
        self.due_s = 0.0
        self.expected_until_s = -math.inf
        """Pictures should have come at least until this arrival time: the owner keeps it up to date."""
        self.on_scored: Callable[[FrameShown, float], None] = lambda frame, source_s: None
        """Is given each frame that is not frozen, and its place in the source if that is sure."""
        self._source, self._fps, self._playout_s, self._sending = source, fps, playout_s, sending
        self._viewing, self._identifier = Viewing(fps), Identifier(source)
        self._baseline = Screen()
        self._baseline.keeps_past = True
        self._hits_s: list[float] = []
        self._up: _Up | None = None
        self._offset: int | None = None
        """From the steady clock to the source, in frames."""
        self._backlog: Iterator[FrameShown] = iter(())
        self._intervals: deque[int] = deque([1], maxlen=31)
        self._frozen_ticks = self._opening_ticks = self._scored_ticks = self._fresh = self._skipped = 0

    @property
    def newest_s(self) -> float:
        """When the furthest picture so far would have arrived, had it met no queue."""
        return self._viewing.newest_s - self._playout_s

    @property
    def has_opening(self) -> bool:
        return self._opening_ticks > 0

    @property
    def sent_end_s(self) -> float | None:
        """When the last frame that we send should arrive."""
        if self._sending is None or self._offset is None or self._viewing.latest is None:
            return None
        time_s = self._sending.duration_s - self._offset / self._source.fps
        return time_s + self._viewing.latest.latency_s - self._playout_s

    def add(self, picture: PictureDecoded) -> None:
        self._viewing.add(picture)

    def note_hit(self, now_s: float) -> None:
        """An SDU was damaged or lost, and the decoder will not say what it concealed."""
        self._hits_s = [*self._hits_s[-MOST_HITS:], now_s]

    def add_baseline(self, picture: PictureDecoded) -> None:
        self._baseline.add(picture)

    def advance(self, now_s: float) -> list[FrameShown]:
        self.due_s = now_s + BATCH_S
        frames = list(islice(self._backlog, None if now_s == math.inf else MOST_IN_BATCH))
        if len(frames) < MOST_IN_BATCH or now_s == math.inf:
            self._backlog = self._play(now_s)
            frames += islice(self._backlog, None if now_s == math.inf else MOST_IN_BATCH)
        return frames

    def describe(self, video: VideoSummary, name: str) -> None:
        """`name` is the source's."""
        if self._scored_ticks:
            video.fps = round(self._fresh * self._fps / self._scored_ticks, 2)
            video.opening_s = round(self._opening_ticks / self._fps, 3)
            video.skipped_s = round(self._skipped / self._fps, 3)
        elif self._identifier.is_other_source:
            video.is_other_source = True
            video.unscored = f"the pictures are not those of {name}, so they have no score"
        elif self._identifier.has_seen_enough:
            video.unscored = f"the pictures are not those of {name}, or were damaged beyond recognition"
        elif self._viewing.latest is None:
            video.unscored = "no picture came, so there is no score"
        else:
            video.unscored = f"too few undamaged pictures came to tell whether they are those of {name}"

    def _play(self, now_s: float) -> Iterator[FrameShown]:
        viewing = self._viewing
        for showing in viewing.advance(now_s, self.expected_until_s + self._playout_s):
            hits = bisect_right(self._hits_s, showing.picture.ready_s)
            del self._hits_s[:hits]
            self._identifier.add(showing, hits)
        if viewing.latest is None:
            return
        time_s = (
            now_s if now_s == math.inf else (viewing.latest.first_tick + viewing.latest.ticks) / self._fps
        )
        for candidate, match in self._identifier.take(time_s):
            yield from self._stay()
            yield from self._change(candidate, match)
        yield from self._stay()

    def _change(self, candidate: UnplacedPicture, match: Match | None) -> Iterator[FrameShown]:
        """Puts a picture up, and gives the frames that were passed over on the way to it."""
        before, rate = self._up, self._source.fps
        if match is None:
            self._up = _Up(candidate, None)
            return
        frame, earlier_offset = candidate.frame(match, rate), self._offset
        self._offset = match.offset + self._laps(candidate, match)
        frame += self._offset - match.offset
        self._up = _Up(candidate, frame, match.is_held)
        self._fresh += (
            candidate.showing.picture.is_new and not match.is_held and not (before and before.frame == frame)
        )
        if before is not None:
            self._intervals.append(before.ticks)
        if earlier_offset is not None:
            ticks = self._ticks_passed_over(self._offset - earlier_offset)
            self._skipped += ticks
        elif before is not None or frame > LONGEST_SKIP_S * rate:
            ticks = 0
        elif abs(self._offset) <= 1:
            # The stream's own clock says that it began with the source's first frame.
            ticks = candidate.showing.first_tick
        else:
            ticks = 0 if self._sending is None else self._ticks_passed_over(frame)
        showing = candidate.showing
        pixels = self._identifier.framer.reframe(None) if before is None else before.candidate.pixels
        for back in range(ticks, 0, -1):
            tick = showing.first_tick - back * (before is None)
            shown = self._shown_at(None, candidate, tick, pixels)
            self._score(shown, frame - round(back * rate / self._fps), frozen=True)
            self._scored_ticks += before is None
            yield shown

    def _ticks_passed_over(self, frames: int) -> int:
        missed_s = frames / self._source.fps
        return round(min(missed_s, LONGEST_SKIP_S) * self._fps) if missed_s >= SHORTEST_SKIP_S else 0

    def _laps(self, candidate: UnplacedPicture, match: Match) -> int:
        """The whole laps, in frames, that make the match's offset the likeliest."""
        source = self._source
        if self._offset is not None:
            # A device that stalls goes on from where it stopped, however short the loop is.
            stalled = self._frozen_ticks / self._fps * source.fps + 2
            least = self._offset - min(max(source.count / 2, stalled), max(0, source.count - 3))
        elif (started_s := self._started_s()) is not None:
            arrival_s = candidate.showing.latency_s - self._playout_s
            least = (arrival_s - started_s + EARLY_S) * source.fps - source.count
        else:
            least = -(candidate.time_s + EARLY_S) * source.fps
        return math.ceil((least - match.offset) / source.count) * source.count

    def _stay(self) -> Iterator[FrameShown]:
        """The frames for which the picture has stayed up since this was last asked."""
        if (up := self._up) is None:
            return
        showing, rate = up.candidate.showing, self._source.fps
        picture = showing.picture
        skipping_s = SKIPPING_AFTER_INTRA_S if picture.intra else SKIPPING_S
        skipping_s = 0.0 if showing.borders_on_loss else skipping_s
        longest_ticks = max(skipping_s * self._fps, STOP_INTERVALS * median(self._intervals))
        while up.ticks < showing.ticks:
            tick, up.ticks = showing.first_tick + up.ticks, up.ticks + 1
            if up.frame is None:
                self._opening_ticks += 1
                yield self._shown_at(picture, up.candidate, tick, up.candidate.pixels)
                continue
            frame = up.frame + round((tick - showing.due_tick) * rate / self._fps)
            if self._sending is not None and frame >= self._sending.duration_s * rate - 1e-6:
                continue
            shown = self._shown_at(picture, up.candidate, tick, up.candidate.pixels)
            is_stale = tick > showing.due_tick and (picture.late or showing.ticks > longest_ticks)
            self._score(shown, frame, frozen=up.is_held or picture.invented or is_stale)
            self._scored_ticks += 1
            self._frozen_ticks = self._frozen_ticks + 1 if shown.frozen else 0
            if not shown.frozen and self._is_placed:
                lead_s = up.frame / rate - picture.time_s
                if (started_s := self._started_s()) is not None:
                    shown.delay_ms = 1000 * (showing.latency_s - lead_s - started_s)
                self.on_scored(shown, tick / self._fps + lead_s)
            yield shown

    @property
    def _is_placed(self) -> bool:
        return self._source.lap_s >= SHORTEST_TIMED_LAP_S and self._identifier.is_sure

    def _started_s(self) -> float | None:
        return None if self._sending is None else self._sending.started_s()

    def _shown_at(
        self, picture: PictureDecoded | None, clock: UnplacedPicture, tick: int, pixels: Pixels
    ) -> FrameShown:
        time_s, showing = tick / self._fps, clock.showing
        bearer_s = max(0.0, time_s + showing.latency_s - self._playout_s)
        frame = self._frame(picture, time_s - showing.shift_s, bearer_s, pixels)
        if self._baseline.latency_s is not None:
            other = self._baseline.at(frame.time_s)
            frame.baseline = self._identifier.framer.reframe(None if other is None else other.pixels)
        return frame

    def _score(self, frame: FrameShown, index: int, *, frozen: bool) -> None:
        frame.source, frame.frozen = self._source.frame(index), frozen
        score(frame.source, frame.pixels).mark(frame)
        if frame.baseline is not None:
            frame.baseline_psnr_y = psnr_y(frame.source, frame.baseline)
