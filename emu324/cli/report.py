"""`emu324 report`."""

from pathlib import Path
from typing import Annotated

import typer

from emu324.errors import InputError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of an earlier run.")],
    vmaf: Annotated[bool, typer.Option("--vmaf", help="Also score the pictures that --keep left.")] = False,
) -> None:
    """Build report.html again from a run's results."""
    from emu324.showing.report import write_report
    from emu324.showing.report.vmaf import write_vmaf
    from emu324.stored.folder import SOURCE

    if vmaf:
        sources = sorted(folder.glob(f"*/{SOURCE}"))
        if not sources:
            raise InputError(f"--vmaf needs {SOURCE}, which a call with --keep writes; {folder} has none")
        for source in sources:
            write_vmaf(source.parent)
    typer.echo(f"The report is {typer.format_filename(write_report(folder))}")
