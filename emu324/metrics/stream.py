"""Watches one direction's receiver, and gives its frames, its history and its totals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from operator import add
from pathlib import Path
from time import perf_counter
from typing import Self

from channel.line import ChannelCounts
from codec.media.speech import SAMPLE_RATE, Samples
from codec.pixels import has_even_sides, picture_size
from emu324.events import Listener, SoundPlayed
from emu324.metrics.frames import Frames, ScoredFrames
from emu324.metrics.history import History
from emu324.metrics.keeping import KeptFiles
from emu324.metrics.macroblocks import UNTOUCHED, Macroblocks, macroblocks_of
from emu324.metrics.quality import Quality
from emu324.metrics.repairs import RepairAudit
from emu324.metrics.sound import ReferenceSpeech, SoundMeter
from emu324.metrics.workload import Workload
from emu324.stored.history import MessageArrived
from emu324.stored.summary import SduSummary, StreamSummary, VideoSummary
from h223.counts import WireCounts
from h223.events import Event, MessageReceived, SdusHeld
from h223.sdu import SduReceived
from receiver.direction import Receiver, Watcher
from receiver.pictures import PictureDecoded


class StreamMeter(Watcher):
    """Use it as a context manager, which closes the kept files.

    `frames` says what a frame is, and scores it. `keep` is a folder for this stream's files, `baseline`
    runs FFmpeg beside the receiver, and `detailed` is whether frames go into the `History`; with `excerpt`,
    so does the worst stretch of sound. With `sound`, the listener is sent that too.
    """

    def __init__(
        self,
        name: str,
        receiver: Receiver,
        *,
        frames: Frames | None = None,
        speech: ReferenceSpeech | None = None,
        fps: Fraction | None = None,
        keep: Path | None = None,
        baseline: bool = False,
        detailed: bool = True,
        excerpt: bool = True,
        listener: Listener | None = None,
        sound: bool = False,
    ) -> None:
        self.name, self.receiver, receiver.watcher = name, receiver, self
        self.history, self.audit = History(name), RepairAudit()
        self.keeps_bearer = keep is not None
        self._frames, self._detailed, self._listener = frames or Frames(name), detailed, listener
        self._baseline = _Baseline(receiver, self._frames) if baseline else None
        self._announces_sound = sound and listener is not None
        on_sound = self._pass_on_sound if keep is not None or self._announces_sound else None
        self._sound = SoundMeter(receiver.speech, speech, on_sound, detailed=detailed and excerpt)
        self._kept = None if keep is None else KeptFiles(keep, fps)
        self._video, self._quality, self._workload = VideoSummary(), Quality(), Workload()
        self._started_s = self._lag_sum_s = 0.0
        self._new_pictures, self._macroblocks, self._has_verdicts = 0, UNTOUCHED, False
        self._shape: tuple[int, ...] = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._sound.close()
        if self._kept is not None:
            self._kept.close()

    def keep_bearer(self, octets: bytes) -> None:
        if self._kept is not None:
            self._kept.bearer.write(octets)

    def note_message(self, message: MessageArrived) -> None:
        self.history.add_message(message)
        if self._listener is not None:
            self._listener(message)

    def note_block(self, events: Sequence[Event], now_s: float) -> None:
        for event in events:
            if type(event) is MessageReceived:
                self.note_message(MessageArrived(self.name, event.time_s, event.name, event.detail))
            elif type(event) is SdusHeld:
                for sdu in event.sdus:
                    if not sdu.crc_ok:
                        self.audit.note_damaged(sdu)
        if self._baseline is not None:
            self._baseline.receiver.handle([each for each in events if type(each) is not SdusHeld], now_s)

    def note_sdus(self, sdus: Sequence[SduReceived]) -> None:
        for sdu in sdus:
            if not sdu.crc_ok:
                self.audit.note_damaged(sdu)
            elif self._kept is not None:
                self._kept.elementary_stream.write(sdu.payload)
        self._started_s = perf_counter()

    def note_pictures(self, pictures: Sequence[PictureDecoded]) -> None:
        self._workload.unbilled_s += perf_counter() - self._started_s
        if pictures:
            self._workload.bill(len(pictures))
            for picture in pictures:
                self._frames.add(picture)
                self._count(picture)

    def note_time(self, now_s: float) -> None:
        if now_s < self._frames.due_s:
            return
        for frame in self._frames.advance(now_s):
            self._quality.add(frame)
            self._video.frames += 1
            if (macroblocks := macroblocks_of(frame)) is not UNTOUCHED:
                self._macroblocks = Macroblocks(*map(add, self._macroblocks, macroblocks))
            self._sound.place(frame, frame.time_s - self._frames.missed_s)
            if self._detailed:
                self.history.add_frame(frame)
            if self._kept is not None:
                self._kept.add_frame(frame)
            if self._listener is not None:
                self._listener(frame)

    def finish(self, now_s: float, *, cut_short: bool = False) -> None:
        """The bearer has ended: finishes the receiver, and takes the frames that are still waiting."""
        if self._baseline is not None:
            self._baseline.receiver.finish(now_s)
        self.receiver.finish(now_s)
        self.history.sound = self._sound.finish(cut_short=cut_short)
        if cut_short:
            self._frames.forget_in_flight()
        self.note_time(math.inf)

    def summarise(
        self,
        now_s: float,
        line: ChannelCounts,
        wire: WireCounts,
        *,
        emulated: bool = False,
        audio_sent: int | None = None,
    ) -> StreamSummary:
        """The totals so far. Called every 0.2 s or so, it also puts the counts on the history's timeline.

        With `audio_sent`, the audio loss also covers frames whose loss the receiver could not notice.
        """
        lag_s = None
        if self._new_pictures and isinstance(self._frames, ScoredFrames):
            lag_s = self._lag_sum_s / self._new_pictures - self._frames.missed_s
        audio = self._sound.summarise(audio_sent, lag_s)
        stream = StreamSummary(
            self.name, replace(line), self._sdus(wire), self._pictures(), audio, wire=wire, emulated=emulated
        )
        self.history.add_totals(now_s, stream)
        return stream

    def _sdus(self, wire: WireCounts) -> SduSummary:
        """The wire counts every arrival, where the decoder never sees a copy that AL3 has replaced."""
        counts, channel = self.receiver.counts, self.receiver.video_channel
        sdus = SduSummary(missing=counts.sdus_missing)
        for number in self.receiver.video_numbers & wire.channels.keys():
            sdus.received += wire.channels[number].sdus
            sdus.crc_failed += wire.channels[number].crc_failed
        if channel is not None:
            sdus.numbered = channel.layer.header_octets > 0
            if channel.layer.retransmits:
                sdus.resent, sdus.still_damaged = wire.retransmission.recovered, counts.sdus_crc_failed
        self.audit.describe(sdus)
        return sdus

    def _pictures(self) -> VideoSummary:
        receiver, counts = self.receiver, self.receiver.counts
        video = replace(
            self._video,
            codec=None if receiver.video_channel is None else receiver.video_channel.codec,
            pictures=counts.pictures,
            receive_ms_p99=self._workload.percentile_ms(99),
            headers_rebuilt=counts.headers_rebuilt,
            refusal=counts.refusal,
            intra_requests=receiver.feedback.intra_requests,
            damage_reports=receiver.feedback.damage_reports,
        )
        if self._has_verdicts:
            for name, count in self._macroblocks._asdict().items():
                setattr(video, f"macroblocks_{name}", count)
        self._quality.describe(video)
        return video

    def _count(self, picture: PictureDecoded) -> None:
        video = self._video
        if picture.is_new:
            video.late += picture.late
            self._new_pictures += 1
            self._lag_sum_s += picture.ready_s - picture.time_s
        self._has_verdicts |= not picture.by_ffmpeg
        for repair in picture.repairs:
            self.audit.note_repair(repair)
        if picture.pixels.shape != self._shape and has_even_sides(picture.pixels):
            self._shape = picture.pixels.shape
            video.width, video.height = picture_size(picture.pixels)

    def _pass_on_sound(self, samples: Samples, position: int) -> None:
        if self._kept is not None:
            self._kept.add_sound(samples)
        if self._announces_sound and self._listener is not None:
            self._listener(SoundPlayed(self.name, position / SAMPLE_RATE, samples))


class _Baseline(Watcher):
    """A second receiver, with FFmpeg for its method."""

    def __init__(self, ours: Receiver, frames: Frames) -> None:
        self.receiver = Receiver(replace(ours.settings, method="ffmpeg"), own_sender=True, mends_speech=False)
        self.receiver.watcher, self._frames = self, frames

    def note_pictures(self, pictures: Sequence[PictureDecoded]) -> None:
        for picture in pictures:
            self._frames.add_baseline(picture)
