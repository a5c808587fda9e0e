from fractions import Fraction

import av
import numpy as np
import pytest

from emu324.metrics.luma import IDENTICAL_DB, psnr_and_ssim_y, psnr_y, same_pixels


def ffmpeg_figure(name, key, first, second):
    graph = av.filter.Graph()
    meter = graph.add(name)
    frames = [av.VideoFrame.from_ndarray(pixels, format="yuv420p") for pixels in (first, second)]
    inputs = [
        graph.add_buffer(width=frame.width, height=frame.height, format="yuv420p", time_base=Fraction(1, 15))
        for frame in frames
    ]
    for index, each in enumerate(inputs):
        each.link_to(meter, 0, index)
    meter.link_to(graph.add("buffersink"))
    graph.configure()
    for each, frame in zip(inputs, frames, strict=True):
        frame.pts = 0
        each.push(frame)
        each.push(None)
    return float(graph.pull().metadata[key])


@pytest.mark.parametrize("noise", [2, 30, 255])
@pytest.mark.parametrize(("width", "height"), [(176, 144), (352, 288), (50, 22)])
def test_figures_are_ffmpegs(width, height, noise):
    random = np.random.default_rng(noise)
    first = (np.add.outer(np.arange(height * 3 // 2), 3 * np.arange(width)) % 256).astype(np.uint8)
    second = np.clip(first + random.integers(-noise, noise + 1, first.shape), 0, 255).astype(np.uint8)
    psnr, ssim = psnr_and_ssim_y(first, second)
    assert (
        psnr
        == psnr_y(first, second)
        == pytest.approx(ffmpeg_figure("psnr", "lavfi.psnr.psnr.y", first, second))
    )
    assert ssim == pytest.approx(ffmpeg_figure("ssim", "lavfi.ssim.Y", first, second), abs=1e-4)


def test_the_extremes_do_not_overflow():
    black, white = np.zeros((3072, 2048), np.uint8), np.full((3072, 2048), 255, np.uint8)
    assert psnr_and_ssim_y(black, white) == pytest.approx((0, 0), abs=1e-4)
    assert psnr_and_ssim_y(white, white) == (IDENTICAL_DB, 1)


def test_only_luma_counts_and_any_memory_layout_will_do():
    first = np.arange(24 * 16, dtype=np.uint8).reshape(24, 16)
    second = np.asfortranarray(first)
    assert same_pixels(first, second)
    second[23, 15] ^= 1
    assert not same_pixels(first, second)


@pytest.mark.parametrize(
    "other", [np.zeros((48, 8), np.uint8), np.zeros(384, np.uint8), np.zeros((24, 16), int)]
)
def test_pictures_that_do_not_match_are_refused(other):
    with pytest.raises(ValueError, match="pictures"):
        psnr_y(np.zeros((24, 16), np.uint8), other)
