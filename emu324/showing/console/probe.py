"""A probe in the terminal: its progress and its table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn
from rich.table import Table

from emu324.probe.checks import Check
from emu324.showing.console.progress import BATCH_LINES_APART_S, LogTimer, progress_bar
from emu324.showing.console.tables import plain, plain_table, print_location
from emu324.stored.probe import GROUPS, CheckRow, ProbeSummary

_STYLES = {"passed": "blue", "failed": "bold red", "unsupported": "yellow", "skipped": "dim"}


@contextmanager
def probe_progress(console: Console, address: str, checks: int) -> Iterator[Callable[[CheckRow], None]]:
    console.print(plain(f"Probing {address}"), soft_wrap=True)
    timer = LogTimer(console, BATCH_LINES_APART_S)
    with progress_bar(console, MofNCompleteColumn()) as progress:
        task = progress.add_task("checks", total=checks)

        def note(row: CheckRow) -> None:
            progress.advance(task)
            if timer.take_turn():
                console.print(plain(f"{progress.tasks[0].completed:.0f} of {checks} checks"))

        yield note


def print_checks(console: Console, checks: Sequence[Check]) -> None:
    table = _table("Check", "Group", "What it asks")
    for check in checks:
        table.add_row(*map(plain, (check.name, check.group, check.description)))
    console.print(table)


def print_probe(console: Console, summary: ProbeSummary, out: Path | None) -> None:
    table = _table("Check", "Result", "Evidence")
    for group, title in GROUPS.items():
        if rows := [row for row in summary.checks if row.group == group]:
            table.add_row(plain(title, "bold"))
        for row in rows:
            table.add_row(plain(row.name), plain(row.result, _STYLES[row.result]), plain(row.text))
    console.print(table)
    console.print(plain(f"{summary.tally}; {summary.effort}", "bold"))
    for note in summary.notes:
        console.print(plain(f"Note: {note}", "yellow"))
    for row in summary.checks:
        if row.result == "failed":
            capture = f" (captured in {out / row.capture})" if out and row.capture else ""
            console.print(
                plain(f"To repeat {row.name}{capture}:"), plain(f"  {row.command}"), sep="\n", soft_wrap=True
            )
    if out is None:
        console.print(plain("Add --out DIR to keep each row's capture and command."))
    else:
        print_location(console, out)


def _table(*headings: str) -> Table:
    table = plain_table(*headings)
    for column in table.columns:
        column.justify, column.no_wrap = "left", column is not table.columns[-1]
    return table
