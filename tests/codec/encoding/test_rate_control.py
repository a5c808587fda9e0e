"""Against a made-up encoder whose bits do not follow the model exactly."""

import math
from random import Random

import numpy as np
import pytest

from codec.encoder import EncoderSettings
from codec.encoding.rate import RateControl


def simulate(settings, difficulty):
    """Each frame's bits, 0 if it was skipped, and the most that ever waited for the line."""
    control, random = RateControl(settings), Random(1)
    interval = settings.keyframe_interval or math.inf
    sizes, waiting, most, due = [], 0, 0, 0
    for index in range(300):
        key, error = index >= due, difficulty(index)
        octets = error * (6 if key else 1) * random.uniform(0.8, 1.25)

        def encode(price, octets=octets):
            return bytes(40 + int(octets * (50 / price) ** 0.7))

        control.drain()
        if not control.has_room(key):
            data = None
        elif key:
            data = control.code_key(encode, interval)
            due = index + interval if data else due
        else:
            data = control.code_predicted(encode, np.full((99, 4), 4 * error, np.float32), due - index)
        sizes.append(8 * len(data or b""))
        most = max(most, waiting + sizes[-1])
        waiting = max(0, waiting + sizes[-1] - settings.bitrate / settings.fps)
    return sizes, most


@pytest.mark.parametrize("interval", [0, 1, 5, 30])
@pytest.mark.parametrize("buffer_s", [0.2, 0.5, 2])
@pytest.mark.parametrize(
    "difficulty", [lambda _: 100, lambda _: 900, lambda index: 800 if index // 70 % 2 else 100]
)
def test_the_line_is_filled_and_the_buffer_never_overflows(interval, buffer_s, difficulty):
    settings = EncoderSettings(keyframe_interval=interval, buffer_s=buffer_s)
    sizes, most = simulate(settings, difficulty)
    assert most <= buffer_s * settings.bitrate
    assert sum(sizes) > 0.9 * 20 * settings.bitrate
    assert sizes.count(0) <= 6  # a key picture may wait for room


def test_frames_are_skipped_when_the_smallest_picture_is_too_large():
    sizes, _ = simulate(EncoderSettings(bitrate=4000, keyframe_interval=0), lambda _: 400)
    assert 0 in sizes
    assert sum(sizes) == pytest.approx(20 * 4000, rel=0.05)
