"""H.245's messages, and the video that we would send within the limits that one declares."""

from codec.limits.levels import encoder_limit
from codec.limits.video import SIZES, VideoFormat
from h223.channels import VIDEO_CODECS
from h223.control import ladder, messages
from h223.control.capabilities import video_type
from h223.control.peer import PeerCapabilities
from h223.formats import describe_limits, fit


def run(data: bytes) -> None:
    # What is left of a long input would only be read in the same way again.
    message = next(messages.decode(data), None)
    if message is None:
        return
    assert message.octets and data.startswith(message.octets)
    assert ladder.detail(message).isprintable()
    if message.readable and message.name == "terminalCapabilitySet":
        peer = PeerCapabilities.read(message.body)
        for codec in (codec for codec in peer.codecs if codec in VIDEO_CODECS):
            _fit(codec, peer)


def _fit(codec: str, peer: PeerCapabilities) -> None:
    limits = peer.video_limits(codec)
    assert describe_limits(limits).isprintable()
    if fitted := fit(VideoFormat(codec, SIZES["qcif"], 15, 48_000), limits):
        assert any(limit.allows(fitted) for limit in limits)
        assert encoder_limit(fitted, limits, peer.tracks_errors).picture_bits(fitted.size) > 0
        video_type(fitted, limits)
