"""How a file of raw pictures or samples is laid out, which only its name can say."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import av

from codec.errors import MediaError

T = TypeVar("T")

_RAW_FPS = Fraction(30)
_SIZES = {"sqcif": (128, 96), "subqcif": (128, 96), "qcif": (176, 144), "cif": (352, 288), "4cif": (704, 576)}
_SIZES |= {
    "16cif": (1408, 1152),
    "sif": (352, 240),
    "qqvga": (160, 120),
    "qvga": (320, 240),
    "vga": (640, 480),
}
_SIZES |= {"720p": (1280, 720), "1080p": (1920, 1080), "1080i": (1920, 1080), "2160p": (3840, 2160)}
_NUMBER = r"(\d{1,5}(?:\.\d{1,3})?)"
_STATED_RATE = rf"(?<!\d){_NUMBER}[_ -]?(?:fps|hz)(?!\d)|(?<![a-z\d])fps[_=]?{_NUMBER}|@{_NUMBER}"
# A bare number may also count frames or give a quantiser, so only the likely ones are rates.
_BARE_RATE = (
    r"(?:\dx\d+[_px-]|(?:720|1080|2160)p_?)([1-9]\d(?:\.\d{1,3})?|120|2997|5994)[_.-]"
    r"|(?:[cs]if|vga)[_-](7\.5|10|12\.5|12|15|20|24|25|29\.97|30|50|60)[_.-]"
)

_PIXEL_ALIASES = {
    "i420": "yuv420p",
    "iyuv": "yuv420p",
    "yv12": "yuv420p",
    "yv16": "yuv422p",
    "yv24": "yuv444p",
}
_PIXEL_ALIASES |= {"yuy2": "yuyv422", "yuyv": "yuyv422", "yvyu": "yvyu422", "uyvy": "uyvy422"}
_PIXEL_ALIASES |= {"rgb": "rgb24", "bgr": "bgr24", "y8": "gray", "y800": "gray", "yuv400": "gray"}
_PIXEL_ALIASES |= {"yuv400p": "gray", "p400": "gray", "400p8": "gray", "gray8": "gray"}
_CHROMA = re.compile(r"(?:yuv|[ip])?(4(?:20|22|44|11))(?:p(?:8|(1[0246])(?:le)?)?)?")
_VIDEO_SUFFIXES = {"yuv", "qcif", "cif", "i420", "iyuv", "yv12", "nv12", "nv21", "yuy2", "yuyv", "uyvy"}
_VIDEO_SUFFIXES |= {"rgb", "bgr", "rgba", "bgra", "gray"}
# The values are H.273's, and FFmpeg's for the range and the field order.
_BT2020 = {"colorspace": 9, "color_primaries": 9}
_TAGS: dict[str, Mapping[str, object]] = {
    "bt709": {"colorspace": 1},
    "rec709": {"colorspace": 1},
    "709": {"colorspace": 1},
}
_TAGS |= {"bt2020": _BT2020, "rec2020": _BT2020, "hlg": _BT2020 | {"color_trc": 18}}
_TAGS |= dict.fromkeys(("pq", "hdr10"), _BT2020 | {"color_trc": 16}) | {"fullrange": {"color_range": 2}}
_TAGS |= {"bff": {"field_order": 3}} | {word: {"field_order": 2} for word in ("tff", "interlaced", "1080i")}
# These have Cr before Cb.
_TAGS |= {word: {"codec_tag": word.upper()} for word in ("yv12", "yv16", "yv24")}

_WIDE_SAMPLES = ("s16", "u16", "s24", "s32", "f32", "f64")
_SAMPLE_FORMATS = {kind + end: kind + (end or "le") for kind in _WIDE_SAMPLES for end in ("", "le", "be")}
_SAMPLE_FORMATS |= {"u8": "u8", "ub": "u8", "s8": "s8", "sb": "s8", "sw": "s16le", "uw": "u16le"}
_SAMPLE_FORMATS |= {"int16": "s16le", "float32": "f32le", "16bit": "s16le", "24bit": "s24le"}
_SAMPLE_FORMATS |= dict.fromkeys(("al", "alaw", "pcma", "g711a"), "alaw")
_SAMPLE_FORMATS |= dict.fromkeys(("ul", "ulaw", "mulaw", "pcmu", "g711u"), "mulaw")
_SHORT_SUFFIXES = ("ub", "sb", "sw", "uw", "al", "ul")
_SAMPLE_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
_TELEPHONE_RATE = 8000
_EITHER_SUFFIXES = ("raw", "bin")
_PARTING = re.compile(
    r"(?<=sub)-(?=qcif)|(?<=full)[_-](?=range)|(?<=bt)\.|(?<=[au])[_-](?=law)|(?<=\d)-(?=bit)"
)


@dataclass(frozen=True, slots=True)
class Layout:
    input_format: str
    options: dict[str, str]
    tags: dict[str, Any] = field(default_factory=dict)
    """For the decoder to put on its frames."""
    is_stated: bool = False
    """The name gives the format of a pixel or a sample, and so says that the file has no header."""


def may_be_headerless(path: Path) -> bool:
    return _is_video(path) or _is_sound(path)


def headerless_layout(path: Path) -> Layout:
    return _video_layout(path) if _is_video(path) else _sound_layout(path)


def named_fps(path: Path) -> Fraction | None:
    """As in clip_15fps.yuv, clip_352x288_25.yuv, clip_720p50.yuv or clip_qcif@7.5.yuv."""
    name = path.name.lower()
    found = re.findall(_STATED_RATE, name) or re.findall(_BARE_RATE, name)
    numbers = {"".join(groups) for groups in found}
    rates = {Fraction(number) / (100 if number in ("2997", "5994") else 1) for number in numbers}
    return _only(rates - {Fraction(0)}, path, "frame rate")


def _is_video(path: Path) -> bool:
    suffix = path.suffix.lower()[1:]
    return suffix in _VIDEO_SUFFIXES or (suffix in _EITHER_SUFFIXES and bool(_sizes(path)))


def _is_sound(path: Path) -> bool:
    suffix = path.suffix.lower()[1:]
    return suffix in ("pcm", "raw", *_SAMPLE_FORMATS) or re.fullmatch(r"sln\d*", suffix) is not None


def _words(path: Path) -> list[str]:
    """Those that people write in two parts, as sub-qcif, bt.709, a-law and 10-bit, are joined."""
    return re.split(r"[\W_]+", _PARTING.sub("", path.name.lower()))


def _only(values: Iterable[T], path: Path, what: str) -> T | None:
    first, *others = set(values) or [None]
    if others:
        raise MediaError(f"{path}: its name gives more than one {what}")
    return first


def _meant(words: Iterable[str], meanings: Mapping[str, T]) -> list[T]:
    return [meanings[word] for word in words if word in meanings]


def _sizes(path: Path) -> set[tuple[int, int]]:
    sides = re.findall(r"([1-9]\d{0,4})[x\xd7]([1-9]\d{0,4})", path.name.lower())
    words = (re.sub(r"(?<=\d[pi])\d+$", "", word) for word in _words(path))
    return {(int(width), int(height)) for width, height in sides} or set(_meant(words, _SIZES))


def _video_layout(path: Path) -> Layout:
    if len(sizes := _sizes(path)) != 1:
        raise MediaError(f"{path} is raw video, so its name must give one size, such as _qcif or _176x144")
    ((width, height),) = sizes
    words = _words(path)
    stated = _only(filter(None, map(_pixel_format, words)), path, "pixel format")
    pixel_format = stated or "yuv420p"
    depth = _only(re.findall(r"(?<![a-z\d])(9|1[0246])b(?:its?)?\b", " ".join(words)), path, "bit depth")
    if depth and av.VideoFormat(pixel_format).components[0].bits != int(depth):
        pixel_format = _pixel_format(pixel_format + depth) or ""
        if not pixel_format:
            raise MediaError(f"{path}: its name gives {depth} bits, which {stated} does not have")
    form = av.VideoFormat(pixel_format, width, height)
    if path.stat().st_size % _picture_octets(form):
        raise MediaError(f"{path} is not a whole number of {pixel_format} pictures of {width}x{height}")
    tags: dict[str, Any] = {key: value for each in _meant(words, _TAGS) for key, value in each.items()}
    fps = named_fps(path) or _RAW_FPS
    options = {"video_size": f"{width}x{height}", "pixel_format": pixel_format, "framerate": str(fps)}
    return Layout("rawvideo", options, tags, is_stated=stated is not None)


def _pixel_format(word: str) -> str | None:
    """By FFmpeg's name, a FourCC, or the chroma sampling alone."""
    if chroma := _CHROMA.fullmatch(word):
        word = f"yuv{chroma[1]}p{chroma[2] or ''}"
    word = _PIXEL_ALIASES.get(word, word)
    for name in (word, f"{word}le"):
        # The others are handles to hardware, with names such as "cuda".
        if name in av.video.format.names and av.VideoFormat(name).components:
            return name
    return None


