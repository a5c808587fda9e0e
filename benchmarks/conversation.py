"""What each part of `conversation` is worth, and each codec in it, as in docs/figures/recovery.md.

python -m benchmarks.conversation [--data DIR] [--seeds N] [--rows ROW...]

The calls are closed-loop and one-way. Every row meets the same errors at the same places on the line.
"""

import argparse
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.fitted_channels import PATTERNS
from benchmarks.timing import DATA
from emu324 import MediaCache, load_scenario, run_call

CLIPS = ("foreman_qcif.mkv", "news_qcif.mkv", "carphone_qcif.mp4", "salesman_qcif.mp4")
CODECS = ("h263", "mpeg4", "h264", "avs")
CLEAN = "no errors"
LOSSES = {"3% loss, runs of 3": (0.03, 3), "10% loss, runs of 10": (0.1, 10)}
CHANNELS = (CLEAN, "3% loss, runs of 3", "18681.3", "10% loss, runs of 10")

_AL2, _PICTURE = {"h223.adaptation": "al2"}, {"call.recovery": "picture"}
ROWS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "conversation": (CODECS[:2], {}),
    "al2": (CODECS[:2], _AL2),
    "ffmpeg": (CODECS[:2], _AL2 | _PICTURE | {"video.encoder": "ffmpeg", "receiver.method": "ffmpeg"}),
    **{codec: ((codec,), {}) for codec in CODECS},
}
"""The codecs, and the changes to `conversation`."""


def channel_keys(channel: str, data: Path) -> dict[str, Any]:
    if channel in PATTERNS:
        return {
            "channel.pattern": data / "patterns" / "wcdma" / PATTERNS[channel],
            "channel.pattern_offset": "seeded",
        }
    return dict(zip(("channel.loss", "channel.loss_burst"), LOSSES.get(channel, ()), strict=False))


def cell(row: str, channel: str, seeds: int, data: Path, cache: MediaCache) -> str:
    """Each call has a seed of its own, so that together they cover the pattern."""
    (codecs, keys), videos = ROWS[row], []
    repeats = range(1 if channel == CLEAN else seeds)
    for (number, clip), codec, repeat in product(enumerate(CLIPS, 1), codecs, repeats):
        own = {"seed": number + 10 * repeat + 100 * CODECS.index(codec), "call.one_way": True}
        own |= {"video.source": data / "clips" / clip, "video.codec": codec, "audio.score": False}
        scenario = load_scenario("conversation").with_keys(keys | own | channel_keys(channel, data))
        videos.append(run_call(scenario, cache=cache, findings=False).streams[0].video)
    mean_db, low_db = (fmean(getattr(each, name) for each in videos) for name in ("psnr_y", "psnr_y_p5"))
    late = sum(video.late for video in videos) / sum(video.pictures for video in videos)
    return f"{mean_db:.2f}, {low_db:.1f}, {late:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=6, help="for each clip and codec")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    arguments, cache = parser.parse_args(), MediaCache()
    print(f"| Mean, 5th percentile, late | {' | '.join(CHANNELS)} |\n| --- |{' ---: |' * len(CHANNELS)}")
    for row in arguments.rows:
        cells = [cell(row, each, arguments.seeds, arguments.data.resolve(), cache) for each in CHANNELS]
        print(f"| {row} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
