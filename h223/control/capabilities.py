"""How H.245 spells our codecs and their limits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from codec.limits.levels import LEVELS, level_of
from codec.limits.video import LARGE_SIZES, PICTURE_CLOCK_HZ, SIZES, Size, VideoFormat, VideoLimit
from h223.headers import MAX_PAYLOAD_OCTETS
from h223.settings import EndpointSettings
from h223.table import MAX_NESTING

PROTOCOL = "0.0.8.245.0.7"
OWNER = ("object", "1.3.6.1.3.324")
"""Under the Internet's experimental arc; it marks our non-standard capabilities."""
NON_STANDARD_CODECS = ("avs", "pbdbs")

_GENERIC_IDENTIFIERS = {"amr": "0.0.8.245.1.1.1", "mpeg4": "0.0.8.245.1.0.0", "h264": "0.0.8.241.0.0.1"}
_GENERIC_CODECS = {identifier: codec for codec, identifier in _GENERIC_IDENTIFIERS.items()}
_CONFIG_PARAMETERS = {"mpeg4": 2, "h264": 43}
_LEVEL_PARAMETERS = {"mpeg4": 0, "h264": 42}
_H263_FORMATS = {size: name for name, size in (SIZES | LARGE_SIZES).items()}

RATE_UNIT = 100
"""H.245 counts bit rates in hundreds."""
_AMR_RATE = 122
_MAX_H263_RATE = 192_400
_H264_BASELINE = 64
_MPEG4_SIMPLE_OBJECT = 1
_MAX_JITTER_MS = 200


def audio_type(codec: str) -> tuple[str, Any]:
    if codec == "g723":
        return "g723", {"frames": 1, "silenceSuppression": False}
    return _generic(codec, _AMR_RATE, collapsing=[_parameter(0, "unsignedMin", 1)])


def video_type(video: VideoFormat, limits: Sequence[VideoLimit] = ()) -> tuple[str, Any]:
    """The stream that we send. Its H.263 picture interval is that of the peer's limit which it keeps."""
    kept = (limit.intervals[video.size] for limit in limits if limit.intervals and limit.allows(video))
    return _video(video, {video.size: min(kept, default=1)})


def _video(video: VideoFormat, intervals: dict[Size, int]) -> tuple[str, Any]:
    codec, config = video.codec, video.config
    rate = min(max(1, math.ceil(video.bitrate / RATE_UNIT)), _MAX_H263_RATE)
    if codec in NON_STANDARD_CODECS:
        return "nonStandard", {"owner": OWNER, "data": codec.encode() + b"\0" + config}
    if codec == "h263":
        named = {_H263_FORMATS.get(size, "qcif"): interval for size, interval in intervals.items()}
        larger = {"maxPictureKb": video.limit.picture_kb} if video.limit and video.limit.picture_kb else {}
        return "h263", {**named, "maxBitRate": rate, "options": (b"\0", 5), **larger}
    carried = [_parameter(_CONFIG_PARAMETERS[codec], "octetString", config)] if config else []
    level = _LEVEL_PARAMETERS[codec], level_of(video).in_h245
    if codec == "mpeg4":
        profile = [
            _parameter(level[0], "unsignedMax", level[1]),
            _parameter(1, "unsignedMax", _MPEG4_SIMPLE_OBJECT),
        ]
        return _generic(codec, rate, nonCollapsing=profile + carried)
    profile = [_parameter(41, "booleanArray", _H264_BASELINE), _parameter(level[0], "unsignedMin", level[1])]
    return _generic(codec, rate, collapsing=profile, nonCollapsing=carried)


def _generic(codec: str, rate: int, **parameters: list[Any]) -> tuple[str, Any]:
    identifier = ("standard", _GENERIC_IDENTIFIERS[codec])
    present = {group: members for group, members in parameters.items() if members}
    return "generic", {"identifier": identifier, "maxBitRate": rate, **present}


def _parameter(number: int, form: str, value: int | bytes) -> dict[str, Any]:
    return {"identifier": ("standard", number), "value": (form, value)}


def read_codec(capability: tuple[str | None, Any]) -> tuple[str, bytes]:
    """The name and decoder configuration of an audio or video capability."""
    form, body = capability
    if form == "nonStandard" and body["owner"] == OWNER:
        name, _, config = bytes(body["data"]).partition(b"\0")
        if name.decode("latin-1") in NON_STANDARD_CODECS:
            return name.decode(), config
    if form != "generic" or body["identifier"][0] != "standard":
        return form or "unknown", b""
    codec = _GENERIC_CODECS.get(body["identifier"][1], body["identifier"][1])
    config = _read_parameter(body, _CONFIG_PARAMETERS.get(codec))
    return codec, bytes(config) if isinstance(config, bytes | bytearray) else b""


