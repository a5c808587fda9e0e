"""How a file says that its frames are to be shown: cropped, turned, mirrored, stretched or field by field."""

import math
import re
import struct
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple, Self

import av
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer
from av.video.stream import VideoStream

from codec.errors import MediaError

Timed = tuple[av.VideoFrame, Fraction]
"""With how long it lasts."""

# The CIF family's own pixel shapes. A call's pixels count as the same, so such clips only scale.
_NATIVE_PIXEL_ASPECTS = (Fraction(12, 11), Fraction(128, 117))
_ROUNDED_ASPECT = 0.01
_LEVEL_DEGREES = 1
_PACKED_VIEWS = range(1, 8)
"""FFmpeg's ways of putting two eyes' pictures in one frame."""
_TOP_FIRST, _BOTTOM_FIRST = (2, 4), (3, 5)
_CROPPING_FORMATS = ("matroska", "mov")


class Orientation(NamedTuple):
    quarter_turns: int = 0
    """Anticlockwise."""
    is_mirrored: bool = False
    """From left to right, before it is turned."""


@dataclass(frozen=True, slots=True)
class Display:
    """What the container says of every frame."""

    pixel_aspect: Fraction = Fraction(1)
    crop: tuple[int, ...] = ()
    """Left, right, top and bottom."""
    field_order: int = 0
    png_profile: bytes | None = None
    """None unless the frames are PNG, whose colour profile cannot be had from them."""

    @classmethod
    def of(cls, container: InputContainer, stream: VideoStream) -> Self:
        aspect, decoder = stream.sample_aspect_ratio, stream.codec_context
        # Film on a DVD is whole frames in a stream of fields, and each frame says which it is.
        field_order = 0 if decoder.name == "mpeg2video" else decoder.field_order
        is_native = not aspect or aspect in _NATIVE_PIXEL_ASPECTS
        profile = (
            _png_profile(container.name.removeprefix("file:")) if decoder.name in ("png", "apng") else None
        )
        return cls(
            Fraction(1 if is_native else aspect or 1), _stated_crop(container, stream), field_order, profile
        )

    @property
    def has_usual_pixels(self) -> bool:
        """Square or the CIF family's, to within the rounding of an aspect ratio."""
        return any(
            abs(self.pixel_aspect / each - 1) < _ROUNDED_ASPECT for each in (1, *_NATIVE_PIXEL_ASPECTS)
        )

    def is_interlaced(self, frame: av.VideoFrame) -> bool:
        return frame.interlaced_frame or self.field_order in (*_TOP_FIRST, *_BOTTOM_FIRST)

    def whole_frames(self, timed: Iterable[Timed]) -> Iterator[Timed]:
        """Deinterlaced and cropped."""
        for (filters, _), run in groupby(timed, lambda each: (self._filters(each[0]), _form(each[0]))):
            yield from _filtered(run, filters)

    def _filters(self, frame: av.VideoFrame) -> list[tuple[str, str]]:
        filters = []
        if self.png_profile is not None:
            # This side data has a name, which PyAV frees twice once `side_data` has looked.
            filters.append(("sidedata", "mode=delete:type=ICC_PROFILE"))
        if self.is_interlaced(frame):
            parity = "auto" if frame.interlaced_frame else "tff" if self.field_order in _TOP_FIRST else "bff"
            filters.append(("yadif", f"parity={parity}"))
        if self.crop:
            left, right, top, bottom = self.crop
            if left + right >= frame.width or top + bottom >= frame.height:
                raise MediaError("it says to crop away the whole picture")
            filters.append(("crop", f"iw-{left + right}:ih-{top + bottom}:{left}:{top}"))
        return filters


def side_data(frame: av.VideoFrame) -> dict[str, bytes]:
    """By name. `frame.side_data` would tie the frame into a cycle, and keep it until garbage is collected."""
    wanted = ("DISPLAYMATRIX", "STEREO3D", "ICC_PROFILE")
    found: Any = SideDataContainer(frame)  # type: ignore[call-arg]
    return {each.type.name: bytes(each) for each in found[:] if each.type.name in wanted}


def orientation(said: dict[str, bytes]) -> Orientation:
    """From a frame's side data. Refuses what cannot be shown upright as one picture."""
    if "STEREO3D" in said and struct.unpack_from("i", said["STEREO3D"])[0] in _PACKED_VIEWS:
        raise MediaError("it is stereoscopic, with two views in each picture; crop it to one")
    if "DISPLAYMATRIX" not in said:
        return Orientation()
    a, b, _, c, d = struct.unpack_from("5i", said["DISPLAYMATRIX"])
    is_mirrored = a * d < b * c
    degrees = math.degrees(math.atan2(b, -a) if is_mirrored else math.atan2(-b, a))
    if abs(degrees - 90 * round(degrees / 90)) > _LEVEL_DEGREES:
        raise MediaError(
            f"it asks for a rotation of {degrees:.0f} degrees, and only quarter turns can be made"
        )
    return Orientation(round(degrees / 90) % 4, is_mirrored)


def _png_profile(name: str) -> bytes:
    from PIL.PngImagePlugin import PngImageFile

    with suppress(OSError, SyntaxError, ValueError), PngImageFile(name) as image:
        return image.info.get("icc_profile") or b""
    return b""


def _stated_crop(container: InputContainer, stream: VideoStream) -> tuple[int, ...]:
    """Matroska's pixel crop or MP4's clean aperture. PyAV shows them only in FFmpeg's printed description."""
    if not container.format.name.startswith(_CROPPING_FORMATS):
        return ()
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        description = container.dumps_format()  # type: ignore[attr-defined]
    finally:
        av.logging.set_level(level)
    own = re.search(rf"(?ms)^  Stream #0:{stream.index}\b.*?(?=^  Stream #|\Z)", description)
    crop = own and re.search(r"(?mi)^ +Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)", own[0])
    sides = tuple(map(int, crop.groups())) if crop else ()
    return sides if any(sides) else ()


def _form(frame: av.VideoFrame) -> str:
    size = f"video_size={frame.width}x{frame.height}"
    return f"{size}:pix_fmt={frame.format.name}:colorspace={frame.colorspace}:range={frame.color_range}"


def _filtered(run: Iterator[Timed], filters: list[tuple[str, str]]) -> Iterator[Timed]:
    """The frames share a form. The filters give one frame for each, though perhaps later."""
    if not filters:
        yield from run
        return
    graph = av.filter.Graph()
    graph.threads = 1
    durations_s: deque[Fraction] = deque()

    def ready() -> Iterator[Timed]:
        with suppress(av.BlockingIOError, av.EOFError):
            while durations_s:
                yield graph.vpull(), durations_s.popleft()

    for number, (frame, duration_s) in enumerate(run):
        if not number:
            chain = [("buffer", f"{_form(frame)}:time_base=1/1"), *filters, ("buffersink", None)]
            graph.link_nodes(*(graph.add(*each) for each in chain)).configure()
        frame.pts = number
        durations_s.append(duration_s)
        graph.vpush(frame)
        yield from ready()
    graph.vpush(None)
    yield from ready()
