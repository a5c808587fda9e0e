"""The targets. Each takes any octets, and raises only if it has found a fault."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple


class Target(NamedTuple):
    function: str
    """In `fuzz.targets`. Words after it, or after the seeds' maker, are their first arguments."""
    seeds: str
    """In `fuzz.seeds`."""
    code: str
    """The starts of the paths that it is for. These guide its search, and its coverage is of these."""
    max_octets: int = 1024
    mutants: int = 200
    """In the fixed check."""

    def load(self) -> Callable[[bytes], None]:
        return _find("fuzz.targets", self.function)

    def make_seeds(self) -> Iterator[bytes]:
        return _find("fuzz.seeds", self.seeds)()

    def is_for(self, path: str) -> bool:
        """A start with a minus sign leaves paths out."""
        starts = self.code.split()
        return path.startswith(tuple(starts)) and not f"-{path}".startswith(tuple(starts))


def _find(package: str, words: str) -> Callable[..., Any]:
    name, *arguments = words.split()
    module, function = name.split(".")
    return partial(getattr(import_module(f"{package}.{module}"), function), *arguments)


def _files(folder: str, names: str) -> str:
    return " ".join(f"{folder}/{name}" for name in names.split())


_DCT = "decoder macroblock vlc"
_DECODERS = {
    "h263": f"{_files('codec/h263', 'decoder headers')} {_files('codec/dct', _DCT)}",
    "pbdbs": _files("codec/pbdbs", "decoder"),
    "mpeg4": _files("codec/mpeg4", "decoder headers layer partitions texture"),
    "h264": _files(
        "codec/h264",
        "cavlc configuration deblock decoder header. inter intra nal order parameters references sei slice_ "
        "surface transform",
    ),
    "avs": "codec/avs/ -codec/avs/encod",
}
_ENCODERS = "codec/encoding/ codec/dct/encod codec/h263/encoder codec/mpeg4/encoder " + _files(
    "codec/h264", "encoder header_writer history macroblock_writer modes picture_coder pruning quantise"
)
_RECEIVER = "receiver/ -receiver/custom/ -receiver/speech/ -receiver/direction -receiver/playout/"
_H245 = "capabilities descriptions ladder messages peer"
_SIGNALLING = "channel/traces/signalling/"


def _patterns(kind: str, code: str) -> Target:
    return Target("patterns.run", f"patterns.{kind}_seeds", _files("channel/patterns", code))


PARTS = {
    "sip-tcp": Target("sip_parts.framing", "sip.stream_seeds", "channel/sip/framing"),
    "sip-message": Target("sip_parts.message", "sip.message_seeds", _files("channel/sip", "messages digest")),
    "sip-address": Target("sip_parts.address", "sip.address_seeds", "channel/sip/address", 256),
    "sdp": Target("sip_parts.description", "sip.description_seeds", "channel/sip/sdp", 512),
    "dialogs": Target("signalling.dialogs", "signalling.signalling_seeds", _SIGNALLING, 2048),
    "h245": Target(
        "h245.run", "wire.message_seeds", f"{_files('h223/control', _H245)} h223/formats codec/limits/", 256
    ),
    "srp": Target("srp.run", "wire.frame_seeds", _files("h223/control", "srp overheard voting"), 256),
    "deframer": Target("demux.deframer", "wire.deframer_seeds", "h223/demux/", 512),
    "packets": Target(
        "packets.run",
        "wire.packet_seeds",
        _files("emu324/packets", "adaptation base control multiplex"),
        64,
    ),
    "patterns": _patterns("plain", "reading pattern statistics"),
    "tables": _patterns("table", "tables"),
    "arrays": _patterns("array", "arrays"),
    "matlab": _patterns("matlab", "matlab"),
    "capture": Target(
        "capture.run",
        "files.capture_seeds",
        _files("channel/traces", "carriages iax2 network records tunnels unpacking"),
    ),
    "rtp": Target("rtp.run", "files.rtp_seeds", "channel/rtp/ -channel/rtp/jitter", 512),
    **{
        codec: Target(f"decoder.run {codec}", f"video.stream_seeds {codec}", code, 512)
        for codec, code in _DECODERS.items()
    },
}
"""One parser or decoder each, on small inputs."""

WHOLES = {
    "like": Target(
        "like.run",
        "wire.recording_seeds",
        "emu324/call/recording emu324/call/imitation h223/procedures/imitation",
        2048,
        40,
    ),
    "demux": Target("demux.run", "wire.demux_seeds", "h223/ -h223/control/ -h223/procedures/", 8192),
    "control": Target(
        "control.run", "wire.control_seeds", "h223/control/ h223/procedures/ -h223/procedures/imitation", 8192
    ),
    "sip": Target("sip.run", "sip.sip_seeds", "channel/sip/ -channel/sip/address", 8192),
    "signalling": Target(
        "signalling.run",
        "signalling.signalling_seeds",
        f"{_SIGNALLING} channel/traces/calls channel/traces/hops emu324/findings/rules/signalling",
        8192,
    ),
    "traces": Target("traces.run", "files.trace_seeds", "channel/traces/ emu324/findings/", 8192),
    "encoder": Target("encoder.run", "encoder.encoder_seeds", _ENCODERS, 8192, 30),
    "recovery": Target(
        "recovery.run",
        "recovery.recovery_seeds",
        "h223/retransmission receiver/playout/late_mending receiver/feedback/ emu324/call/steering",
        8192,
        15,
    ),
    **{
        f"{codec}-receiver": Target(
            f"video.run {codec}", f"video.video_seeds {codec}", f"{_RECEIVER} {code}", 8192, 100
        )
        for codec, code in _DECODERS.items()
    },
}
"""These find what goes wrong between the parts, and are far slower."""

TARGETS = PARTS | WHOLES
