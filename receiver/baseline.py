"""The `ffmpeg` method: FFmpeg's decoder and default concealment, given every octet that arrived."""

from dataclasses import replace
from typing import Any

from codec.media.foreign import open_ffmpeg_decoder
from codec.media.packets import padded_packet
from codec.media.pyav import av
from receiver.pictures import PictureDecoded

I420_FORMATS = ("yuv420p", "yuvj420p")
MAX_AWAITED = 32


class FfmpegBaseline:
    def __init__(self, codec: str, config: bytes) -> None:
        self._context, self._config = open_ffmpeg_decoder(codec), config
        self._number = 0
        self._awaited: dict[int, PictureDecoded] = {}

    def decode(self, data: bytes, ours: PictureDecoded) -> list[PictureDecoded]:
        """Returns pictures in display order. `ours` lends its timing to FFmpeg's picture of the same data."""
        self._number += 1
        self._awaited[self._number] = ours
        self._awaited.pop(self._number - MAX_AWAITED, None)
        packet = padded_packet(self._config + data)
        packet.pts = self._number
        pictures = self._decode(packet)
        if pictures:
            self._config = b""
        return pictures

    def flush(self) -> list[PictureDecoded]:
        return self._decode(None)

    def _decode(self, packet: "av.Packet[Any] | None") -> list[PictureDecoded]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            return []
        pictures = []
        for frame in frames:
            ours = self._awaited.pop(frame.pts or 0, None)
            # Another size or format comes of a damaged header, and the last picture is better than that.
            shape = (frame.height * 3 // 2, frame.width)
            if ours is not None and frame.format.name in I420_FORMATS and ours.pixels.shape == shape:
                pixels = frame.to_ndarray().astype("uint8", copy=False)
                pictures.append(
                    replace(ours, pixels=pixels, verdicts=None, reasons=None, concealed=0, by_ffmpeg=True)
                )
        return pictures
