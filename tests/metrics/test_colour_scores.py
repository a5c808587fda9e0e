import csv
import json
import subprocess

import numpy as np
import pytest
from support.calls import call

from emu324 import FrameShown
from emu324.metrics.percentiles import Distribution
from emu324.metrics.scores import score

DAMAGED = {"channel.ber": 2e-3, "receiver.method": "ffmpeg"}


def planes(pixels):
    height, width = pixels.shape[0] * 2 // 3, pixels.shape[1]
    return pixels.reshape(-1)[height * width :].reshape(2, height // 2, width // 2)


def has_false_colour(source, shown):
    for truth, seen in zip(planes(source).astype(int), planes(shown), strict=True):
        for top in range(0, truth.shape[0], 8):
            for left in range(0, truth.shape[1], 8):
                around = truth[max(0, top - 8) : top + 16, max(0, left - 8) : left + 16]
                if not around.min() - 12 <= seen[top : top + 8, left : left + 8].mean() <= around.max() + 12:
                    return True
    return False


@pytest.mark.parametrize("plane", [0, 1])
@pytest.mark.parametrize(("level", "is_false"), [(152, False), (153, True), (116, False), (115, True)])
def test_a_block_is_false_beyond_twelve_levels_from_the_colours_around_it(plane, level, is_false):
    source = np.full((96, 64), 128, np.uint8)
    planes(source)[plane, 15, 15] = 140
    planes(source)[plane, 16, 16] = 255
    shown = source.copy()
    planes(shown)[plane, :8, :8] = level
    assert score(source, shown).false_colour == is_false


@pytest.mark.parametrize("size", [(48, 32), (36, 20), (176, 144)])
def test_false_colour_agrees_with_plain_numpy(size):
    random, (width, height) = np.random.default_rng(1), size
    verdicts = set()
    for _ in range(60):
        source = random.integers(120, 130, (height * 3 // 2, width), np.uint8)
        shown = source.copy()
        row, column = random.integers(height // 2), random.integers(width // 2)
        planes(shown)[random.integers(2), row : row + 8, column : column + 8] = random.integers(256)
        verdicts.add(has_false_colour(source, shown))
        assert score(source, shown).false_colour == has_false_colour(source, shown)
    assert verdicts == {True, False}


@pytest.mark.parametrize("count", [1, 2, 21, 150, 5000])
def test_percentiles_agree_with_numpy(count):
    values, distribution = np.random.default_rng(count).normal(30, 4, count), Distribution(0.005)
    for value in values:
        distribution.add(value)
    for percent in (0, 5, 50, 100):
        assert distribution.percentile(percent) == pytest.approx(np.percentile(values, percent), abs=0.005)


def test_a_calls_scores_agree_with_ffmpeg_and_numpy(tmp_path, ffmpeg):
    events = []
    video = call(DAMAGED, out=tmp_path, keep=True, listener=events.append).streams[0].video
    folder = tmp_path / "a-to-b"
    command = [
        ffmpeg,
        "-v",
        "error",
        "-i",
        "received.y4m",
        "-i",
        "source.y4m",
        "-lavfi",
        "psnr=f=-",
        "-f",
        "null",
        "-",
    ]
    lines = subprocess.check_output(command, cwd=folder, text=True).splitlines()
    theirs = [dict(word.split(":") for word in line.split()) for line in lines]
    luma, cb, cr = (np.array([float(frame[f"psnr_{plane}"]) for frame in theirs]) for plane in "yuv")
    assert (video.psnr_u, video.psnr_v) == pytest.approx((cb.mean(), cr.mean()), abs=0.005)
    assert video.psnr_y_p5 == pytest.approx(np.percentile(luma, 5), abs=0.01)
    falsely = [has_false_colour(each.source, each.pixels) for each in events if isinstance(each, FrameShown)]
    assert 0 < video.false_colour == np.mean(falsely)
    with (folder / "frames.csv").open() as file:
        assert [row["false_colour"] for row in csv.DictReader(file)] == [str(int(each)) for each in falsely]
    assert (
        json.loads((tmp_path / "summary.json").read_text())["streams"][0]["video"]["psnr_u"] == video.psnr_u
    )
    assert "False colour" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("line_ms", "playout_ms"), [(0, 1000), (100, 300), (240, 500)])
def test_the_delay_is_the_line_the_play_out_and_about_a_block(line_ms, playout_ms):
    video = call({"channel.delay_ms": line_ms, "receiver.playout_ms": playout_ms}).streams[0].video
    assert 0 <= video.delay_ms - line_ms - playout_ms <= 60


def test_expectations_hold_the_new_scores():
    limits = {
        "min_psnr_u": 99,
        "min_psnr_v": 1,
        "min_psnr_y_p5": 99,
        "max_false_colour": "0%",
        "max_delay_ms": 400,
    }
    summary = call(DAMAGED | {f"expect.{key}": limit for key, limit in limits.items()})
    assert {each.key for each in summary.expectations if not each.met} == limits.keys() - {"min_psnr_v"}
