"""Shows through FFmpeg the video of other people's equipment that our decoders refuse."""

from collections import deque
from collections.abc import Iterable, Sequence

from codec.media.foreign import ForeignDecoder, ForeignPicture, announces_b_vops
from h223.channels import LogicalChannel
from h223.sdu import SduReceived
from receiver.pictures import PictureDecoded
from receiver.playout.late_mending import LateMending
from receiver.reassembly.sequence import SequenceTracker
from receiver.video import VideoReceiver

REMEMBERED_BLOCKS = 256
"""A refusal may come some pictures after the key picture that FFmpeg needs."""
REFUSALS_AFTER_PICTURES = 3
REFUSALS_WITHIN_S = 2.0
"""A stream that we have been decoding must go on being refused: one header may pass its CRC by chance."""
TAGS_PER_S = 1_000_000


class ForeignVideo:
    """Drives our own decoding and watches its `counts`, until a refusal there makes it take over."""

    def __init__(self, video: VideoReceiver, late: LateMending | None, channel: LogicalChannel) -> None:
        self._ours, self._channel, self._counts = late or video, channel, video.counts
        self._playout_s, self._pictures_before = video.playout_s, video.counts.pictures
        self._recent: deque[tuple[list[SduReceived], float]] = deque(maxlen=REMEMBERED_BLOCKS)
        self._refused_s: deque[float] = deque(maxlen=REFUSALS_AFTER_PICTURES)
        self._decoder: ForeignDecoder | None = None
        self._shown_until_s = -1.0
        self._origin_s: float | None = None
        self._sequence = SequenceTracker(video.counts)
        """It only counts."""

    def step(
        self, sdus: list[SduReceived], now_s: float, held: Sequence[SduReceived] | None
    ) -> list[PictureDecoded]:
        if self._decoder is not None:
            for sdu in sdus:
                self._sequence.pieces(sdu, now_s)
            return self._decode(sdus, now_s, now_s)
        pictures = self._ours.step(sdus, now_s, held)
        return self._watch(sdus, pictures, now_s) if sdus or pictures else pictures

    def flush(self, now_s: float) -> list[PictureDecoded]:
        # Ours may only now come to a short stream's first header.
        pictures = [] if self._decoder is not None else self._ours.flush(now_s) + self._watch([], [], now_s)
        return pictures + ([] if self._decoder is None else self._timed(self._decoder.flush(), now_s, now_s))

    def _watch(
        self, sdus: list[SduReceived], ours: list[PictureDecoded], now_s: float
    ) -> list[PictureDecoded]:
        """Takes what our receiver was given and what it made. Returns the pictures to show."""
        if sdus:
            self._recent.append((sdus, now_s))
        is_new = self._counts.pictures == self._pictures_before
        if is_new and self._channel.codec == "mpeg4":
            # By the first B-VOP, ours would have shown a picture ahead of its turn.
            headers = (self._channel.config, *(sdu.payload for sdu in sdus if sdu.crc_ok))
            if any(map(announces_b_vops, headers)):
                self._counts.refusal = "the MPEG-4 stream announces B-VOPs; only Simple Profile is supported"
        if ours:
            self._shown_until_s = ours[-1].arrival_s
            self._origin_s = ours[-1].ready_s - ours[-1].time_s
        if self._counts.refusal is None:
            return ours
        self._refused_s.append(now_s)
        is_often = len(self._refused_s) == REFUSALS_AFTER_PICTURES
        if is_new or (is_often and now_s - self._refused_s[0] < REFUSALS_WITHIN_S):
            return ours + self._take_over(now_s)
        self._counts.refusal = None
        return ours

    def _take_over(self, now_s: float) -> list[PictureDecoded]:
        self._decoder = ForeignDecoder(self._channel.codec, self._channel.config)
        pictures = [picture for sdus, then_s in self._recent for picture in self._decode(sdus, then_s, now_s)]
        self._recent.clear()
        return pictures

    def _decode(self, sdus: list[SduReceived], then_s: float, now_s: float) -> list[PictureDecoded]:
        assert self._decoder is not None
        tag = round(then_s * TAGS_PER_S)
        decoded = [picture for sdu in sdus for picture in self._decoder.feed(sdu.payload, tag)]
        return self._timed(decoded, then_s, now_s)

    def _timed(self, decoded: Iterable[ForeignPicture], then_s: float, now_s: float) -> list[PictureDecoded]:
        """FFmpeg does not tell a picture's temporal reference, so each is placed by when it came out."""
        pictures = []
        for picture in decoded:
            if (arrival_s := picture.tag / TAGS_PER_S) > self._shown_until_s + 1 / TAGS_PER_S:
                self._origin_s = then_s if self._origin_s is None else self._origin_s
                time_s, due_s = then_s - self._origin_s, now_s + self._playout_s
                pictures.append(PictureDecoded(picture.pixels, time_s, now_s, due_s, picture.intra))
                pictures[-1].arrival_s, pictures[-1].by_ffmpeg = arrival_s, True
        self._counts.pictures += len(pictures)
        return pictures