def read_limit(capability: tuple[str | None, Any]) -> VideoLimit:
    """What a video capability allows."""
    form, body = capability
    if form not in ("h263", "generic"):
        return VideoLimit()
    bitrate = RATE_UNIT * body.get("maxBitRate", 0) or math.inf
    if form == "h263":
        intervals = {size: body[name] for size, name in _H263_FORMATS.items() if name in body}
        return VideoLimit(bitrate, intervals, picture_kb=body.get("maxPictureKb", 0))
    codec = read_codec(capability)[0]
    stated = _read_parameter(body, _LEVEL_PARAMETERS.get(codec))
    levels = LEVELS.get(codec, ())
    if not isinstance(stated, int):
        # Where none is stated, level 1 is meant.
        allowed = [level.limit for level in levels if level.name == "1"]
    elif codec == "h264":
        # H.241 rounds a number that it has not given out downwards.
        allowed = [level.limit for level in levels if level.in_h245 <= max(stated, levels[0].in_h245)]
    else:
        allowed = [level.limit for level in levels if level.in_h245 == stated]
    limit = allowed[-1] if allowed else VideoLimit()
    return replace(limit, bitrate=min(bitrate, limit.bitrate))


def _read_parameter(body: dict[str, Any], number: int | None) -> Any:
    parameters = (*body.get("collapsing", ()), *body.get("nonCollapsing", ()))
    return next((each["value"][1] for each in parameters if each["identifier"] == ("standard", number)), None)


def _sent_first(accepted: tuple[str, ...], sent: tuple[str, ...]) -> list[str]:
    """Peers take the order for our preference, and some can only use one codec both ways."""
    return [codec for codec in dict.fromkeys(sent + accepted) if codec in accepted]


def capability_set(settings: EndpointSettings, sequence_number: int) -> dict[str, Any]:
    largest = VideoFormat("", settings.receive_size, settings.receive_frame_rate, settings.receive_bitrate)
    ticks = math.ceil(PICTURE_CLOCK_HZ / largest.frame_rate)
    intervals = {size: ticks for size in SIZES.values() if size <= largest.size}
    groups = [
        [
            ("receiveAudio", audio_type(codec))
            for codec in _sent_first(settings.accept_audio, settings.send_audio)
        ],
        [
            ("receiveVideo", _video(replace(largest, codec=codec), intervals))
            for codec in _sent_first(settings.accept_video, settings.video_choices)
        ],
        [("receiveUserInput", ("basicString", None))],
        [("transmitVideo", _tracking_encoder(settings))] if settings.tracks_errors else [],
    ]
    table: list[dict[str, Any]] = []
    simultaneous = []
    for group in filter(None, groups):
        numbers = range(len(table) + 1, len(table) + 1 + len(group))
        table += [{"number": n, "capability": item} for n, item in zip(numbers, group, strict=True)]
        simultaneous.append(list(numbers))
    return {
        "sequenceNumber": sequence_number,
        "protocol": PROTOCOL,
        "multiplex": ("h223", _multiplex_capability(settings)),
        "table": table,
        "descriptors": [{"number": 0, "simultaneous": simultaneous}],
    }


def _tracking_encoder(settings: EndpointSettings) -> tuple[str, Any]:
    """Baseline H.263 whose encoder takes videoNotDecodedMBs and videoBadMBs."""
    size = settings.picture_size
    form, body = _video(VideoFormat("h263", size, settings.frame_rate, settings.video_bitrate), {size: 1})
    options = {
        "annexes": (bytes(2), 16),
        "moreAnnexes": (bytes(1), 7),
        "separateBackChannel": False,
        "videoBadMBsCap": True,
        "version3": {"flags": (bytes(1), 8)},
    }
    return form, body | {"errorCompensation": True, "h263Options": options}


def _multiplex_capability(settings: EndpointSettings) -> dict[str, Any]:
    longest_list = MAX_PAYLOAD_OCTETS
    return {
        "iFrames": False,
        "video": {"al1": True, "al2": True, "al3": True},
        "audio": {"al1": True, "al2": True, "al3": False},
        "data": {"al1": False, "al2": False, "al3": False},
        "maxAl2Sdu": settings.receive_sdu,
        "maxAl3Sdu": settings.receive_sdu,
        "maxJitter": _MAX_JITTER_MS,
        "table": (
            "enhanced",
            {"nesting": MAX_NESTING, "elements": longest_list, "subElements": longest_list},
        ),
        "limitsPduSize": True,
        "nsrp": settings.srp != "srp",
        "mobile": {
            "modeChange": False,
            "level1": settings.level >= 1,
            "doubleFlag": False,
            "level2": settings.level >= 2,
            "optionalHeader": settings.level >= 2,
        },
    }
