"""Logical channels, and the codecs that they carry."""

from dataclasses import dataclass
from typing import Literal

from h223.sdu import AL1, Layer

Media = Literal["control", "audio", "video", "data"]

VIDEO_CODECS = ("h263", "mpeg4", "h264", "avs", "pbdbs")
AUDIO_CODECS = ("amr", "g723")

MAX_SDU_OCTETS = 65_535
"""The most that H.245 can negotiate."""


@dataclass(frozen=True, slots=True)
class LogicalChannel:
    """One direction of one medium. Numbers belong to a direction: both ends may use the same."""

    number: int
    media: Media
    codec: str
    """One of `VIDEO_CODECS` or `AUDIO_CODECS`; a monitor also reports others, by their H.245 names."""
    layer: Layer
    segmentable: bool
    config: bytes = b""
    """The decoder configuration that H.245 carried."""
    inferred: bool = False
    """Worked out from the media, because the message that opened it was not seen."""
    may_resend: bool = True
    """False on AL3 with no send buffer or no way back, where it is no use waiting for a lost SDU."""


CONTROL = LogicalChannel(0, "control", "h245", AL1, segmentable=True)
