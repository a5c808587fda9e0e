"""report.html: one self-contained page, built from nothing but the files of a results folder."""

from importlib import import_module
from pathlib import Path
from typing import TypeVar

from emu324.errors import InputError
from emu324.stored.folder import SUMMARY, write_text
from emu324.stored.reading import Kind, read_record
from emu324.stored.summary import Summary

REPORT = "report.html"
# Imported on use, as each brings its own slow libraries.
_PAGES = {"call": "call", "replay": "call", "soak": "soak", "experiment": "experiment", "probe": "probe"}

AnySummary = TypeVar("AnySummary", bound=Summary)


def illustrated(summary: AnySummary, folder: Path | None, *, keep: bool) -> AnySummary:
    """Adds the report to the files of a call or a replay, and the films if it was kept."""
    if folder is not None:
        if keep:
            from emu324.showing.report.film import write_films

            write_films(folder, summary, summary.scenario["receiver"]["method"])
        write_report(folder)
    return summary


def write_report(folder: Path) -> Path:
    from emu324.showing.markup.rendering import render

    kind = read_record(folder / SUMMARY, Kind).kind
    if kind not in _PAGES:
        raise InputError(f"{folder / SUMMARY} is of an unknown kind of run: {kind}")
    values = import_module(f"{__name__}.{_PAGES[kind]}").page_values(folder, kind)
    write_text(folder / REPORT, render(__name__, f"{_PAGES[kind]}.html", kind=kind, **values))
    return folder / REPORT
