"""What an experiment is given: its clips, its seeds, workers to run trials on, and a place for figures."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, TypeVar

from emu324.errors import RunError
from emu324.papers.clips import Clip, find_clip
from emu324.stored.experiment import Figure, Findings

if TYPE_CHECKING:
    import matplotlib.figure

Task = TypeVar("Task")
Result = TypeVar("Result")

FIGURE_DPI = 110

Progress = Callable[[str, int, int], None]
"""Takes the stage's name, and how many of how many of its tasks are done."""


@dataclass(slots=True)
class Lab:
    folder: Path
    clips_folder: Path | None
    seed: int
    trials: int
    jobs: int = 1
    on_progress: Progress | None = None
    clips_used: list[Clip] = field(default_factory=list)

    def clips(self, *names: str, size: str = "qcif") -> list[Clip]:
        """Without a folder of clips this is one clip, the built-in scene, however many are named."""
        found = list(dict.fromkeys(find_clip(self.clips_folder, name, size) for name in names))
        self.clips_used += found
        return found

    def trial_seeds(self, *condition: object) -> list[int]:
        """One for each trial. Methods that are to meet the same errors must not be in `condition`."""
        random = Random(repr((self.seed, *condition)))
        return [random.getrandbits(31) for _ in range(self.trials)]

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task], stage: str = "trials"
    ) -> list[Result]:
        """Results come in the order of `tasks`, and must not depend on which process did the work.

        `work` is a module's function. Let it keep what tasks share, such as an encoding, in a
        `functools.cache`; a task should last from a tenth of a second to a few seconds.
        """
        results: list[Result] = []
        self._report(stage, 0, len(tasks))
        for result in self._map(work, tasks):
            results.append(result)
            self._report(stage, len(results), len(tasks))
        return results

    def save(self, drawing: "matplotlib.figure.Figure", name: str, caption: str) -> Figure:
        drawing.savefig(self.folder / f"{name}.png", dpi=FIGURE_DPI)
        return Figure(f"{name}.png", caption)

    def _report(self, stage: str, done: int, total: int) -> None:
        if self.on_progress is not None:
            self.on_progress(stage, done, total)

    def _map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        workers = min(self.jobs, len(tasks))
        if workers <= 1:
            yield from map(work, tasks)
            return
        # Forking would copy the locks of FFmpeg's and the progress bar's threads.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _leave_interrupts_to_parent)
        try:
            yield from pool.map(work, tasks)
        except BrokenProcessPool:
            raise RunError("a worker process died; --jobs 1 will show why") from None
        finally:
            pool.shutdown(cancel_futures=True)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass(frozen=True, slots=True)
class Paper:
    title: str
    citation: str
    default_trials: int
    run: Callable[[Lab], Findings]
