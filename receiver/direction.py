"""The way into the receiver: one direction's H.223 events and the time go in, pictures and sound come out."""

import math
from collections.abc import Sequence
from dataclasses import replace

from h223.channels import AUDIO_CODECS, VIDEO_CODECS, LogicalChannel
from h223.events import ChannelClosed, ChannelOpened, Event, SdusHeld, SessionEnded, SkewIndicated
from h223.sdu import SduReceived
from receiver.feedback.messages import Feedback
from receiver.pictures import PictureDecoded, ReceiverSettings, VideoCounts
from receiver.playout.extrapolation import SILENCE_S, Extrapolation
from receiver.playout.foreign import ForeignVideo
from receiver.playout.late_mending import LateMending
from receiver.playout.screen import Screen
from receiver.speech.player import SpeechPlayer
from receiver.video import VideoReceiver


class Watcher:
    """Is told what a receiver does, in this order for each block. It changes nothing."""

    def note_block(self, events: Sequence[Event], now_s: float) -> None:
        """The receiver has yet to see them."""

    def note_sdus(self, sdus: Sequence[SduReceived]) -> None:
        """The video SDUs, if any, that are about to be decoded."""

    def note_pictures(self, pictures: Sequence[PictureDecoded]) -> None:
        """Those, if any, that are now on their way to the screen."""

    def note_time(self, now_s: float) -> None:
        """The block is done."""


class Receiver:
    """`own_sender` says that the stream is known to be ours: it ends on a whole picture, and a header that
    our decoders refuse is damage. Anyone else's may stop anywhere, and may need FFmpeg.
    """

    def __init__(
        self, settings: ReceiverSettings, *, own_sender: bool = False, mends_speech: bool = True
    ) -> None:
        self.settings = settings
        self.watcher = Watcher()
        self.screen = Screen()
        self.speech = SpeechPlayer(settings.playout_ms / 1000, mending=mends_speech)
        self.feedback = Feedback()
        self.video_channel: LogicalChannel | None = None
        self.video_numbers: set[int] = set()
        """Of every channel that has carried the video."""
        self.video: VideoReceiver | None = None
        """None unless we have a decoder for that channel."""
        self.counts = VideoCounts()
        self._own_sender = own_sender
        self._decoding: VideoReceiver | LateMending | ForeignVideo | None = None
        """`video`, or whatever drives it on this channel."""
        self._video_number: int | None = None
        self._audio_number: int | None = None
        self._may_lack_video = self._is_holding = False
        self._extrapolation: Extrapolation | None = None
        """Only on AL3, and for our own sender, whose pictures are known to come at a steady rate."""
        self._heard_s = math.inf
        """When the last SDU came, once there has been sound."""

    def handle(self, events: Sequence[Event], now_s: float) -> None:
        """Takes what an endpoint or a monitor reported. Call it for every block, even with no events."""
        self.watcher.note_block(events, now_s)
        sdus, held, speech = [], None, self.speech
        for event in events:
            if type(event) is SduReceived:
                if event.channel == self._video_number:
                    sdus.append(event)
                    self._may_lack_video = False
                    self._heard_s = max(self._heard_s, now_s)
                elif event.channel == self._audio_number and speech.audio is not None:
                    speech.audio.receive(event, now_s)
                    self._heard_s = now_s
            elif isinstance(event, SkewIndicated):
                speech.lip_sync.indicate(event.skew_ms)
            elif isinstance(event, SdusHeld) and event.channel == self._video_number:
                held, self._is_holding = event.sdus, bool(event.sdus)
            elif isinstance(event, ChannelOpened) and not event.outgoing:
                self._decode(sdus, held, now_s)
                sdus, held = [], None
                self._open(event.channel, now_s)
            elif isinstance(event, SessionEnded) or self._closes_video(event):
                self._note_hang_up()
        self._decode(sdus, held, now_s)
        if now_s >= speech.due_s:
            speech.advance(now_s)
        self.watcher.note_time(now_s)

    def note_gap(self) -> None:
        """Octets of the bearer are known to be lost, and with them perhaps the end of a picture."""
        self._may_lack_video = True

    def switch_method(self, name: str) -> None:
        self.settings = replace(self.settings, method=name)
        if self.video is not None:
            self.video.switch_method(name)

    def finish(self, now_s: float) -> None:
        """The bearer has ended: plays what is still waiting."""
        self._note_hang_up()
        self._flush_video(now_s)
        self.speech.advance(now_s, last=True)

    def _open(self, channel: LogicalChannel, now_s: float) -> None:
        if channel.media == "video":
            self._open_video(channel, now_s)
        elif channel.media == "audio" and channel.codec in AUDIO_CODECS:
            self._audio_number = channel.number
            self.video_numbers.discard(channel.number)
            self.speech.open(channel.codec, now_s)

    def _open_video(self, channel: LogicalChannel, now_s: float) -> None:
        """A channel that reopens as it was keeps its decoder; any other keeps only the counts."""
        earlier, self.video_channel, self._video_number = self.video_channel, channel, channel.number
        self.video_numbers.add(channel.number)
        if earlier is not None and (earlier.codec, earlier.config) == (channel.codec, channel.config):
            if self.video is not None and not earlier.inferred:
                self.watcher.note_sdus(())
                self._show(self.video.reopen(now_s))
            return
        self._flush_video(now_s)
        self.video = self._decoding = self._extrapolation = None
        self.feedback.start(channel.codec)
        if channel.codec not in VIDEO_CODECS:
            self.counts.refusal = f"there is no decoder for {channel.codec}"
            return
        self.video = VideoReceiver(channel.codec, self.settings, channel.config, self.counts, self.feedback)
        late = LateMending(self.video) if channel.layer.retransmits else None
        self._decoding = (late or self.video) if self._own_sender else ForeignVideo(self.video, late, channel)
        if late is not None and self._own_sender:
            self._extrapolation = Extrapolation()
            self.video.keep_motion()

    def _decode(self, sdus: list[SduReceived], held: Sequence[SduReceived] | None, now_s: float) -> None:
        self.watcher.note_sdus(sdus)
        if self._decoding is not None:
            pictures = self._decoding.step(sdus, now_s, held)
            if self._extrapolation is not None:
                self._extrapolation.note(pictures)
                if self._may_lack_video or self._is_holding or now_s > self._heard_s + SILENCE_S:
                    pictures += self._extrapolation.due(now_s)
            self._show(pictures)

    def _flush_video(self, now_s: float) -> None:
        if self._decoding is not None:
            self.watcher.note_sdus(())
            self._show(self._decoding.flush(now_s))

    def _show(self, pictures: list[PictureDecoded]) -> None:
        for picture in pictures:
            self.screen.add(picture)
            if picture.is_new:
                self.speech.lip_sync.note_picture(picture)
        self.watcher.note_pictures(pictures)

    def _closes_video(self, event: Event) -> bool:
        if not isinstance(event, ChannelClosed) or event.outgoing or event.channel.inferred:
            return False
        return event.channel.number == self._video_number

    def _note_hang_up(self) -> None:
        if self.video is not None and not (self._own_sender or self._may_lack_video):
            self.video.note_hang_up()
