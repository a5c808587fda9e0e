"""`emu324 reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from emu324.cli import options


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="kong, gao, jiang or yang.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For summary.json, the figures and report.html.")],
    clips: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The classic sequences; else the built-in scene.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="By default as many as the paper's.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same results.")] = 1,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes; by default one a core.")] = None,
    force: options.Force = False,
) -> None:
    """Repeat a paper's experiment, and set its claims beside what we measure."""
    from rich.console import Console

    from emu324.papers import reproduce as papers
    from emu324.showing.console.experiment import experiment_progress, print_experiment
    from emu324.showing.console.tables import print_location
    from emu324.showing.report import write_report

    console = Console()
    with experiment_progress(console) as on_progress:
        summary = papers.reproduce(
            paper.lower(),
            out,
            clips=clips,
            trials=trials,
            seed=seed,
            jobs=jobs,
            force=force,
            on_progress=on_progress,
            on_written=write_report,
        )
    print_experiment(console, summary)
    print_location(console, out)
