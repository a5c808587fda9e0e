"""Reads the modes that a requestMode asks us to send."""

from dataclasses import dataclass, replace
from typing import Any

from h223.channels import Media
from h223.control.capabilities import RATE_UNIT, read_codec, read_limit
from h223.control.descriptions import read_layer
from h223.control.peer import PeerCapabilities
from h223.formats import SIZES, VideoLimit
from h223.sdu import Layer


@dataclass(frozen=True, slots=True)
class Offer:
    """A way to send one medium. What is None is left to us and to the peer's capabilities."""

    codec: str
    layer: Layer | None = None
    limit: VideoLimit | None = None


def read_mode(elements: list[dict[str, Any]], peer: PeerCapabilities) -> dict[Media, Offer] | None:
    """None if it has anything but one audio and one video stream on layers of ours."""
    mode: dict[Media, Offer] = {}
    for element in elements:
        media, value = element["type"]
        layer = read_layer(element["h223"]) if "h223" in element else None
        if media not in ("audio", "video") or media in mode or ("h223" in element and layer is None):
            return None
        limit = _video_limit(value, peer) if media == "video" else None
        mode[media] = Offer(read_codec(value)[0], layer, limit)
    return mode


def _video_limit(mode: tuple[str | None, Any], peer: PeerCapabilities) -> VideoLimit:
    form, body = mode
    if form != "h263":
        return read_limit(mode) if form == "generic" else VideoLimit()
    size = SIZES.get(body["resolution"][0])
    limit = VideoLimit(RATE_UNIT * body["bitRate"], {})
    # Our H.263 is baseline, so a mode with an annex allows no size at all.
    if size is None or any(body["annexes"][0]):
        return limit
    intervals = [(declared.intervals or {}).get(size) for declared in peer.video_limits("h263")]
    return replace(limit, intervals={size: min(filter(None, intervals), default=1)})
