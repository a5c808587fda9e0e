"""How a figure is written, on a terminal and on a page alike."""

from pathlib import Path

from emu324.stored.replay import ReplaySummary
from emu324.stored.summary import Summary

UNKNOWN = "-"


def figure(value: float | None, form: str, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:{form}}{unit}"


def run_title(summary: Summary) -> str:
    """The scenario is named only if its channel was used."""
    if isinstance(summary, ReplaySummary):
        return Path(summary.trace).name + (", with added errors" if summary.is_emulated else "")
    return str(summary.scenario.get("name")) if summary.is_emulated else "terminal"
