# mypy: ignore-errors
# ruff: noqa: F821
"""Edge-directed interpolation of a macroblock from the pixels around it.

The border's gradients give one dominant direction and how strongly they agree on it. The result is
that much of an interpolation along the direction, and the rest a plain distance-weighted one.
"""

import cython
from cython.cimports.codec.decoder import MISSING
from cython.cimports.libc.math import atan2, cos, fabs, sin, sqrt
from cython.cimports.receiver.grid import ABOVE, BELOW, LEFT, RIGHT, block_origin, neighbour
from cython.cimports.receiver.open_picture import is_sound

CONCEALED_TRUST = cython.declare(cython.float, 0.3)
"""A concealed neighbour is itself a guess."""
FLAT_ENERGY = cython.declare(cython.float, 40.0)
"""Gradients this weak, squared, are coding noise and have no direction."""
LUMA_FADING = cython.declare(cython.float, 0.003)
COLOUR_FADING = cython.declare(cython.float, 0.05)
"""The neutral value weighs as much as a border the inverse of this many samples away."""

Border = cython.struct(
    origin=cython.p_uchar,
    stride=cython.int,
    size=cython.int,
    trust=cython.float[4],
    neutral=cython.float,
    fading=cython.float,
)
Edge = cython.struct(x=cython.float, y=cython.float, strength=cython.float)


@cython.cfunc
@cython.exceptval(check=False)
def interpolate(
    decoder: Decoder, mb: cython.int, plane: cython.int, neutral: cython.float, target: cython.p_uchar
) -> cython.void:
    """Writes packed samples to `target`. Away from all that has arrived, they fade to `neutral`."""
    border = cython.declare(Border)
    border.origin = block_origin(decoder, decoder.current, plane, mb)
    border.stride = decoder.current.strides[plane]
    border.size = 8 if plane else 16
    side: cython.int
    for side in range(4):
        other: cython.int = neighbour(decoder, mb, side)
        border.trust[side] = 0
        if other >= 0 and decoder.table[other].status != MISSING:
            border.trust[side] = 1 if is_sound(decoder.table + other) else CONCEALED_TRUST
    is_enclosed: cython.bint = (
        max(border.trust[ABOVE] + border.trust[BELOW], border.trust[LEFT] + border.trust[RIGHT]) == 2
    )
    border.neutral = neutral
    border.fading = 0 if is_enclosed else COLOUR_FADING if plane else LUMA_FADING
    edge: Edge = _dominant_edge(cython.address(border)) if plane == 0 else Edge(0, 0, 0)
    x: cython.int
    y: cython.int
    for y in range(border.size):
        for x in range(border.size):
            value: cython.float = _by_distance(cython.address(border), x, y)
            if edge.strength > 0:
                value += edge.strength * (_along(cython.address(border), edge, x, y, value) - value)
            target[y * border.size + x] = cython.cast(cython.int, value + 0.5)


@cython.cfunc
@cython.exceptval(check=False)
def _dominant_edge(border: cython.pointer[Border]) -> Edge:
    """From the structure tensor of a band two pixels deep on each usable side."""
    xx: cython.float = 0
    yy: cython.float = 0
    xy: cython.float = 0
    samples: cython.float = 0
    side: cython.int
    index: cython.int
    stride: cython.int = border.stride
    for side in range(4):
        for index in range(2 * (border.size - 2) if border.trust[side] else 0):
            along: cython.int = 1 + (index >> 1)
            across: cython.int = -2 - (index & 1) if side <= LEFT else border.size + 1 + (index & 1)
            at: cython.p_uchar = border.origin + (
                along * stride + across if side & 1 else across * stride + along
            )
            falling: cython.int = at[stride + 1] - at[-stride - 1]
            rising: cython.int = at[1 - stride] - at[stride - 1]
            slope_x: cython.float = (falling + rising + 2 * (at[1] - at[-1])) / 8.0
            slope_y: cython.float = (falling - rising + 2 * (at[stride] - at[-stride])) / 8.0
            xx += border.trust[side] * slope_x * slope_x
            yy += border.trust[side] * slope_y * slope_y
            xy += border.trust[side] * slope_x * slope_y
            samples += border.trust[side]
    if samples == 0:
        return Edge(0, 0, 0)
    coherence: cython.float = sqrt((xx - yy) * (xx - yy) + 4 * xy * xy) / (xx + yy + FLAT_ENERGY * samples)
    gradient_angle: cython.float = 0.5 * atan2(2 * xy, xx - yy)
    return Edge(-sin(gradient_angle), cos(gradient_angle), coherence)


@cython.cfunc
@cython.exceptval(check=False)
def _sample(border: cython.pointer[Border], side: cython.int, along: cython.int) -> cython.int:
    across: cython.int = -1 if side <= LEFT else border.size
    return border.origin[along * border.stride + across if side & 1 else across * border.stride + along]


@cython.cfunc
@cython.exceptval(check=False)
def _by_distance(border: cython.pointer[Border], x: cython.int, y: cython.int) -> cython.float:
    """Far from a side, its mean says more than the one pixel straight across."""
    total: cython.float = border.fading * border.neutral
    weights: cython.float = border.fading
    side: cython.int
    for side in range(4):
        if border.trust[side] == 0:
            continue
        along: cython.int = y if side & 1 else x
        depth: cython.int = x if side & 1 else y
        distance: cython.int = depth + 1 if side <= LEFT else border.size - depth
        spread: cython.int = distance >> 1
        value: cython.int = _sample(border, side, along) + _sample(border, side, max(along - spread, 0))
        value += _sample(border, side, min(along + spread, border.size - 1))
        total += border.trust[side] * value / (3.0 * distance)
        weights += border.trust[side] / distance
    return total / weights


@cython.cfunc
@cython.exceptval(check=False)
def _along(
    border: cython.pointer[Border], edge: Edge, x: cython.int, y: cython.int, otherwise: cython.float
) -> cython.float:
    """Between the two border pixels that the edge's line through (x, y) meets."""
    total: cython.float = 0
    weights: cython.float = 0
    sign: cython.int
    for sign in range(-1, 2, 2):
        step_x: cython.float = sign * edge.x
        step_y: cython.float = sign * edge.y
        to_column: cython.float = (border.size - x if step_x > 0 else x + 1) / (fabs(step_x) + 1e-6)
        to_row: cython.float = (border.size - y if step_y > 0 else y + 1) / (fabs(step_y) + 1e-6)
        distance: cython.float = min(to_column, to_row)
        side: cython.int = BELOW if step_y > 0 else ABOVE
        along: cython.float = x + distance * step_x
        if to_column < to_row:
            side = RIGHT if step_x > 0 else LEFT
            along = y + distance * step_y
        nearest: cython.int = max(0, min(cython.cast(cython.int, along + 0.5), border.size - 1))
        total += border.trust[side] * _sample(border, side, nearest) / distance
        weights += border.trust[side] / distance
    return total / weights if weights else otherwise
