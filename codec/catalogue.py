"""The video codecs by name. Each is imported on first use, which keeps start-up quick."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from codec.decoder import Decoder
    from codec.encoder import EncoderSettings, VideoEncoder

_DECODERS = {
    "h263": ("codec.h263.decoder", "H263Decoder"),
    "pbdbs": ("codec.pbdbs.decoder", "PbdbsDecoder"),
    "mpeg4": ("codec.mpeg4.decoder", "Mpeg4Decoder"),
    "h264": ("codec.h264.decoder", "H264Decoder"),
    "avs": ("codec.avs.decoder", "AvsDecoder"),
}
_ENCODERS = {
    "h263": ("codec.media.encoders", "H263Encoder"),
    "pbdbs": ("codec.pbdbs.encoder", "PbdbsEncoder"),
    "mpeg4": ("codec.media.encoders", "Mpeg4Encoder"),
    "h264": ("codec.h264.encoder", "H264Encoder"),
    "avs": ("codec.avs.encoder", "AvsEncoder"),
}
_OWN_ENCODERS = _ENCODERS | {
    "h263": ("codec.h263.encoder", "H263Encoder"),
    "mpeg4": ("codec.mpeg4.encoder", "Mpeg4Encoder"),
    "pbdbs": ("codec.pbdbs.encoder", "RefreshingPbdbsEncoder"),
}


def open_decoder(codec: str) -> "Decoder":
    module, name = _DECODERS[codec]
    decoder: Decoder = getattr(import_module(module), name)()
    return decoder


def open_encoder(codec: str, settings: "EncoderSettings") -> "VideoEncoder":
    module, name = (_OWN_ENCODERS if settings.own else _ENCODERS)[codec]
    encoder: VideoEncoder = getattr(import_module(module), name)(settings)
    return encoder
