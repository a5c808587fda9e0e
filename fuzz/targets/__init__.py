"""The targets by name. Each takes any octets, and raises only if it has found a fault."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

VIDEO_TARGETS = {"h263": ("h263", "pbdbs"), "mpeg4": ("mpeg4",), "h264": ("h264",), "avs": ("avs",)}
"""With the codecs that each covers."""
TARGET_NAMES = (
    "demux",
    "control",
    "traces",
    "signalling",
    "rtp",
    "sip",
    "patterns",
    "recovery",
    "encoder",
    *VIDEO_TARGETS,
)


def load_target(name: str) -> Callable[[bytes], None]:
    if name in VIDEO_TARGETS:
        return partial(import_module("fuzz.targets.video").run, VIDEO_TARGETS[name])
    return import_module(f"fuzz.targets.{name}").run
