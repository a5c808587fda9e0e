"""The table of docs/figures/methods.md: python -m benchmarks.methods CLIP...

All methods meet the same errors, through the whole stack and without intra requests.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from emu324 import load_scenario
from emu324.soak.plan import Plan
from emu324.soak.run import SoakOptions, run_soak
from receiver.methods import METHOD_NAMES

CODECS = {"h263": "H.263", "mpeg4": "MPEG-4", "h264": "H.264", "avs": "AVS"}
CHANNELS: dict[str, dict[str, float]] = {
    "BER 5e-4": {"channel.ber": 5e-4},
    "BER 2e-3, bursts of 64": {"channel.ber": 2e-3, "channel.ber_burst": 64},
    "3% loss, runs of 3": {"channel.loss": 0.03, "channel.loss_burst": 3},
}
ERROR_FREE = "error-free"

Scores = defaultdict[tuple[str, str, str], list[float]]
"""Each clip's mean luma PSNR, by channel, codec and method."""


def measure(clips: Sequence[Path | None], seeds: int, jobs: int | None) -> Scores:
    scores: Scores = defaultdict(list)
    sweeps = {"video.codec": list(CODECS), "receiver.method": list(METHOD_NAMES)}
    base = load_scenario("clean").with_keys(
        {"call.one_way": True, "call.feedback": False, "video.encoder": "ffmpeg"}
    )
    for clip in clips:
        for channel, keys in CHANNELS.items():
            print(f"{clip or 'built-in scene'}: {channel}", file=sys.stderr)
            plan = Plan(base.with_keys({"video.source": clip, **keys}), seeds, sweeps)
            with TemporaryDirectory() as folder:
                summary = run_soak(plan, Path(folder), SoakOptions(jobs))
            if summary.faults:
                sys.exit(f"a call failed: {summary.faults[0].command}")
            for case in summary.cases:
                codec, method = case.keys["video.codec"], case.keys["receiver.method"]
                scores[channel, codec, method].append(case.figures["psnr_y"].mean)
                if method == "none":
                    scores[channel, codec, ERROR_FREE].append(case.figures["psnr_y_clean"].mean)
    return scores


def markdown_rows(scores: Scores) -> Iterator[list[str]]:
    yield ["Channel", "Codec", ERROR_FREE, *(f"`{method}`" for method in METHOD_NAMES)]
    yield ["---", "---", *["---:"] * (1 + len(METHOD_NAMES))]
    for channel in CHANNELS:
        for codec, name in CODECS.items():
            means_db = [fmean(scores[channel, codec, method]) for method in METHOD_NAMES]
            cells = [f"**{each:.2f}**" if each == max(means_db) else f"{each:.2f}" for each in means_db]
            yield [channel, name, f"{fmean(scores[channel, codec, ERROR_FREE]):.2f}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="the built-in scene if none is given")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    for row in markdown_rows(measure(arguments.clips or [None], arguments.seeds, arguments.jobs)):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
