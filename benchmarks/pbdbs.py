"""`best` on PBDBS and on plain H.263, for docs/figures/codecs.md: python -m benchmarks.pbdbs CLIP..."""

import argparse
import sys
from pathlib import Path

import numpy as np

from codec.media.source import PICTURE_SIZES
from emu324 import load_scenario, run_soak
from emu324.cores import job_count
from emu324.papers.clips import Clip
from emu324.papers.gao import streams
from emu324.papers.gao.trials import Trial, run_best
from emu324.papers.lab import Lab
from emu324.papers.statistics import paired_difference

FORMS = ("off", "middle", "bits")


def measure_calls(clip: Path, ber: float, seeds: int, jobs: int | None) -> np.ndarray:
    """Luma PSNR by seed and form."""
    keys = {
        "call.one_way": True,
        "call.feedback": False,
        "video.encoder": "ffmpeg",
        "channel.ber": ber,
        "video.source": clip,
    }
    rows = run_soak(
        load_scenario("clean").with_keys(keys), calls=seeds, sweeps={"video.pbdbs": FORMS}, jobs=jobs
    )
    if faults := [row["command"] for row in rows if row["fault"]]:
        sys.exit(f"a call failed: {faults[0]}")
    return np.reshape([row["psnr_y"] for row in rows], (seeds, len(FORMS)))


def measure_papers_streams(clip: Path, ber: float, seeds: int, jobs: int | None) -> np.ndarray:
    """The same on Gao's, at two to three times the rate, where an intra GOB fills many SDUs."""
    source = Clip(clip.stem, clip, *PICTURE_SIZES["qcif"])
    trials = [Trial(source, ber, form, seed) for seed in range(1, seeds + 1) for form in streams.FORMS]
    lab = Lab(Path(), None, 0, seeds, job_count(jobs))
    return np.reshape(lab.run(run_best, trials), (seeds, len(streams.FORMS)))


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
    parser.add_argument("--paper", action="store_true", help="the streams of `reproduce gao`, not calls")
    arguments = parser.parse_args()
    measure = measure_papers_streams if arguments.paper else measure_calls
    print("| Clip | H.263 | `middle` over it | `bits` over it |\n|---|---:|---:|---:|")
    scores_db = []
    for clip in arguments.clips:
        scores_db.append(measure(clip, arguments.ber, arguments.seeds, arguments.jobs))
        print_row(clip.stem, scores_db[-1])
    print_row("all", np.mean(scores_db, axis=0))


if __name__ == "__main__":
    main()
