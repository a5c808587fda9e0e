"""Concealment's sampling kernel, in both versions, against its definition."""

import itertools

import numpy as np
from support.kernels import both_versions

EXPORTS = """
#include "receiver/concealment/bilinear.h"
void sample(uint8_t *target, const uint8_t *origin, int width, int height, int right, int down)
{
    bilinear(target, origin, 17, width, height, right, down);
}
"""


def test_both_versions_interpolate_every_size_at_every_offset(tmp_path):
    versions, chance = both_versions(tmp_path, EXPORTS), np.random.default_rng(0)
    planes = chance.integers(0, 256, (17, 17), np.uint8), 255 * chance.integers(0, 2, (17, 17), np.uint8)
    sizes = (16, 16), (8, 8), (4, 16), (16, 4)
    for plane, (width, height), right, down in itertools.product(planes, sizes, range(8), range(8)):
        across = (8 - right) * plane[:, :-1].astype(int) + right * plane[:, 1:].astype(int)
        expected = ((8 - down) * across[:-1] + down * across[1:] + 32) >> 6
        for kernels in versions:
            sampled = np.zeros((height, width), np.uint8)
            kernels.sample(sampled.ctypes, plane.ctypes, width, height, right, down)
            assert np.array_equal(sampled, expected[:height, :width])
