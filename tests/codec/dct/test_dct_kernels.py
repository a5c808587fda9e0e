"""The C kernels, compiled here in both versions, against each other and against their definitions."""

from itertools import product

import numpy as np
import pytest
from support.kernels import BASIS, both_versions

EXPORTS = """
#include "codec/dct/kernels.h"
void reconstruct(uint8_t *targets, const int16_t *blocks, int count, int add)
{
    for (int n = 0; n < count; n++)
        dct_reconstruct(targets + 64 * n, 8, blocks + 64 * n, add);
}
void compensate(uint8_t *target, const uint8_t *source, int size, int half_x, int half_y, int round_down)
{
    dct_compensate(target, source, 32, size, half_x, half_y, round_down);
}
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    return both_versions(tmp_path_factory.mktemp("kernels"), EXPORTS)


def reconstruct(kernels, coefficients, prediction=None):
    blocks = np.ascontiguousarray(coefficients.swapaxes(1, 2), np.int16)
    targets = np.zeros(blocks.shape, np.uint8) if prediction is None else prediction.copy()
    kernels.reconstruct(targets.ctypes, blocks.ctypes, len(blocks), prediction is not None)
    return targets


@pytest.mark.parametrize("limit", [3, 300, 2048, 32768])
@pytest.mark.parametrize("density", [0.02, 0.2, 1])
def test_both_transforms_agree_on_sparse_dense_and_extreme_blocks(versions, limit, density):
    random = np.random.default_rng(limit)
    shape = (2000, 8, 8)
    values = np.where(random.random(shape) < 0.5, random.integers(-limit, limit, shape), limit - 1)
    coefficients = values * random.choice([-1, 1], shape) * (random.random(shape) < density)
    for prediction in (None, random.integers(0, 256, shape, np.uint8)):
        assert np.array_equal(*(reconstruct(kernels, coefficients, prediction) for kernels in versions))


@pytest.mark.parametrize("amplitude", [5, 120])
def test_the_transform_keeps_to_the_error_limits_of_ieee_1180(versions, amplitude):
    samples = np.random.default_rng(1180).integers(-amplitude, amplitude + 1, (10000, 8, 8))
    coefficients = np.rint(BASIS @ samples @ BASIS.T)
    grey = np.full(samples.shape, 128, np.uint8)
    error = reconstruct(versions[0], coefficients, grey) - 128.0 - np.rint(BASIS.T @ coefficients @ BASIS)
    assert np.abs(error).max() <= 1
    assert (error**2).mean() <= 0.02
    assert (error**2).mean(axis=0).max() <= 0.06
    assert abs(error.mean()) <= 0.0015
    assert np.abs(error.mean(axis=0)).max() <= 0.015


def test_interpolation_is_the_standards(versions):
    source = np.random.default_rng(0).choice(np.array([0, 1, 2, 77, 254, 255], np.uint8), (32, 32))
    for kernels, size, half_x, half_y, round_down in product(versions, (8, 16), (0, 1), (0, 1), (0, 1)):
        taps = [source[y : y + size, x : x + size] for y in range(half_y + 1) for x in range(half_x + 1)]
        expected = np.zeros_like(source)
        rounding = max(len(taps) // 2 - round_down, 0)
        expected[:size, :size] = (np.sum(taps, axis=0) + rounding) // len(taps)
        target = np.zeros_like(source)
        kernels.compensate(target.ctypes, source.ctypes, size, half_x, half_y, round_down)
        assert np.array_equal(target, expected)
