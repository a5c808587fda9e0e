import math

import numpy as np
import pytest

from emu324.replay.pairing import PairedFrames, References
from receiver.pictures import PictureDecoded


def picture(shade, arrival_s, invented=False):
    pixels = np.full((24, 16), shade, np.uint8)
    return PictureDecoded(pixels, 0.0, arrival_s, 0.0, False, invented=invented, arrival_s=arrival_s)


@pytest.mark.parametrize(
    ("references_s", "impaired", "shown", "frozen"),
    [
        pytest.param([0, 1, 2], [(10, 0), (12, 2)], [10, 10, 12], [1], id="one lost"),
        pytest.param([0, 1, 2], [(11, 1.5), (12, 2)], [128, 11, 12], [0], id="start lost"),
        pytest.param([0, 1], [(10, 0), (20, 0.5), (11, 1)], [20, 11], [], id="one split in two"),
        pytest.param(
            [0, 1, 1, 2], [(10, 0), (11, 1), (12, 1), (13, 2)], [10, 11, 12, 13], [], id="same block"
        ),
        pytest.param([0, 1, 2], [(10, 0), (50, 2, True), (12, 2)], [10, 50, 12], [1], id="invented"),
        pytest.param([0, 1], [(10, 0), (50, 1, True), (11, 1)], [10, 11], [], id="invented in vain"),
        pytest.param([0, 2, 3, 1], [(10, 0), (11, 2), (13, 1)], [10, 11, 11, 13], [2], id="B picture lost"),
    ],
)
def test_pictures_are_paired_by_arrival(references_s, impaired, shown, frozen):
    references = References("a-to-b")
    paired = PairedFrames("a-to-b", references)
    for arrival_s in references_s:
        references.add(picture(0, arrival_s))
    for each in impaired:
        paired.add(picture(*each))
    frames = paired.advance(math.inf)
    assert [frame.pixels[0, 0] for frame in frames] == shown
    assert [frame.index for frame in frames if frame.frozen] == frozen
