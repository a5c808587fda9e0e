"""Sends back what a terminal shows and plays, encoded again: the far end of a test through a device."""

from collections.abc import Iterator

import numpy as np

from codec.encoder import Pixels
from codec.limits.video import VideoLimit
from codec.media.conversion import video_frame
from codec.media.fitting import Fitter
from codec.media.looping import Source
from codec.media.speech import SAMPLE_RATE, SPEECH_CODECS, Samples, encode_speech
from codec.pixels import black_picture, has_even_sides, picture_size
from emu324.call.cache import MediaCache, Stream
from emu324.call.sender import Sender
from emu324.call.soundtrack import AudioFormat, AudioTrack, frames_within
from emu324.call.video_track import VideoTrack, video_track
from h223.endpoint import Endpoint
from receiver.direction import Receiver
from receiver.pictures import PictureDecoded
from scenarios import Scenario

PATIENCE_S = 3.0
"""Beyond the play-out delay. If no picture has come by then, it sends black, so that the sound is echoed."""
PICTURE_SLACK_S, SOUND_SLACK_S = 0.15, 0.05
"""The receiver's clocks settle as the call goes on. Smaller changes are not worth a jerk or a click."""
KEPT_SOUND_S = 5
"""Beyond the play-out delay."""


class EchoSender(Sender):
    """Its media start when the first picture goes up. Make it after whatever else listens to the receiver."""

    def __init__(self, scenario: Scenario, cache: MediaCache, receiver: Receiver) -> None:
        self._receiver, self._playout_s = receiver, receiver.settings.playout_ms / 1000
        self._pass_on, receiver.speech.on_sound = receiver.speech.on_sound, self._note_sound
        self._sound: Samples = np.zeros(0, np.int16)
        self._sound_end = 0
        self._set_up_s: float | None = None
        self._latency_s: float | None = None
        unsourced = {"video.source": None, "video.passthrough": False, "audio.source": None}
        super().__init__(scenario.with_keys(unsourced), cache, outside=True)

    def start(self, now_s: float) -> None:
        self._set_up_s = now_s

    def feed(self, endpoint: Endpoint, now_s: float) -> None:
        if self.started_s is None and self._set_up_s is not None:
            is_overdue = now_s > self._set_up_s + self._playout_s + PATIENCE_S
            if is_overdue or self._on_screen(now_s) is not None:
                super().start(now_s)
                # A track encodes its first picture as it opens, when there was nothing to show.
                self.video.units.close()
                self.video = self._video_track(*self._video_order)
        super().feed(endpoint, now_s)

    def _video_track(self, scenario: Scenario, limit: VideoLimit | None = None) -> VideoTrack:
        self._video_order = scenario, limit
        form, cache, steering = self.audio_format, self._cache, self._take_steering
        return video_track(scenario, form, cache, steering, outside=True, limit=limit, camera=self._pictures)

    def _audio_track(self, scenario: Scenario) -> AudioTrack | None:
        if (usual := super()._audio_track(scenario)) is None:
            return None
        with usual:
            form = usual.first[0]

        def encode() -> Stream[tuple[AudioFormat, bytes]]:
            codec, count = SPEECH_CODECS[form.codec], frames_within(scenario.call.duration_s / form.frame_s)
            for frame in encode_speech(
                codec, self._heard(codec.frame_samples, count), scenario.audio.amr_settings
            ):
                yield form, frame

        return Source(encode())

    def _pictures(self, width: int, height: int) -> Stream[Pixels]:
        fitter, pixels, shown = Fitter(width, height), black_picture(width, height), None
        while True:
            picture = None if self.started_s is None else self._on_screen(self._due_s(self._video_due_s))
            if picture is not None and picture is not shown and has_even_sides(picture.pixels):
                shown, fits = picture, picture_size(picture.pixels) == (width, height)
                pixels = picture.pixels if fits else fitter.fit(video_frame(picture.pixels))
            yield pixels

    def _heard(self, size: int, count: int) -> Iterator[Samples]:
        position = None
        for _ in range(count):
            block = np.zeros(size, np.int16)
            if (due := self._sound_due()) is not None:
                if position is None or abs(due - position) > SOUND_SLACK_S * SAMPLE_RATE:
                    position = due
                start = position - self._sound_end + len(self._sound)
                part = self._sound[max(0, start) : max(0, start + size)]
                block[max(0, -start) :][: len(part)] = part
                position += size
            yield block

    def _sound_due(self) -> int | None:
        """The place in the sound that goes with the picture, or that is due if there is no picture."""
        speech = self._receiver.speech
        if self.started_s is None or speech.audio is None:
            return None
        now_s = self._due_s(self._audio_due_s)
        sound_s = None if self._latency_s is None else speech.heard_with(now_s - self._latency_s)
        if sound_s is None:
            sound_s = now_s - self._playout_s - speech.audio.origin_s + speech.earlier_samples / SAMPLE_RATE
        return round(sound_s * SAMPLE_RATE)

    def _due_s(self, media_s: float) -> float:
        assert self.started_s is not None
        return self.started_s + min(media_s, self._scenario.call.duration_s)

    def _on_screen(self, now_s: float) -> PictureDecoded | None:
        screen = self._receiver.screen
        if screen.latency_s is None:
            return None
        if self._latency_s is None or abs(screen.latency_s - self._latency_s) > PICTURE_SLACK_S:
            self._latency_s = screen.latency_s
        return screen.at(now_s - self._latency_s)

    def _note_sound(self, sound: Samples, position: int) -> None:
        if self._pass_on is not None:
            self._pass_on(sound, position)
        kept = round((self._playout_s + KEPT_SOUND_S) * SAMPLE_RATE)
        self._sound, self._sound_end = np.concatenate([self._sound[-kept:], sound]), position + len(sound)
