"""The encoder's C kernels, in both versions, against each other and against their definitions."""

import numpy as np
import pytest
from support.kernels import BASIS, both_versions

EXPORTS = """
#include "codec/dct/encoding/kernels.h"
void measure(int16_t *blocks, uint64_t *results, const uint8_t *one, const uint8_t *other, int count)
{
    for (int n = 0; n < count; n++, blocks += 64, results += 4, one += 256, other += 256) {
        dct_transform(blocks, one, 16, other, 16);
        results[0] = dct_beyond(blocks, 300);
        results[1] = dct_squared_error(one, 16, other, 16);
        results[2] = dct_absolute_error(one, 16, other, 16, 8);
        results[3] = dct_absolute_error(one, 16, other, 16, 16);
    }
}
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    return both_versions(tmp_path_factory.mktemp("kernels"), EXPORTS)


def test_both_versions_keep_to_the_definitions_on_random_and_extreme_pixels(versions):
    one, other = np.random.default_rng(0).integers(0, 256, (2, 1000, 16, 16), np.uint8)
    # The signs of each basis function give its coefficient the largest value that it can have.
    one[:64, :8, :8] = 255 * (np.einsum("uy,vx->uvyx", BASIS, BASIS).reshape(64, 8, 8) > 0)
    other[:64] = 255 - one[:64]
    one[64:128], other[64:128] = other[:64], one[:64]
    whole = one.astype(int) - other
    corner = whole[:, :8, :8]
    transformed = []
    for kernels in versions:
        blocks, results = np.zeros((1000, 8, 8), np.int16), np.zeros((1000, 4), np.uint64)
        kernels.measure(blocks.ctypes, results.ctypes, one.ctypes, other.ctypes, 1000)
        assert np.abs(blocks.swapaxes(1, 2) / 8 - BASIS @ corner @ BASIS.T).max() < 0.5
        beyond = np.packbits(np.abs(blocks).reshape(-1, 64) > 300, axis=1, bitorder="little").view("<u8")
        assert np.array_equal(results[:, :1], beyond)
        sums = [(corner**2).sum((1, 2)), np.abs(corner).sum((1, 2)), np.abs(whole).sum((1, 2))]
        assert np.array_equal(results[:, 1:].T, sums)
        transformed.append(blocks)
    assert np.array_equal(*transformed)
