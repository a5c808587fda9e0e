"""What the sent stream looks like without errors: the yardstick for what the channel cost."""

import math
from collections import deque

from codec.encoder import CodedPicture, Pixels, ReconstructingEncoder, VideoEncoder
from emu324.metrics.frames import ErrorFree, SourceFrame, screen_pixels
from emu324.metrics.luma import psnr_y
from emu324.metrics.scores import IDENTICAL
from h223.sdu import AL1, SduReceived
from receiver.pictures import PictureDecoded, ReceiverSettings
from receiver.playout.screen import SAME_MOMENT_S
from receiver.video import VideoReceiver

SourceFrames = list[tuple[SourceFrame, float]]
"""Source frames, each with when it was sent, counted from the start of media."""


class ErrorFreeDecoder:
    """Decodes whole pictures as they leave the encoder. Its output lags by a picture or more."""

    def __init__(self, codec: str, config: bytes) -> None:
        self._receiver = VideoReceiver(codec, ReceiverSettings(method="none"), config)

    def decode(self, coded: list[CodedPicture], now_s: float, *, last: bool) -> list[PictureDecoded]:
        pictures = []
        for picture in coded:
            sdu = SduReceived(0, AL1, picture.data, picture.data, sequence=None, crc_ok=True)
            pictures += self._receiver.receive(sdu, now_s)
        return pictures + self._receiver.flush(now_s) if last else pictures


class Reconstructions:
    """Takes the same pictures from an encoder that has them already.

    It lags as the decoder does, so that the streams of all encoders are measured alike.
    """

    def __init__(self, encoder: ReconstructingEncoder) -> None:
        self._encoder = encoder
        self._held: list[PictureDecoded] = []

    def decode(self, coded: list[CodedPicture], now_s: float, *, last: bool) -> list[PictureDecoded]:
        pictures = []
        if coded:
            time_s, reference = self._encoder.stamp
            picture = PictureDecoded(self._encoder.reconstruction, time_s, now_s, now_s, coded[0].intra)
            picture.reference = reference
            pictures, self._held = self._held, [picture]
        return pictures + self._held if last else pictures


def error_free_pictures(codec: str, encoder: VideoEncoder) -> ErrorFreeDecoder | Reconstructions:
    if isinstance(encoder, ReconstructingEncoder):
        return Reconstructions(encoder)
    return ErrorFreeDecoder(codec, encoder.config)


class ErrorFreeScores:
    """Scores each source frame against the picture that an error-free receiver would show for it."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, Pixels]] = deque()
        self._shown: PictureDecoded | None = None

    def add(
        self, time_s: float, pixels: Pixels, pictures: list[PictureDecoded], *, last: bool
    ) -> SourceFrames:
        self._waiting.append((time_s, pixels))
        source_frames = []
        for picture in pictures:
            source_frames += self._score_before(picture.time_s - SAME_MOMENT_S)
            self._shown = picture
        return source_frames + self._score_before(math.inf) if last else source_frames

    def _score_before(self, end_s: float) -> SourceFrames:
        source_frames, shown = [], self._shown
        while self._waiting and self._waiting[0][0] < end_s:
            time_s, pixels = self._waiting.popleft()
            clean = screen_pixels(shown, pixels)
            error_free = ErrorFree(time_s if shown is None else shown.time_s, clean, psnr_y(pixels, clean))
            source_frames.append((SourceFrame(time_s, pixels, error_free), time_s))
        return source_frames


def as_own_source(pictures: list[PictureDecoded]) -> SourceFrames:
    """For a file sent untouched, which has no source but its own error-free decode."""
    source_frames = []
    for picture in pictures:
        error_free = ErrorFree(picture.time_s, picture.pixels, IDENTICAL.psnr_y, IDENTICAL)
        source_frames.append((SourceFrame(picture.time_s, picture.pixels, error_free), picture.ready_s))
    return source_frames
