"""The inputs that fuzzing starts from, made with the ordinary build from the built-in scene."""

from collections.abc import Iterator

from fuzz.seeds.encoder import encoder_seeds
from fuzz.seeds.files import pattern_seeds, rtp_seeds, trace_seeds
from fuzz.seeds.recovery import recovery_seeds
from fuzz.seeds.signalling import signalling_seeds
from fuzz.seeds.sip import sip_seeds
from fuzz.seeds.video import video_seeds
from fuzz.seeds.wire import control_seeds, demux_seeds
from fuzz.targets import VIDEO_TARGETS

_MAKERS = {
    "demux": demux_seeds,
    "control": control_seeds,
    "traces": trace_seeds,
    "signalling": signalling_seeds,
    "rtp": rtp_seeds,
    "sip": sip_seeds,
    "patterns": pattern_seeds,
    "recovery": recovery_seeds,
    "encoder": encoder_seeds,
}


def seeds(target: str) -> Iterator[bytes]:
    return video_seeds(VIDEO_TARGETS[target]) if target in VIDEO_TARGETS else _MAKERS[target]()
