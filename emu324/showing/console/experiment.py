"""An experiment in the terminal: its progress, its tables and its claims."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import TaskProgressColumn

from emu324.papers import lab
from emu324.showing.console.progress import BATCH_LINES_APART_S, LogTimer, progress_bar
from emu324.showing.console.tables import plain, plain_table
from emu324.stored.experiment import ExperimentSummary


@contextmanager
def experiment_progress(console: Console) -> Iterator[lab.Progress]:
    timer = LogTimer(console, BATCH_LINES_APART_S)
    with progress_bar(console, TaskProgressColumn()) as progress:
        task = progress.add_task("preparing", total=None)

        def update(stage: str, done: int, total: int) -> None:
            if done == 0:
                progress.reset(task, total=total, description=stage)
            progress.update(task, completed=done)
            if done and timer.take_turn():
                console.print(plain(f"{stage}: {done / total:.0%}"))

        yield update


def print_experiment(console: Console, summary: ExperimentSummary) -> None:
    console.print(plain(summary.title, "bold"))
    facts = (
        f"{', '.join(summary.clips)}; {summary.trials} trials, seed {summary.seed}, {summary.wall_s:.0f} s"
    )
    console.print(plain(facts))
    for note in summary.notes:
        console.print(plain(note, "yellow"))
    for table in summary.findings.tables:
        grid = plain_table(*table.columns)
        for row in table.rows:
            grid.add_row(*map(plain, row))
        console.print("", plain(table.title, "bold"), grid, sep="\n")
        if table.note:
            console.print(plain(table.note, "dim"))
    console.print()
    for claim in summary.findings.claims:
        verdict = plain("holds", "bold blue") if claim.holds else plain("does not hold", "bold yellow")
        console.print(plain(f"{claim.name}: ", "bold") + verdict)
        console.print(plain(f"  paper: {claim.paper}"), plain(f"  measured: {claim.measured}"), sep="\n")
