"""Runs one paper's experiment, and writes its results."""

import shlex
import time
from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from emu324.cores import job_count
from emu324.errors import InputError
from emu324.papers.lab import Lab, Paper, Progress
from emu324.stored.experiment import ExperimentSummary
from emu324.stored.folder import SUMMARY, results_folder, write_json
from emu324.stored.summary import FORMAT
from emu324.version import VERSION

PAPERS = ("kong", "gao", "jiang", "yang")
"""Each is a package here, whose `experiment` module has a `PAPER`."""
MAX_TRIALS = 1_000_000

BUILT_IN_NOTE = (
    "No --clips folder was given, so this ran on the built-in scene; the paper's figures are for other video."
)


def reproduce(
    name: str,
    out: Path,
    *,
    clips: Path | None = None,
    trials: int | None = None,
    seed: int = 1,
    jobs: int | None = None,
    force: bool = False,
    on_progress: Progress | None = None,
    on_written: Callable[[Path], object] | None = None,
) -> ExperimentSummary:
    """The results depend on the seed and the number of trials, and not on `jobs`.

    `on_written` is given the folder of results before they are published, and may add to it.
    """
    paper = _load(name)
    trials = paper.default_trials if trials is None else trials
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"--trials is 1 to {MAX_TRIALS}, not {trials}")
    jobs = job_count(jobs)
    started_s = time.monotonic()
    with results_folder(out, force=force) as folder:
        assert folder is not None
        lab = Lab(folder, clips, seed, trials, jobs, on_progress)
        findings = paper.run(lab)
        where = [] if clips is None else ["--clips", str(clips)]
        command = ["emu324", "reproduce", name, *where, "--trials", str(trials), "--seed", str(seed)]
        summary = ExperimentSummary(
            format=FORMAT,
            kind="experiment",
            version=VERSION,
            paper=name,
            title=paper.title,
            citation=paper.citation,
            seed=seed,
            trials=trials,
            clips=list(dict.fromkeys(clip.path.name if clip.path else clip.name for clip in lab.clips_used)),
            notes=[BUILT_IN_NOTE] if clips is None else [],
            command=shlex.join([*command, "--out", "DIR"]),
            wall_s=round(time.monotonic() - started_s, 2),
            findings=findings,
        )
        content = asdict(summary)
        content |= content.pop("findings")
        write_json(folder / SUMMARY, content)
        if on_written is not None:
            on_written(folder)
    return summary


def _load(name: str) -> Paper:
    if name not in PAPERS:
        raise InputError(f"there is no paper {name!r}; choose from {', '.join(PAPERS)}")
    paper: Paper = import_module(f"{__package__}.{name}.experiment").PAPER
    return paper
