"""Hands audio and video to the multiplexer as each falls due."""

import math
from collections import deque
from collections.abc import Callable

from emu324.call.cache import MediaCache
from emu324.call.programme import Shot, video_programme
from emu324.call.skew import SkewGauge
from emu324.call.soundtrack import audio_programme
from emu324.call.steering import MAX_FEEDBACK, Steering
from emu324.summary import SentSummary
from h223.control.feedback import Feedback
from h223.endpoint import Endpoint
from h223.events import ChannelOpened
from scenarios import Scenario
from scenarios.schema import MIN_SDU_OCTETS

_ROUNDING_S = 1e-9


class Sender:
    """Opens its sources at once, so that a bad one is refused before the call begins."""

    def __init__(self, scenario: Scenario, cache: MediaCache) -> None:
        self.sent = SentSummary()
        self.started_s: float | None = None
        self.on_shot: Callable[[Shot, float], None] | None = None
        """The metrics' own path: given each shot, and when the media started."""
        self._scenario, self._cache = scenario, cache
        self._feedback: deque[Feedback] = deque(maxlen=MAX_FEEDBACK)
        self._queued_bits = 0
        self._round_trip_s = 0.0
        self._video_due_s = self._audio_due_s = math.inf
        self._open_media: set[str] = set()
        self._skew = SkewGauge()
        self._audio = audio_programme(scenario, cache)
        self.audio_format = None if self._audio is None else self._audio.first[0]
        self.video = video_programme(scenario, self.audio_format, cache, self._take_steering)

    @property
    def finished(self) -> bool:
        return self.started_s is not None and self._video_due_s == self._audio_due_s == math.inf

    def note_channel(self, opened: ChannelOpened) -> None:
        """The peer may have agreed to less than was offered: plain H.263, or smaller SDUs."""
        self._open_media.add(opened.channel.media)
        if opened.channel.media != "video" or self.started_s is not None:
            return
        changes: dict[str, object] = {}
        if opened.channel.codec != self.video.codec:
            changes["video.pbdbs"] = "off"
        if opened.max_sdu is not None and opened.max_sdu < self._scenario.h223.max_sdu:
            changes["h223.max_sdu"] = max(opened.max_sdu, MIN_SDU_OCTETS)
        if changes:
            self.video.shots.close()
            self._scenario = self._scenario.with_keys(changes)
            self.video = video_programme(self._scenario, self.audio_format, self._cache, self._take_steering)

    def start(self, now_s: float) -> None:
        self.started_s = now_s
        self._video_due_s = 0.0 if "video" in self._open_media else math.inf
        self._audio_due_s = 0.0 if "audio" in self._open_media else math.inf

    def take_feedback(self, feedback: Feedback) -> None:
        self._feedback.append(feedback)

    def feed(self, endpoint: Endpoint, now_s: float) -> None:
        if self.started_s is None:
            return
        media_s = now_s - self.started_s + _ROUNDING_S
        if self._audio_due_s != math.inf:
            self._skew.advance(endpoint, media_s, now_s)
        while self._audio_due_s <= media_s:
            self._send_audio(endpoint)
        while self._video_due_s <= media_s:
            self._send_video(endpoint, self.started_s)

    def close(self) -> None:
        self.video.shots.close()
        if self._audio is not None:
            self._audio.close()

    def _send_audio(self, endpoint: Endpoint) -> None:
        item = None if self._audio is None else next(self._audio, None)
        if item is None:
            self._audio_due_s = math.inf
            return
        form, frame = item
        endpoint.send_audio(frame)
        self.sent.audio_frames += 1
        self._audio_due_s = self.sent.audio_frames * form.frame_s

    def _send_video(self, endpoint: Endpoint, started_s: float) -> None:
        # Retransmissions and feedback take a share of the line that only the real queue shows.
        self._queued_bits, self._round_trip_s = 8 * endpoint.queued_video_octets, endpoint.round_trip_s
        shot = next(self.video.shots, None)
        if shot is None:
            self._video_due_s = math.inf
            return
        sent, queued = self.sent, endpoint.queued_video_octets
        for sdu in shot.sdus:
            endpoint.send_video(sdu)
        if shot.sdus and self._audio_due_s != math.inf:
            self._skew.note_picture(self._video_due_s, endpoint.queued_video_octets - queued)
        sent.video_octets += shot.octets
        sent.sdus += len(shot.sdus)
        sent.pictures += shot.pictures
        sent.intra_pictures += shot.intra_pictures
        queue_s = 8 * endpoint.queued_video_octets / self._scenario.bearer.bitrate
        sent.longest_queue_s = max(sent.longest_queue_s, queue_s)
        self._video_due_s = shot.next_s
        if self.on_shot is not None:
            self.on_shot(shot, started_s)

    def _take_steering(self) -> Steering:
        feedback = tuple(self._feedback)
        self._feedback.clear()
        return Steering(feedback, self._queued_bits, self._round_trip_s)
