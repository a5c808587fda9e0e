"""`best` on PBDBS and on plain H.263, for docs/codecs/pbdbs.md: python -m benchmarks.pbdbs CLIP..."""

import argparse
import sys
from pathlib import Path

import numpy as np

from emu324 import load_scenario, run_soak
from emu324.papers.statistics import paired_difference

FORMS = ("off", "middle", "bits")


def measure(clip: Path, ber: float, seeds: int, jobs: int | None) -> np.ndarray:
    """Luma PSNR by seed and form."""
    keys = {"call.one_way": True, "call.feedback": False, "channel.ber": ber, "video.source": clip}
    rows = run_soak(
        load_scenario("clean").with_keys(keys), calls=seeds, sweeps={"video.pbdbs": FORMS}, jobs=jobs
    )
    if faults := [row["command"] for row in rows if row["fault"]]:
        sys.exit(f"a call failed: {faults[0]}")
    return np.reshape([row["psnr_y"] for row in rows], (seeds, len(FORMS)))


def print_row(name: str, scores_db: np.ndarray) -> None:
    plain, *others = scores_db.T
    gains = (paired_difference(each, plain).text("+.2f") for each in others)
    print(f"| {name} | {plain.mean():.2f} | {' | '.join(gains)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path)
    parser.add_argument("--ber", type=float, default=5e-4)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    print("| Clip | H.263 | `middle` over it | `bits` over it |\n|---|---:|---:|---:|")
    scores_db = []
    for clip in arguments.clips:
        scores_db.append(measure(clip, arguments.ber, arguments.seeds, arguments.jobs))
        print_row(clip.stem, scores_db[-1])
    print_row("all", np.mean(scores_db, axis=0))


if __name__ == "__main__":
    main()
