"""Hands audio and video to the multiplexer as each falls due."""

import math
from collections import deque
from collections.abc import Callable

from channel.blocks import BLOCK_S
from codec.limits.video import VideoFormat, VideoLimit
from emu324.call.cache import MediaCache
from emu324.call.offering import Offering
from emu324.call.skew import SkewGauge
from emu324.call.soundtrack import AudioTrack, audio_track
from emu324.call.steering import MAX_FEEDBACK, Steering
from emu324.call.video_track import AccessUnit, VideoTrack, video_track
from emu324.stored.summary import SentSummary
from h223.control.feedback import Feedback, PictureWanted
from h223.endpoint import Endpoint
from h223.events import ChannelClosed, ChannelOpened
from h223.retransmission import Reject
from scenarios import Scenario
from scenarios.schema import MIN_SDU_OCTETS, USUAL_SDU_OCTETS

_NOTICING_S = 0.04
"""From the end of an outage to the first whole SDU, which shows the peer what it lacks."""
_ROUNDING_S = 1e-9


class Sender:
    """Opens its sources at once, so that a bad one is refused before the call begins."""

    def __init__(
        self,
        scenario: Scenario,
        cache: MediaCache,
        *,
        outside: bool = False,
        live: bool = False,
        canned: bool = False,
    ) -> None:
        """`outside`: the peer is other people's equipment. `live`: the call is in real time.

        `canned`: the video is encoded once for all calls, and so cannot follow the peer's feedback.
        """
        self.sent = SentSummary()
        self.started_s: float | None = None
        self.on_unit: Callable[[AccessUnit, float], None] | None = None
        """The metrics' own path: given each unit, and when the media started."""
        self._scenario, self._cache, self._outside, self._live = scenario, cache, outside, live
        self._canned = canned
        self._feedback: deque[Feedback] = deque(maxlen=MAX_FEEDBACK)
        self._line_bitrate = scenario.bearer.bitrate
        self._queued_bits = 0
        self._round_trip_s = 0.0
        self._rejects: tuple[Reject, ...] = ()
        self._video_due_s = self._audio_due_s = math.inf
        # Into the media: where the tracks began, which is not 0 if the peer has had them changed.
        self._video_origin_s = self._audio_origin_s = 0.0
        self._audio_frames = 0
        self._has_missed_pictures = self._resends = False
        self._open_media: set[str] = set()
        self._skew = SkewGauge()
        self._audio = self._audio_track(scenario)
        self.audio_format = None if self._audio is None else self._audio.first[0]
        self.video = self._video_track(scenario)
        self.offering = Offering(scenario, cache, self.audio_format, self.video, outside)
        self._video_terms = self.offering.video, scenario.largest_sdu

    @property
    def finished(self) -> bool:
        return self.started_s is not None and self._video_due_s == self._audio_due_s == math.inf

    def note_channel(self, opened: ChannelOpened) -> None:
        """The peer may have agreed to other terms than were offered, also in mid-call."""
        self._open_media.add(opened.channel.media)
        media_s = 0.0 if self.started_s is None else opened.time_s - self.started_s
        if media_s >= self._scenario.call.duration_s:
            return
        if opened.video is None:
            self._send_audio_as(opened.channel.codec, media_s)
        else:
            self._resends = opened.channel.layer.retransmits
            self._send_video_as(opened.video, max(opened.max_sdu or 0, MIN_SDU_OCTETS), media_s)

    def note_closed(self, closed: ChannelClosed) -> None:
        """The source runs on unsent, as a camera would."""
        self._open_media.discard(closed.channel.media)
        self._has_missed_pictures |= closed.channel.media == "video"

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
        self.video.units.close()
        if self._audio is not None:
            self._audio.close()

    def _send_audio_as(self, codec: str, media_s: float) -> None:
        assert self._audio is not None and self.audio_format is not None
        is_late = self.started_s is not None and self._audio_due_s == math.inf
        if codec == self.audio_format.codec and not is_late:
            return
        self._audio.close()
        self._audio = self._audio_track(self._rest_of(self.offering.with_audio(codec), media_s))
        assert self._audio is not None
        self.audio_format, self._audio_frames = self._audio.first[0], 0
        self._audio_origin_s = self._audio_due_s = media_s

    def _send_video_as(self, video: VideoFormat, max_sdu: int, media_s: float) -> None:
        if (video, max_sdu) == self._video_terms:
            return
        self._video_terms, self._has_missed_pictures = (video, max_sdu), False
        self.video.units.close()
        scenario = self.offering.with_video(video)
        if max_sdu < scenario.largest_sdu:
            octets = min(max_sdu, USUAL_SDU_OCTETS) if scenario.chooses_sdu_size else max_sdu
            scenario = scenario.with_keys({"h223.max_sdu": octets})
        self.video = self._video_track(self._rest_of(scenario, media_s), video.limit)
        self._video_origin_s = self._video_due_s = media_s

    def _audio_track(self, scenario: Scenario) -> AudioTrack | None:
        return audio_track(scenario, self._cache)

    def _video_track(self, scenario: Scenario, limit: VideoLimit | None = None) -> VideoTrack:
        return video_track(
            scenario,
            self.audio_format,
            self._cache,
            self._take_steering,
            outside=self._outside,
            live=self._live,
            limit=limit,
            canned=self._canned,
        )

    def _rest_of(self, scenario: Scenario, media_s: float) -> Scenario:
        return scenario.with_keys({"call.duration_s": max(scenario.call.duration_s - media_s, BLOCK_S)})

    def _send_audio(self, endpoint: Endpoint) -> None:
        item = None if self._audio is None else next(self._audio, None)
        if item is None:
            self._audio_due_s = math.inf
            return
        form, frame = item
        endpoint.send_audio(frame)
        self.sent.audio_frames += "audio" in self._open_media
        self._audio_frames += 1
        self._audio_due_s = self._audio_origin_s + self._audio_frames * form.frame_s

    def _send_video(self, endpoint: Endpoint, started_s: float) -> None:
        limit = endpoint.video_bitrate_limit if "video" in self._open_media else 0
        if limit and self._has_missed_pictures:
            self._feedback.append(PictureWanted())
        self._has_missed_pictures = not limit
        # Retransmissions and feedback take a share of the line that only the real queue shows. Under flow
        # control it drains more slowly than the encoder thinks, and so counts for more.
        slowness = self.video.bitrate / limit if 0 < limit < self.video.bitrate else 1.0
        sees_queue = self._resends or self.video.units.first.tracks_errors or slowness > 1
        self._queued_bits = round(8 * endpoint.queued_video_octets * slowness) if sees_queue else 0
        self._round_trip_s, self._rejects = endpoint.round_trip_s, endpoint.take_rejects()
        unit = next(self.video.units, None)
        if unit is None or not limit:
            self._video_due_s = math.inf if unit is None else self._video_origin_s + unit.next_s
            return
        if self._scenario.call.feedback:
            oldest_s = self._round_trip_s + _NOTICING_S + unit.longest_resending_s
            endpoint.limit_resending(oldest_s * self.video.bitrate / 8)
        sent, queued = self.sent, endpoint.queued_video_octets
        for sdus, is_intra in unit.pictures:
            if sdus:
                endpoint.send_video(*sdus, key=is_intra)
            sent.pictures += 1
            sent.intra_pictures += is_intra
        before, queued = queued, endpoint.queued_video_octets
        if unit.sdus and self._audio_due_s != math.inf:
            self._skew.note_picture(self._video_due_s, queued - before)
        sent.video_octets += unit.octets
        sent.sdus += len(unit.sdus)
        if (queue_s := 8 * queued / self._line_bitrate) > sent.longest_queue_s:
            sent.longest_queue_s = queue_s
        self._video_due_s = self._video_origin_s + unit.next_s
        if self.on_unit is not None:
            self.on_unit(unit, started_s)

    def _take_steering(self) -> Steering:
        feedback = tuple(self._feedback)
        self._feedback.clear()
        return Steering(feedback, self._queued_bits, self._round_trip_s, self._rejects)
