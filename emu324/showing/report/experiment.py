"""The report of an experiment: the paper's claims beside our figures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emu324.showing.report.images import png_address
from emu324.showing.report.verdict import Verdict
from emu324.stored.experiment import Claim, Figure, Table
from emu324.stored.folder import SUMMARY
from emu324.stored.reading import file_within, read_record


@dataclass(frozen=True, slots=True)
class _Experiment:
    title: str
    citation: str
    seed: int
    trials: int
    clips: list[str]
    notes: list[str]
    command: str
    claims: list[Claim]
    tables: list[Table]
    figures: list[Figure]
    parameters: dict[str, Any]


def page_values(folder: Path, _kind: str) -> dict[str, Any]:
    summary = read_record(folder / SUMMARY, _Experiment)
    held = sum(claim.holds for claim in summary.claims)
    headline = f"{held} of {len(summary.claims)} claims hold"
    files = ((file_within(folder, figure.file), figure.caption) for figure in summary.figures)
    return {
        "title": summary.title,
        "summary": summary,
        "verdict": Verdict(held == len(summary.claims), headline, " ".join(summary.notes)),
        "figures": [(png_address(path.read_bytes()), caption) for path, caption in files if path],
    }
