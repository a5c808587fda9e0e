"""Each WCDMA pattern beside the channel fitted to it, as in docs/figures/channel.md.

python -m benchmarks.fitted_channels [--data DIR] [--seeds N]
"""

import argparse
import math
from pathlib import Path

from benchmarks.timing import DATA
from channel.fitting.fit import fit_pattern
from channel.fitting.profile import BitProfile
from channel.patterns.reading import read_pattern
from emu324 import MediaCache, load_scenario, run_call
from emu324.stored.estimates import Estimate, Sample

PATTERNS = {
    "50 km/h": "wcdma_64kb_50kph_2e-04.bin",
    "3 km/h": "wcdma_64kb_3kph_5e-04.bin",
    "18681.4": "18681.4",
    "18681.3": "18681.3",
}
METHODS = ("best", "ffmpeg")


def mean_psnr(keys: dict[str, object], seeds: int, cache: MediaCache) -> Estimate:
    scenario, sample = load_scenario("clean").with_keys(keys), Sample()
    for seed in range(1, seeds + 1):
        psnr_y = run_call(scenario.with_keys({"seed": seed}), cache=cache).streams[0].video.psnr_y
        assert psnr_y is not None
        sample.add(psnr_y)
    estimate = sample.estimate()
    assert estimate is not None
    return estimate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    source = arguments.data / "clips" / "carphone_qcif.mp4"
    usual = {"video.source": source, "video.encoder": "ffmpeg", "call.one_way": True, "call.feedback": False}
    cache = MediaCache()
    print("| Pattern | Error rate | Blocks hit | Median errors | `best`, dB | `ffmpeg`, dB |")
    print("| --- |" + " ---: |" * 5)
    for name, file in PATTERNS.items():
        path = arguments.data / "patterns" / "wcdma" / file
        fit = fit_pattern(read_pattern(path))
        assert isinstance(fit.pattern, BitProfile) and isinstance(fit.fitted, BitProfile)
        cells = [
            f"{getattr(fit.pattern, figure):{form}}, {getattr(fit.fitted, figure):{form}}"
            for figure, form in (("rate", ".1e"), ("blocks_hit", ".2%"), ("median_errors", ".0f"))
        ]
        channels = (
            {"channel.pattern": path, "channel.pattern_offset": "seeded"},
            {f"channel.{key}": value for key, value in fit.keys.items()},
        )
        for method in METHODS:
            real, model = (
                mean_psnr(usual | keys | {"receiver.method": method}, arguments.seeds, cache)
                for keys in channels
            )
            spread = math.hypot(real.ci95 or 0, model.ci95 or 0)
            cells.append(f"{real.mean:.2f}, {model.mean - real.mean:+.2f} ± {spread:.2f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
