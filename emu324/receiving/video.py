"""One stream's video receiver, with the measurements around it."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from time import perf_counter

import numpy as np

from codec.pixels import has_even_sides, picture_size
from emu324.events import FrameShown
from emu324.metrics.quality import Quality
from emu324.metrics.repairs import RepairAudit
from emu324.metrics.workload import Workload
from emu324.receiving.foreign import ForeignVideo
from emu324.receiving.projector import Projection
from emu324.stored.summary import SduSummary, VideoSummary
from h223.channels import VIDEO_CODECS, LogicalChannel
from h223.sdu import SduReceived
from receiver.late_mending import LateMending
from receiver.pictures import Healing, PictureDecoded, ReceiverSettings, VideoCounts
from receiver.video import VideoReceiver


class MeasuredVideo:
    """The clock is read for the figures alone: no decision depends on it."""

    def __init__(
        self, settings: ReceiverSettings, projector: Projection, *, baseline: bool, foreign: bool = False
    ) -> None:
        """If the stream may be `foreign`, what our decoder refuses goes to FFmpeg's."""
        self.audit = RepairAudit()
        self.on_picture: Callable[[PictureDecoded], None] | None = None
        """Given each picture of which something arrived."""
        self._settings, self._projector, self._wants_baseline = settings, projector, baseline
        self._channel: LogicalChannel | None = None
        self._receiver: VideoReceiver | None = None
        self._baseline: VideoReceiver | None = None
        self._mending: LateMending | None = None
        self._may_be_foreign = foreign
        self._foreign: ForeignVideo | None = None
        self._quality, self._workload = Quality(), Workload()
        self._video = VideoSummary()
        self._lag_sum_s = 0.0
        self._pictures = 0
        self._shape: tuple[int, ...] = ()

    def open(self, channel: LogicalChannel, now_s: float) -> None:
        """A channel that reopens as it was keeps its receiver; any other keeps only the counts."""
        earlier, self._channel = self._channel, channel
        if earlier is not None and (earlier.codec, earlier.config) == (channel.codec, channel.config):
            if not earlier.inferred:
                self._reopen(now_s)
            return
        self.flush(now_s)
        self._video.codec = channel.codec
        counts, self._receiver, self._baseline, self._mending = self._counts(), None, None, None
        self._foreign = None
        if channel.codec not in VIDEO_CODECS:
            self._video.refusal = f"there is no decoder for {channel.codec}"
            return
        self._receiver = VideoReceiver(channel.codec, self._settings, channel.config)
        if channel.layer.retransmits:
            self._mending = LateMending(self._receiver)
        for field in fields(counts):
            if earlier_count := getattr(counts, field.name):
                setattr(self._receiver.counts, field.name, earlier_count)
        if self._may_be_foreign:
            self._foreign = ForeignVideo(channel, self._receiver.counts, self._settings.playout_ms / 1000)
        if self._wants_baseline:
            self._baseline = VideoReceiver(
                channel.codec, replace(self._settings, method="ffmpeg"), channel.config
            )

    def receive(
        self, sdus: list[SduReceived], now_s: float, held: Sequence[SduReceived] | None = None
    ) -> None:
        """Takes the SDUs of one instant, if any, and lets time pass. `held` is from `SdusHeld`."""
        if self._baseline is not None:
            self._project_baseline(self._baseline, self._baseline.step(sdus, now_s))
        if self._receiver is not None:
            started_s = perf_counter()
            if (foreign := self._foreign) is not None and foreign.is_showing:
                pictures = foreign.receive(sdus, now_s)
            else:
                if self._mending is None:
                    pictures = self._receiver.step(sdus, now_s)
                else:
                    pictures = self._mending.step(sdus, held, now_s)
                if foreign is not None and (sdus or pictures):
                    pictures = foreign.watch(sdus, pictures, now_s)
            self._workload.unbilled_s += perf_counter() - started_s
            if pictures:
                self._project(self._receiver, pictures)

    def flush(self, now_s: float) -> None:
        if self._baseline is not None:
            self._project_baseline(self._baseline, self._baseline.flush(now_s))
        if self._receiver is not None:
            started_s = perf_counter()
            foreign = self._foreign
            pictures = (
                [] if foreign and foreign.is_showing else (self._mending or self._receiver).flush(now_s)
            )
            if foreign is not None:
                pictures += foreign.flush(now_s)
            self._workload.unbilled_s += perf_counter() - started_s
            if pictures:
                self._project(self._receiver, pictures)

    def take_frames(self, now_s: float) -> list[FrameShown]:
        frames = self._projector.advance(now_s)
        for frame in frames:
            self._quality.add(frame)
            self._video.frames += 1
        return frames

    def take_intra_request(self, now_s: float) -> bool:
        wanted = self._receiver is not None and self._receiver.take_intra_request(now_s)
        self._video.intra_requests += wanted
        return wanted

    def note_hang_up(self) -> None:
        for receiver in filter(None, (self._receiver, self._baseline)):
            receiver.note_hang_up()

    def note_reports(self, pictures: int) -> None:
        self._video.damage_reports += pictures

    @property
    def receiver(self) -> VideoReceiver | None:
        return self._receiver

    @property
    def codec(self) -> str | None:
        return self._video.codec

    def switch_method(self, name: str) -> None:
        self._settings = replace(self._settings, method=name)
        if self._mending is not None:
            self._mending.go_back()
        if self._receiver is not None:
            self._receiver.switch_method(name)

    @property
    def mean_lag_s(self) -> float | None:
        """From a picture's place in the video to when it was ready."""
        return self._lag_sum_s / self._pictures if self._pictures else None

    def summarise(self) -> tuple[SduSummary, VideoSummary]:
        counts = self._counts()
        sdus = SduSummary(
            counts.sdus_received, counts.sdus_crc_failed, counts.sdus_missing, counts.sdus_repaired
        )
        self.audit.describe(sdus)
        video = replace(
            self._video,
            pictures=counts.pictures,
            receive_ms_p99=self._workload.percentile_ms(99),
            macroblocks_concealed=counts.macroblocks_concealed,
            headers_rebuilt=counts.headers_rebuilt,
            refusal=self._video.refusal or counts.refusal,
        )
        self._quality.describe(video)
        return sdus, video

    def _reopen(self, now_s: float) -> None:
        if self._mending is not None:
            self._mending.go_back()
        if self._baseline is not None:
            self._project_baseline(self._baseline, self._baseline.reopen(now_s))
        if self._receiver is not None and (pictures := self._receiver.reopen(now_s)):
            self._project(self._receiver, pictures)

    def _counts(self) -> VideoCounts:
        return VideoCounts() if self._receiver is None else self._receiver.lasting_counts

    def _project(self, receiver: VideoReceiver, pictures: list[PictureDecoded]) -> None:
        self._workload.bill(len(pictures))
        for picture in pictures:
            is_new = not (picture.invented or picture.revised)
            if is_new and picture.late:
                self._video.late += 1
            if picture.healing is not None and not picture.revised:
                counts = np.bincount(picture.healing.ravel(), minlength=len(Healing) + 1).tolist()
                self._video.macroblocks_refreshed += counts[Healing.REFRESHED]
                self._video.macroblocks_mended_late += counts[Healing.MENDED_LATE]
            for repair in picture.repairs:
                self.audit.note_repair(repair)
            if picture.pixels.shape != self._shape and has_even_sides(picture.pixels):
                self._shape = picture.pixels.shape
                self._video.width, self._video.height = picture_size(picture.pixels)
            self._projector.add(picture, receiver.wrap_s)
            if is_new:
                self._pictures += 1
                self._lag_sum_s += picture.ready_s - picture.time_s
                if self.on_picture is not None:
                    self.on_picture(picture)

    def _project_baseline(self, receiver: VideoReceiver, pictures: list[PictureDecoded]) -> None:
        for picture in pictures:
            self._projector.add(picture, receiver.wrap_s, baseline=True)
