"""The encoder's C kernels, in both versions, against each other and against their definitions."""

import numpy as np
import pytest
from support.kernels import BASIS, both_versions

EXPORTS = """
#include "codec/dct/encoding/kernels.h"
#include "codec/dct/encoding/lanes.h"
void measure(int16_t *blocks, uint64_t *results, const uint8_t *one, const uint8_t *other, int count)
{
    for (int n = 0; n < count; n++, blocks += 64, results += 8, one += 256, other += 256) {
        dct_transform(blocks, one, 16, other, 16);
        results[0] = dct_beyond(blocks, 300);
        results[1] = dct_squared_error(one, 16, other, 16);
        results[2] = dct_absolute_error(one, 16, other, 16, 8);
        results[3] = dct_absolute_error(one, 16, other, 16, 16);
        int quarters[4];
        dct_squared_errors(quarters, one, other, 16);
        for (int k = 0; k < 4; k++)
            results[4 + k] = quarters[k];
    }
}

void calculate(float *results, const float *values)
{
    Lanes a = lanes_load(values), b = lanes_load(values + 4), c = lanes_pairs(values[8], values[9]);
    Lanes each[] = {c, lanes_add(a, b), lanes_subtract(a, b), lanes_multiply(a, b), lanes_least(a, b),
        lanes_above(a, b, c), lanes_fold(a), lanes_first(a), lanes_pairs(lanes_second(a), 0)};
    for (int k = 0; k < 9; k++)
        lanes_store(results + 4 * k, each[k]);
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
        blocks, results = np.zeros((1000, 8, 8), np.int16), np.zeros((1000, 8), np.uint64)
        kernels.measure(blocks.ctypes, results.ctypes, one.ctypes, other.ctypes, 1000)
        assert np.abs(blocks.swapaxes(1, 2) / 8 - BASIS @ corner @ BASIS.T).max() < 0.5
        beyond = np.packbits(np.abs(blocks).reshape(-1, 64) > 300, axis=1, bitorder="little").view("<u8")
        assert np.array_equal(results[:, :1], beyond)
        sums = [(corner**2).sum((1, 2)), np.abs(corner).sum((1, 2)), np.abs(whole).sum((1, 2))]
        assert np.array_equal(results[:, 1:4].T, sums)
        assert np.array_equal(results[:, 4:], (whole**2).reshape(-1, 2, 8, 2, 8).sum((2, 4)).reshape(-1, 4))
        transformed.append(blocks)
    assert np.array_equal(*transformed)


def test_both_versions_of_the_lanes_keep_to_their_definitions(versions):
    for values in np.random.default_rng(1).integers(-3, 4, (200, 10)).astype(np.float32) / np.float32(3):
        a, b, c = values[:4], values[4:8], values[8:].repeat(2)
        expected = [c, a + b, a - b, a * b, np.minimum(a, b), c * (a > b), np.minimum(a, np.roll(a, 2))]
        expected += [a[[0] * 4], [a[1], a[1], 0, 0]]
        for kernels in versions:
            results = np.zeros((9, 4), np.float32)
            kernels.calculate(results.ctypes, values.ctypes)
            assert np.array_equal(results, expected)
