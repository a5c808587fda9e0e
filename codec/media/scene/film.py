"""The shots: a speaker in a room, a pan to the window, and a cut to a close-up."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from codec.encoder import Pixels
from codec.media.scene.canvas import Bounds, Canvas
from codec.media.scene.room import paint_room
from codec.media.scene.speaker import Speaker
from codec.media.scene.voice import DURATION_S

PAN_START_S = 4.0
PAN_END_S = 7.0
CUT_S = 7.6

_VIEW_WIDTH, _VIEW_HEIGHT = 176, 144
# Room for the camera's wobble.
_MARGIN = 4
_REMEMBERED_PICTURES = 256
"""The whole scene at the usual frame rate, in at most 10 MB."""


@dataclass(frozen=True, slots=True)
class _Shot:
    start_s: float
    end_s: float
    zoom: float
    corner: tuple[float, float]
    speaker: tuple[float, float]
    pan: float = 0


_SHOTS = (
    _Shot(0, CUT_S, zoom=1, corner=(0, 0), speaker=(86, 60), pan=150),
    _Shot(CUT_S, DURATION_S, zoom=1.6, corner=(176, 16), speaker=(222, 54)),
)


def scene_pictures(width: int, height: int, fps: Fraction) -> Generator[Pixels, None, None]:
    draw = _remembered_picture if width * height <= _VIEW_WIDTH * _VIEW_HEIGHT else _picture
    for shot in _SHOTS:
        for index in range(math.ceil(shot.start_s * fps), math.ceil(shot.end_s * fps)):
            yield draw(shot, width, height, float(index / fps)).copy()


def _picture(shot: _Shot, width: int, height: int, time_s: float) -> Pixels:
    (left, top, right, bottom), scale, room, speaker = _stage(shot, width, height)
    dx, dy = _camera_offset(shot, time_s)
    view = Canvas((left + dx, top + dy, right + dx, bottom + dy), scale)
    view.draw(room)
    # Being nearer than the wall, the speaker leaves the picture faster.
    speaker.draw(view, shot.speaker[0] - 0.15 * dx, shot.speaker[1], time_s)
    return view.to_pixels()


# Drawing a picture costs more than encoding it, and every call of a process shows the same ones.
_remembered_picture = lru_cache(maxsize=_REMEMBERED_PICTURES)(_picture)


@lru_cache(maxsize=2 * len(_SHOTS))
def _stage(shot: _Shot, width: int, height: int) -> tuple[Bounds, float, Canvas, Speaker]:
    """What the camera sees before it moves, the pixels to a unit, and what is painted only once."""
    scale = shot.zoom * max(width / _VIEW_WIDTH, height / _VIEW_HEIGHT)
    left, top = shot.corner
    right, bottom = left + width / scale, top + height / scale
    room = paint_room((left - _MARGIN, top - _MARGIN, right + shot.pan + _MARGIN, bottom + _MARGIN), scale)
    return (left, top, right, bottom), scale, room, Speaker(scale)


def _camera_offset(shot: _Shot, time_s: float) -> tuple[float, float]:
    """On a tripod for the wide shot, and in the hand for the close-up."""
    if shot.pan:
        progress = min(1, max(0, (time_s - PAN_START_S) / (PAN_END_S - PAN_START_S)))
        return shot.pan * progress * progress * (3 - 2 * progress), 0
    return 1.6 * math.sin(time_s * 1.3), 0.9 * math.sin(time_s * 1.9)
