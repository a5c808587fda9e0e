"""The video receiver: SDUs and the time go in, pictures come out."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import fields, replace
from typing import NamedTuple

from codec.catalogue import open_decoder
from codec.decoder import Mode
from codec.rewinding import Rewindable
from h223.sdu import SduReceived
from receiver.baseline import FfmpegBaseline
from receiver.feedback.messages import Feedback
from receiver.methods import build_method
from receiver.pictures import Healing, PictureDecoded, ReceiverSettings, Verdict, VideoCounts
from receiver.pieces import Assembly
from receiver.pipeline import Pipeline
from receiver.reassembly.assembler import Assembler
from receiver.reassembly.reordering import RELEASE_MARGIN_S, DisplayOrder
from receiver.reassembly.sequence import SequenceTracker

PROBE_AFTER_S = 0.05
"""After this much silence, look whether the pending picture is complete."""
STALLED_AFTER_S = 0.3
"""An incomplete picture is given up at its deadline only if the line has also been silent this long."""
ABANDON_AFTER_S = 2.0
CONFIG_PIECES = 8
"""Sequence headers are spread over no more SDUs than this."""


REFRESH_WATCHED_S = 3.0
"""For this long after damage, intra macroblocks in predicted pictures are marked as refreshed."""

_INTRA, _INTACT = int(Mode.INTRA), int(Verdict.INTACT)
_REWOUND = (
    "_sequence",
    "_assembler",
    "_last_arrival_s",
    "_give_up_s",
    "_held",
    "_held_until_s",
)


class Memory(NamedTuple):
    attributes: dict[str, object]
    counts: VideoCounts
    parts: list[tuple[Rewindable, object]]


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
        self._is_hanging_up = self._is_cut_off = False
        self._short: PictureDecoded | None = None
        self._memory: Memory | None = None
        self._damaged_s = -math.inf
        self._codec, self._config, self._settings = codec, config, settings
        self._decoder = open_decoder(codec)
        self._sequence = SequenceTracker(self.counts)
        self._pipeline = Pipeline(self._decoder, self.counts, config, settings.playout_ms / 1000)
        self._assembler = Assembler(self._decoder, self.counts, self._pipeline.configure)
        self._display = DisplayOrder()
        self._last_arrival_s = 0.0
        self._give_up_s: float | None = None
        self._held: Assembly | None = None
        self._held_until_s = 0.0
        self.switch_method(settings.method)

    @property
    def lasting_counts(self) -> VideoCounts:
        """Without what `restore` would take back, so that they never fall."""
        return self.counts if self._memory is None else self._memory.counts

    @property
    def can_go_back(self) -> bool:
        """FFmpeg's decoder cannot, and ours for AVS has not been taught to."""
        return self._ffmpeg is None and isinstance(self._decoder, Rewindable)

    @property
    def is_ahead(self) -> bool:
        return self._memory is not None

    def run_ahead(self) -> None:
        """From here it works on copies, until `go_back`."""
        assert isinstance(self._decoder, Rewindable)
        attributes = {name: getattr(self, name) for name in _REWOUND}
        parts: list[Rewindable] = [self._decoder, self._pipeline, *self._method.rewindable]
        memory = Memory(attributes, replace(self.counts), [(part, part.remember()) for part in parts])
        shared: list[object] = [self._decoder, self._pipeline, self.counts]
        for assembly in filter(None, (self._assembler.pending, self._held)):
            shared += [assembly.following, *(piece.sdu for piece in assembly.pieces)]
        vars(self).update(deepcopy(attributes, {id(each): each for each in shared}))
        self._memory = memory

    def go_back(self) -> None:
        if (memory := self._memory) is None:
            return
        vars(self).update(memory.attributes)
        for field in fields(self.counts):
            setattr(self.counts, field.name, getattr(memory.counts, field.name))
        for part, state in memory.parts:
            part.restore(state)
        self._memory = None

    def pending_due_s(self) -> float:
        """When the picture that is still arriving is due; infinite if there is none."""
        pending = self._assembler.pending
        return self._pipeline.due_s(pending) if pending.pieces else math.inf

    def switch_method(self, name: str) -> None:
        self.go_back()
        self._settings = replace(self._settings, method=name)
        self._method = build_method(self._settings)
        self._ffmpeg = FfmpegBaseline(self._codec, self._config) if self._method.shows_ffmpeg else None

    def receive(self, sdu: SduReceived, now_s: float) -> list[PictureDecoded]:
        """Returns, in display order, the pictures that this SDU completes."""
        return self._receive((sdu,), now_s)

    def step(self, sdus: Sequence[SduReceived], now_s: float, held: object = None) -> list[PictureDecoded]:
        """Receives the SDUs of one instant, if any, and then advances."""
        if not sdus:
            return self.advance(now_s)
        pictures = self._receive(sdus, now_s)
        if self._held is not None or self._display.held is not None:
            pictures += self.advance(now_s)
        return pictures

    def advance(self, now_s: float) -> list[PictureDecoded]:
        """Lets time pass: a picture need not wait for the next one to be shown."""
        pictures = []
        if now_s - self._last_arrival_s >= PROBE_AFTER_S and self._assembler.pending.pieces:
            if self._give_up_s is None:
                self._give_up_s = self._patience_s()
            if now_s >= self._give_up_s:
                pictures = self._close(now_s)
        if self._held is not None and now_s >= self._held_until_s:
            pictures += self._decode_held(None, now_s)
        return pictures + self._display.release(now_s)

    def flush(self, now_s: float) -> list[PictureDecoded]:
        pictures = self._close(now_s) + self._decode_held(None, now_s)
        if self._ffmpeg is not None:
            pictures += self._counted(self._ffmpeg.flush())
        return pictures + self._display.release(math.inf)

    def note_hang_up(self) -> None:
        """From now on a picture that merely stops short is filled in without counting as damage."""
        self._is_hanging_up = True
        if self._short is not None:
            self._short.excuse()

    def reopen(self, now_s: float) -> list[PictureDecoded]:
        """The channel has closed and opened again, so its SDUs are numbered afresh."""
        self.go_back()
        pictures = self._close(now_s)
        self._is_hanging_up, self._sequence = False, SequenceTracker(self.counts)
        return pictures

    def _receive(self, sdus: Sequence[SduReceived], now_s: float) -> list[PictureDecoded]:
        self._last_arrival_s, self._give_up_s, self._short = now_s, None, None
        pictures, assembler = [], self._assembler
        for sdu in sdus:
            for piece in self._sequence.pieces(sdu, now_s):
                if not self._decoder.width:
                    # The assembler cannot read macroblock addresses until some header has given the size.
                    self._pipeline.probe(Assembly([*assembler.pending.pieces[-CONFIG_PIECES:], piece]))
                for assembly in assembler.add(piece):
                    pictures += self._take(assembly, now_s)
        return pictures

    def _close(self, now_s: float) -> list[PictureDecoded]:
        pictures = []
        for assembly in (closed := self._assembler.close()):
            self._is_cut_off = assembly is closed[-1] and assembly.intact
            pictures += self._take(assembly, now_s)
        self._is_cut_off = False
        return pictures

    def _patience_s(self) -> float:
        """When to stop waiting for more of the pending picture."""
        complete, due_s = self._pipeline.probe(self._assembler.pending)
        if complete:
            return self._last_arrival_s
        stalled_s = max(due_s - RELEASE_MARGIN_S, self._last_arrival_s + STALLED_AFTER_S)
        return min(stalled_s, self._last_arrival_s + ABANDON_AFTER_S)

    def _take(self, assembly: Assembly, now_s: float) -> list[PictureDecoded]:
        if assembly.intact:
            return self._take_one(assembly, now_s)
        pictures, rest = [], assembly
        while True:
            first, later = self._pipeline.part(rest)
            pictures += self._take_one(first, now_s)
            if later is None:
                return pictures
            rest = later

    def _take_one(self, assembly: Assembly, now_s: float) -> list[PictureDecoded]:
        """A damaged picture waits for the data embedded in the next, but not beyond its own deadline."""
        pictures = [] if self._held is None else self._decode_held(assembly, now_s)
        if self._method.lookahead is not None and self._decoder.embedding:
            complete, due_s = self._pipeline.probe(assembly)
            self._held_until_s = min(due_s - RELEASE_MARGIN_S, now_s + ABANDON_AFTER_S)
            if not (complete and assembly.intact) and now_s < self._held_until_s:
                self._held = assembly
                return pictures
        return pictures + self._decode(assembly, now_s)

    def _decode_held(self, following: Assembly | None, now_s: float) -> list[PictureDecoded]:
        held, self._held = self._held, None
        return [] if held is None else self._decode(held, now_s, following)

    def _decode(
        self, assembly: Assembly, now_s: float, following: Assembly | None = None
    ) -> list[PictureDecoded]:
        if self._method.lookahead is not None:
            self._method.lookahead.following = following
        decoded = self._pipeline.decode(assembly, self._method, now_s)
        for picture in decoded:
            picture.arrival_s = assembly.pieces[0].arrival_s
        if self._is_cut_off and decoded and self._is_hanging_up:
            decoded[-1].excuse()
        elif self._is_cut_off and decoded and decoded[-1].unusable and self._memory is None:
            self._short, decoded[-1].stops_short = decoded[-1], True
        if self._memory is None:
            self._note_damage(decoded, now_s)
        if decoded and now_s < self._damaged_s + REFRESH_WATCHED_S:
            self._mark_refreshed(decoded[-1])
        if decoded and self._ffmpeg is not None:
            return self._counted(self._ffmpeg.decode(assembly.data, decoded[-1]))
        if not self._decoder.reorders:
            return self._counted(decoded)
        bidirectional = bool(decoded) and self._decoder.header.bidirectional
        return [
            shown
            for picture in self._counted(decoded)
            for shown in self._display.add(picture, bidirectional=bidirectional)
        ]

    def _note_damage(self, decoded: list[PictureDecoded], now_s: float) -> None:
        if self._pipeline.pictures_lost:
            self.feedback.note_lost(
                self._pipeline.pictures_lost, self._pipeline.lost_references, self._decoder.mb_count
            )
            self._damaged_s = now_s
        self.feedback.note(decoded, self._decoder.mb_width, self._decoder.mb_height)
        for picture in decoded:
            if picture.verdicts is not None:
                self._damaged_s = now_s

    def _mark_refreshed(self, picture: PictureDecoded) -> None:
        if not picture.intra:
            modes = self._decoder.macroblocks["mode"]
            if _INTRA in modes.tobytes():
                is_intra = (modes == _INTRA).reshape(-1, self._decoder.mb_width)
                if picture.verdicts is not None:
                    is_intra &= picture.verdicts == _INTACT
                picture.mark_healed(is_intra, Healing.REFRESHED)

    def _counted(self, pictures: list[PictureDecoded]) -> list[PictureDecoded]:
        for picture in pictures:
            self.counts.pictures += not picture.invented
        return pictures
