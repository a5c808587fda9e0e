"""Whole configurations at a conversation's delay, beside the first release's, as in docs/recovery.md.

python -m benchmarks.conversation [--data DIR] [--seeds N] [--rows ROW...]

The calls are closed-loop and two-way. Every row meets the same errors at the same places on the line.
"""

import argparse
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.fitted_channels import PATTERNS
from benchmarks.release import CHECKOUT, built_release, run_calls
from benchmarks.timing import DATA
from channel.blocks import DIRECTIONS
from channel.models.settings import ChannelSettings
from channel.patterns.pattern import seeded_offset
from channel.patterns.reading import read_pattern

CLIPS = ("foreman_qcif.mkv", "news_qcif.mkv", "carphone_qcif.mp4", "salesman_qcif.mp4")
CODECS = ("h263", "mpeg4")
LOSS = "3% loss, runs of 3"
CHANNELS = ("3 km/h", "18681.4", "18681.3", LOSS)
CLEAN = "no errors"

_DELAYS = {"channel.delay_ms": 100, "video.buffer_ms": 200, "receiver.playout_ms": 300}
_NO_KEYS = _DELAYS | {"video.keyframe_interval_s": 0}
RELEASED_ROWS: dict[str, dict[str, Any]] = {
    "0.1.0-ffmpeg": _DELAYS | {"receiver.method": "ffmpeg"},
    "0.1.0-best": _DELAYS,
    "0.1.0-no-keys": _NO_KEYS,
    "0.1.0-al3-1000ms": _NO_KEYS | {"h223.adaptation": "al3", "receiver.playout_ms": 1000},
}
"""Changes to that release's `clean`."""
ROWS: dict[str, dict[str, Any]] = {
    "conversation": {},
    "al2": {"h223.adaptation": "al2"},
    "picture": {"call.recovery": "picture"},
    "al2-picture": {"h223.adaptation": "al2", "call.recovery": "picture"},
}
"""Changes to today's `conversation`."""


def channel_keys(channel: str, seed: int, data: Path) -> dict[str, Any]:
    if channel not in PATTERNS:
        return {"channel.loss": 0.03, "channel.loss_burst": 3} if channel == LOSS else {}
    path = data / "patterns" / "wcdma" / PATTERNS[channel]
    pattern, frame_bits = read_pattern(path), ChannelSettings().radio_frame_bits
    # As numbers, which the first release can take too.
    offsets = {
        f"channel.{way.replace('-', '_')}.pattern_offset": seeded_offset(pattern, seed, way, frame_bits)
        for way in DIRECTIONS
    }
    return {"channel.pattern": path} | offsets


def cell(tree: Path, scenario: str, keys: dict[str, Any], channel: str, seeds: int, data: Path) -> str:
    """Each call has a seed of its own, so that together they cover the pattern."""
    cases = product(CLIPS, CODECS, range(1 if channel == CLEAN else seeds))
    calls = [
        (
            scenario,
            keys
            | channel_keys(channel, seed, data)
            | {"seed": seed, "video.source": data / "clips" / clip, "video.codec": codec},
        )
        for seed, (clip, codec, _) in enumerate(cases, 1)
    ]
    videos = [stream["video"] for summary in run_calls(tree, calls) for stream in summary["streams"]]
    late = sum(video["late"] for video in videos) / sum(video["pictures"] for video in videos)
    figures = [f"{fmean(video['psnr_y'] for video in videos):.2f}", f"{late:.1%} late"]
    if "false_colour" in videos[0]:
        figures.append(f"{fmean(video['false_colour'] for video in videos):.1%} false")
        figures.append(f"p5 {fmean(video['psnr_y_p5'] for video in videos):.1f}")
        figures.append(f"{fmean(video['delay_ms'] for video in videos):.0f} ms")
    return ", ".join(figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=2, help="for each clip and codec")
    parser.add_argument("--rows", nargs="+", choices=[*RELEASED_ROWS, *ROWS], default=[*RELEASED_ROWS, *ROWS])
    arguments = parser.parse_args()
    data, channels = arguments.data.resolve(), (CLEAN, *CHANNELS)
    print(f"| | {' | '.join(channels)} |\n| --- |{' ---: |' * len(channels)}")
    with ExitStack() as stack:
        needs_release = not RELEASED_ROWS.keys().isdisjoint(arguments.rows)
        release = stack.enter_context(built_release()) if needs_release else CHECKOUT
        for row in arguments.rows:
            setup = (
                (CHECKOUT, "conversation", ROWS[row])
                if row in ROWS
                else (release, "clean", RELEASED_ROWS[row])
            )
            cells = [cell(*setup, channel, arguments.seeds, data) for channel in channels]
            print(f"| {row} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
