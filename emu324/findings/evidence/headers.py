"""Reads the picture headers in a channel's SDUs, and decodes nothing."""

import re
from typing import NamedTuple

from codec.bits import Bits
from codec.catalogue import open_decoder
from codec.decoder import MarkerKind, PictureHeader
from codec.errors import UnsupportedStreamError
from codec.media.stamps import is_vop, mpeg4_seconds

MAX_HEADER_OCTETS = 256
"""Headers that are still unreadable with this much after them are not merely cut by an SDU's end."""
START_CODE_OCTETS = 4
WHOLE_HEADER_BITS = 256

_H263_START = rb"\x00\x00[\x80-\x83]"
_GROUP_START = b"\x00\x00\x01\xb3"
_STARTS = {
    "h263": _H263_START,
    "pbdbs": _H263_START,
    "mpeg4": rb"\x00\x00[\x01\x80-\x83].",
    "h264": rb"\x00\x00\x01.",
    "avs": rb"\x00\x00\x01[\xb0-\xff]",
}
_CONFIG, _PICTURE = int(MarkerKind.CONFIG), int(MarkerKind.PICTURE)
_CLOCKED = ("h263", "pbdbs", "mpeg4")
"""H.264 and AVS number their pictures, and need not say when each was taken."""


class Picture(NamedTuple):
    intra: bool
    clock_s: float | None
    """What its temporal reference says."""
    wrap_s: float
    """Infinite where that does not wrap."""
    resets_clock: bool = False
    """It states the whole seconds, of which we had lost count."""


class HeaderReader:
    def __init__(self, codec: str, config: bytes) -> None:
        self.size = (0, 0)
        self.config = config
        """The sequence headers, from H.245 or else from the stream."""
        self.is_refused = False
        """A header asked for a tool that we lack, so pictures may have gone unseen."""
        self._decoder = open_decoder(codec)
        self._is_clocked = codec in _CLOCKED
        self._find_start = re.compile(_STARTS[codec], re.DOTALL).search
        self._held = b""
        self._seconds, self._knows_seconds = 0, False
        self._read(config)
        self._held = b""

    def feed(self, payload: bytes) -> list[Picture]:
        octets = self._held + payload
        if (start := self._find_start(octets)) is None:
            self._held = octets[1 - START_CODE_OCTETS :]
            return []
        return self._read(octets[start.start() :])

    def lose(self) -> None:
        self._held, self._knows_seconds = b"", False

    def _read(self, octets: bytes) -> list[Picture]:
        decoder, bits = self._decoder, Bits(octets)
        markers = decoder.find_markers(bits, 0, bits.size_bits)
        pictures, unread = [], None
        for index, marker in enumerate(markers, 1):
            if marker.kind != _CONFIG and marker.kind != _PICTURE:
                continue
            end_bit = markers[index].bit if index < len(markers) else bits.size_bits
            unread = marker.bit >> 3 if unread is None else unread
            try:
                if marker.kind == _CONFIG:
                    decoder.configure(bits, marker.bit, end_bit)
                elif (header := decoder.read_header(bits, marker.bit, end_bit)) is not None:
                    if marker.bit >> 3 > unread and not self.config:
                        self.config = octets[unread : marker.bit >> 3]
                    pictures.append(self._picture(header, octets, marker.bit >> 3))
                    unread = None
            except UnsupportedStreamError:
                # What an SDU's end cut off reads as zeros, which may ask for anything.
                self.is_refused |= end_bit < bits.size_bits or end_bit - marker.bit > WHOLE_HEADER_BITS
        is_cut = unread is not None and len(octets) - unread < MAX_HEADER_OCTETS
        self._held = octets[unread if is_cut else 1 - START_CODE_OCTETS :]
        return pictures

    def _picture(self, header: PictureHeader, octets: bytes, start: int) -> Picture:
        if header.intra or not self.size[0]:
            self._decoder.begin_picture(header)
            self.size = self._decoder.width, self._decoder.height
        if not self._is_clocked:
            return Picture(header.intra, None, float("inf"))
        if not is_vop(octets[start : start + START_CODE_OCTETS]):
            return Picture(header.intra, header.ticks * header.tick_s, header.wrap * header.tick_s)
        around = octets[max(0, start - 16) : start + 12]
        self._seconds = mpeg4_seconds(around, self._seconds)
        resets = not self._knows_seconds and _GROUP_START in around
        self._knows_seconds |= resets
        return Picture(header.intra, self._seconds + header.ticks * header.tick_s, float("inf"), resets)
