"""Everything that happens to one direction's H.223 events after the demultiplexer."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Self

from channel.line import ChannelCounts
from codec.media.speech import SAMPLE_RATE, Samples
from emu324.events import Listener, SoundPlayed
from emu324.metrics.history import History
from emu324.receiving.keeping import KeptFiles
from emu324.receiving.projector import Projection, Projector, UnscoredProjector
from emu324.receiving.sound import Hearing, MeasuredSound
from emu324.receiving.video import MeasuredVideo
from emu324.stored.history import MessageArrived
from emu324.stored.summary import StreamSummary
from h223.channels import AUDIO_CODECS, LogicalChannel
from h223.events import (
    ChannelClosed,
    ChannelOpened,
    Event,
    MessageReceived,
    SdusHeld,
    SessionEnded,
    SkewIndicated,
)
from h223.sdu import SduReceived
from receiver.pictures import ReceiverSettings


class Reception:
    """Use it as a context manager, which closes the kept files.

    The `projector` decides which frames are shown; without one, each picture is as it comes. `keep` is a
    folder for this stream's files, `baseline` runs FFmpeg beside our receiver, and `detailed` is whether
    frames go into the `History`.
    """

    def __init__(
        self,
        name: str,
        settings: ReceiverSettings,
        *,
        projector: Projection | None = None,
        fps: Fraction | None = None,
        keep: Path | None = None,
        baseline: bool = False,
        detailed: bool = True,
        listener: Listener | None = None,
        hearing: Hearing | None = None,
    ) -> None:
        self.name = name
        self.history = History(name)
        self._detailed, self._listener = detailed, listener
        self._projector = projector or UnscoredProjector(name)
        self._scoring = projector if isinstance(projector, Projector) else None
        # A scored stream is our own, so a header that our decoder refuses there is damage.
        self.video = MeasuredVideo(
            settings, self._projector, baseline=baseline, foreign=self._scoring is None
        )
        hearing = hearing or Hearing()
        self._announces_sound = hearing.announced and listener is not None
        on_sound = self._pass_on_sound if keep is not None or self._announces_sound else None
        self._sound = MeasuredSound(hearing, settings.playout_ms / 1000, on_sound, detailed=detailed)
        self.video.on_picture = self._sound.lip_sync.note_picture
        self._kept = None if keep is None else KeptFiles(keep, fps)
        self.keeps_bearer = keep is not None
        self._video_number: int | None = None
        self._audio_number: int | None = None
        self._may_lack_video = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._sound.close()
        if self._kept is not None:
            self._kept.close()

    def keep_bearer(self, octets: bytes) -> None:
        if self._kept is not None:
            self._kept.bearer.write(octets)

    def note_gap(self) -> None:
        """Octets of the bearer are known to be lost, and with them perhaps the end of a picture."""
        self._may_lack_video = True

    def handle(self, events: Iterable[Event], now_s: float) -> None:
        """Takes what an endpoint or a monitor reported. Call it for every block, even with no events."""
        video_sdus, held, sound = [], None, self._sound
        for event in events:
            if type(event) is SduReceived:
                if event.channel == self._video_number:
                    video_sdus.append(event)
                    self._may_lack_video = False
                    if not event.crc_ok:
                        self.video.audit.note_damaged(event)
                    elif self._kept is not None:
                        self._kept.elementary_stream.write(event.payload)
                elif event.channel == self._audio_number and sound.receiver is not None:
                    sound.receiver.receive(event, now_s)
            elif isinstance(event, SkewIndicated):
                sound.lip_sync.indicate(event.skew_ms)
            elif isinstance(event, SdusHeld):
                held = event.sdus if event.channel == self._video_number else held
            elif isinstance(event, MessageReceived):
                self._announce(MessageArrived(self.name, event.time_s, event.name, event.detail))
            elif isinstance(event, ChannelOpened) and not event.outgoing:
                self.video.receive(video_sdus, now_s, held)
                video_sdus, held = [], None
                self._open(event.channel, now_s)
            elif isinstance(event, SessionEnded) or self._closes_video(event):
                self._note_hang_up()
        self.video.receive(video_sdus, now_s, held)
        if now_s >= sound.due_s:
            sound.advance(now_s)
        if now_s >= self._projector.due_s:
            self._show(now_s)

    def finish(self, now_s: float, *, cut_short: bool = False) -> None:
        """The bearer has ended: shows what is still waiting."""
        self._note_hang_up()
        self.video.flush(now_s)
        self.history.sound = self._sound.finish(now_s, cut_short=cut_short)
        if cut_short and self._scoring is not None:
            self._scoring.forget_in_flight()
        self._show(math.inf)

    def summarise(self, now_s: float, channel: ChannelCounts, audio_sent: int | None = None) -> StreamSummary:
        """The totals so far. Called every 0.2 s or so, it also puts the counts on the history's timeline.

        With `audio_sent`, the audio loss also covers frames whose loss the receiver could not notice.
        """
        audio = self._sound.summarise(audio_sent, None if self._scoring is None else self.video.mean_lag_s)
        stream = StreamSummary(self.name, replace(channel), *self.video.summarise(), audio)
        self.history.add_totals(now_s, stream)
        return stream

    def _closes_video(self, event: Event) -> bool:
        if not isinstance(event, ChannelClosed) or event.outgoing or event.channel.inferred:
            return False
        return event.channel.number == self._video_number

    def _note_hang_up(self) -> None:
        """A sender whose source we know finishes its pictures. Others stop where they happen to be."""
        if self._scoring is None and not self._may_lack_video:
            self.video.note_hang_up()

    def _open(self, channel: LogicalChannel, now_s: float) -> None:
        if channel.media == "video":
            self._video_number = channel.number
            self.video.open(channel, now_s)
        elif channel.media == "audio" and channel.codec in AUDIO_CODECS:
            self._audio_number = channel.number
            self._sound.open(channel, now_s)

    def _pass_on_sound(self, samples: Samples, position: int) -> None:
        if self._kept is not None:
            self._kept.add_sound(samples)
        if self._announces_sound and self._listener is not None:
            self._listener(SoundPlayed(self.name, position / SAMPLE_RATE, samples))

    def _announce(self, message: MessageArrived) -> None:
        self.history.add_message(message)
        if self._listener is not None:
            self._listener(message)

    def _show(self, now_s: float) -> None:
        for frame in self.video.take_frames(now_s):
            self._sound.place(frame)
            if self._detailed:
                self.history.add_frame(frame)
            if self._kept is not None:
                self._kept.add_frame(frame)
            if self._listener is not None:
                self._listener(frame)
