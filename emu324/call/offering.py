"""What a scenario's media become when a peer cannot take them as they are."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from codec.limits.levels import encoder_limit, stated_level
from codec.limits.video import SIZES, VideoFormat, VideoLimit
from codec.media.audio import holds_amr
from codec.media.speech import AMR, G723
from emu324.call.budget import MIN_VIDEO_BITRATE, video_bitrate
from emu324.call.cache import MediaCache
from emu324.call.soundtrack import AudioFormat, audio_track
from emu324.call.video_track import VideoTrack, sequence_headers
from h223.formats import fit
from scenarios import Scenario

MIN_FRAME_RATE = 1
_SIZE_NAMES = {size: name for name, size in SIZES.items()}


class Offering:
    """It only answers questions: the sender changes nothing until a channel opens."""

    def __init__(
        self,
        scenario: Scenario,
        cache: MediaCache,
        audio: AudioFormat | None,
        video: VideoTrack,
        outside: bool,
    ) -> None:
        """Only an `outside` peer's limits keep an untouched file from being sent."""
        self.audio = audio
        self.video = VideoFormat(video.codec, video.size, video.fps, video.bitrate, video.units.first.config)
        """These two are the scenario's own."""
        if not scenario.video.passthrough:
            self.video = replace(self.video, limit=encoder_limit(self.video, (), scenario.call.feedback))
        elif level := stated_level(video.codec, self.video.config):
            self.video = replace(self.video, limit=level.limit)
        self._scenario, self._cache, self._outside = scenario, cache, outside

    @property
    def audio_codecs(self) -> tuple[str, ...]:
        """Best first."""
        if self.audio is None:
            return ()
        audio, video = self._scenario.audio, self._scenario.video
        has_amr = AMR.can_encode or (not audio.amr_settings and holds_amr(audio.source or video.source))
        others = [AMR.name] * has_amr + [G723.name]
        return tuple(dict.fromkeys([self.audio.codec, *others]))

    def fit_video(
        self, codec: str, limits: Sequence[VideoLimit], audio_codec: str | None
    ) -> VideoFormat | None:
        if self._scenario.video.passthrough:
            is_allowed = not self._outside or any(limit.allows(self.video) for limit in limits)
            return self.video if is_allowed else None
        wanted = replace(self.video, codec=codec, bitrate=self._bitrate_beside(audio_codec), limit=None)
        fitted = fit(wanted, limits)
        if fitted is None or fitted.frame_rate < MIN_FRAME_RATE or fitted.bitrate < MIN_VIDEO_BITRATE:
            return None
        limit = encoder_limit(fitted, limits, self._scenario.call.feedback)
        if (fitted := replace(fitted, limit=limit)) == self.video:
            return fitted
        return replace(fitted, config=sequence_headers(self.with_video(fitted), fitted.bitrate, limit))

    def with_audio(self, codec: str) -> Scenario:
        is_own = self.audio is not None and codec == self.audio.codec
        return self._scenario if is_own else self._scenario.with_keys({"audio.codec": codec})

    def with_video(self, video: VideoFormat) -> Scenario:
        if video == self.video:
            return self._scenario
        keys = {
            "video.size": _SIZE_NAMES[video.size],
            "video.fps": video.frame_rate,
            "video.bitrate": video.bitrate,
        }
        return self._scenario.with_keys(
            keys | ({} if video.codec == self.video.codec else {"video.pbdbs": "off"})
        )

    def _bitrate_beside(self, audio_codec: str | None) -> int:
        if audio_codec is None or self.audio is None or audio_codec == self.audio.codec:
            return self.video.bitrate
        track = audio_track(self.with_audio(audio_codec), self._cache)
        assert track is not None
        with closing(track):
            form = track.first[0]
        return video_bitrate(self._scenario, form.frame_octets, form.frame_s)
