"""One video channel's receiver: SDUs and the time go in, pictures come out in display order.

Invariants:
- Whatever an SDU changes is in `StreamState`, which a run ahead copies whole, or in a compiled part
  that can `remember`. Only the configuration and what a method has learnt of the line stay as they are.
- The sender hears of a picture once, and never of one decoded during a run ahead.
"""

import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

from codec.catalogue import open_decoder
from codec.rewinding import Rewindable
from h223.sdu import SduReceived
from receiver.baseline import FfmpegBaseline
from receiver.collector import Collector, Ready
from receiver.feedback.messages import Feedback
from receiver.methods import build_method
from receiver.pictures import PictureDecoded, ReceiverSettings, VideoCounts
from receiver.pipeline import Pipeline
from receiver.reassembly.reordering import DisplayOrder

REFRESH_WATCHED_S = 3.0
"""For this long after damage, intra macroblocks in predicted pictures are marked as refreshed."""


class StreamState(NamedTuple):
    collector: Collector
    pipeline: Pipeline
    display: DisplayOrder
    counts: VideoCounts


class VideoReceiver:
    def __init__(
        self,
        codec: str,
        settings: ReceiverSettings,
        config: bytes = b"",
        counts: VideoCounts | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        self.counts, self.feedback = counts or VideoCounts(), feedback or Feedback()
        """A run ahead touches neither."""
        self._codec, self._config, self._settings = codec, config, settings
        self._decoder = open_decoder(codec)
        self.playout_s = settings.playout_ms / 1000
        pipeline = Pipeline(self._decoder, self.counts, config, self.playout_s)
        self._state = self._lasting = StreamState(Collector(pipeline), pipeline, DisplayOrder(), self.counts)
        self._memories: list[tuple[Rewindable, object]] = []
        self._is_hanging_up = False
        self._stopped_short: PictureDecoded | None = None
        self.switch_method(settings.method)

    def switch_method(self, name: str) -> None:
        self.go_back()
        self._method = build_method(replace(self._settings, method=name))
        self._state.collector.looks_ahead = self._method.lookahead is not None
        self._ffmpeg = FfmpegBaseline(self._codec, self._config) if self._method.shows_ffmpeg else None
        self.can_go_back = self._ffmpeg is None and isinstance(self._decoder, Rewindable)
        """FFmpeg's decoder cannot."""

    def receive(self, sdu: SduReceived, now_s: float) -> list[PictureDecoded]:
        """Returns the pictures that this SDU completes."""
        self._stopped_short = None
        return self._decode(self._state.collector.add((sdu,), now_s), now_s)

    def step(self, sdus: Sequence[SduReceived], now_s: float, held: object = None) -> list[PictureDecoded]:
        """Receives the SDUs of one instant, if any, and lets time pass. `held` is for `LateMending`."""
        collector, display, pictures = self._state.collector, self._state.display, []
        if sdus:
            self._stopped_short = None
            pictures = self._decode(collector.add(sdus, now_s), now_s)
        if now_s >= collector.due_s:
            pictures += self._decode(collector.advance(now_s), now_s)
        return pictures if display.held is None else pictures + display.release(now_s)

    def flush(self, now_s: float) -> list[PictureDecoded]:
        pictures = self._decode(self._state.collector.flush(now_s), now_s)
        if self._ffmpeg is not None:
            pictures += self._counted(self._ffmpeg.flush())
        return pictures + self._state.display.release(math.inf)

    def note_hang_up(self) -> None:
        """A picture that merely stops short at the end of a call is filled in, and is no damage."""
        self._is_hanging_up = True
        if self._stopped_short is not None:
            self._stopped_short.excuse()

    def reopen(self, now_s: float) -> list[PictureDecoded]:
        """The channel has closed and opened again."""
        self.go_back()
        pictures = self._decode(self._state.collector.renumber(now_s), now_s)
        self._is_hanging_up = False
        return pictures

    @property
    def is_ahead(self) -> bool:
        return self._state is not self._lasting

    def run_ahead(self) -> None:
        """From here it works on copies, until `go_back`."""
        assert isinstance(self._decoder, Rewindable)
        compiled: list[Rewindable] = [self._decoder, self._state.pipeline.picture, *self._method.rewindable]
        self._memories = [(part, part.remember()) for part in compiled]
        self._state = deepcopy(self._lasting, {id(part): part for part in compiled})

    def go_back(self) -> None:
        for part, memory in self._memories:
            part.restore(memory)
        self._state, self._memories = self._lasting, []

    def keep_motion(self) -> None:
        """Pictures then bring their macroblocks' vectors."""
        self._lasting.pipeline.keeps_motion = True

    def next_due_s(self, after_s: float) -> float:
        """Of the first later picture that is still arriving, or is held for its turn; else infinite."""
        held = self._state.display.held
        dues_s = self._state.collector.pending_due_s(), math.inf if held is None else held.due_s
        return min((due_s for due_s in dues_s if due_s > after_s), default=math.inf)

    def _decode(self, ready: Iterable[Ready], now_s: float) -> list[PictureDecoded]:
        pictures, display = [], self._state.display
        for assembly, following in ready:
            if self._method.lookahead is not None:
                self._method.lookahead.following = following
            decoded = self._state.pipeline.decode(assembly, self._method, now_s)
            self._note_damage(decoded, assembly.may_stop_short, now_s)
            if decoded and self._ffmpeg is not None:
                pictures += self._counted(self._ffmpeg.decode(assembly.data, decoded[-1]))
            elif decoded and self._decoder.reorders:
                for picture in self._counted(decoded):
                    pictures += display.add(picture, bidirectional=self._decoder.header.bidirectional)
            else:
                pictures += self._counted(decoded)
        return pictures

    def _note_damage(self, decoded: list[PictureDecoded], may_stop_short: bool, now_s: float) -> None:
        pipeline, decoder = self._state.pipeline, self._decoder
        if may_stop_short and decoded:
            if self._is_hanging_up:
                decoded[-1].excuse()
            elif decoded[-1].unusable and not self.is_ahead:
                self._stopped_short, decoded[-1].stops_short = decoded[-1], True
        if self._state is self._lasting:
            self.feedback.note(decoded, pipeline.loss, decoder.mb_width, decoder.mb_height, now_s)
        if decoded and now_s < self.feedback.damaged_s + REFRESH_WATCHED_S:
            pipeline.mark_refreshed(decoded[-1])

    def _counted(self, pictures: list[PictureDecoded]) -> list[PictureDecoded]:
        for picture in pictures:
            self._state.counts.pictures += not picture.invented
        return pictures