def _picture_octets(form: av.VideoFormat) -> int:
    if not form.is_planar:
        return -(-form.width * form.padded_bits_per_pixel // 8) * form.height
    return sum(part.width * part.height * -(-part.bits // 8) for part in form.components)


def _sound_layout(path: Path) -> Layout:
    *words, suffix = _words(path)
    # Two letters mean something only as the suffix, and Asterisk's gives the rate.
    words = [word for word in words if word not in _SHORT_SUFFIXES] + [suffix]
    stated = _only(_meant(words, _SAMPLE_FORMATS), path, "sample format")
    if stated is None and (depth := next((word for word in words if re.fullmatch(r"\d+bits?", word)), None)):
        raise MediaError(f"{path}: {depth} may mean several things; name the samples, as u8, s16le or f32le")
    name = re.sub(r"\.sln(\d+)$", r"_\1k", path.name.lower())
    numbers = re.findall(r"(?<![\d.])(\d{1,6}(?:\.\d{1,3})?)[_ -]?(k?)(?:hz)?(?![a-z\d])", name)
    rates = [
        rate
        for number, kilo in numbers
        for rate in _SAMPLE_RATES
        if (rate // 1000 == int(float(number)) if kilo else rate == float(number))
    ]
    rate = _only(rates or map(int, re.findall(r"([1-9]\d{3,5})hz", name)), path, "sample rate")
    if rate is None and stated not in ("alaw", "mulaw") and suffix != "sln":
        raise MediaError(
            f"{path} has no header, so its name must give a sample rate, such as _8000hz or _16k, "
            "or a picture size, such as _176x144"
        )
    counts = [int(word[0]) for word in words if re.fullmatch("[1-8]ch", word)]
    channels = _only([*counts, *_meant(words, {"mono": 1, "stereo": 2})], path, "number of channels")
    options = {"sample_rate": str(rate or _TELEPHONE_RATE), "ch_layout": f"{channels or 1}c"}
    return Layout(stated or "s16le", options, is_stated=stated is not None)
