"""What an experiment reports. These records are its summary.json, which the report is built from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class Claim:
    name: str
    paper: str
    """What the paper says, with its figure if it gives one."""
    measured: str
    holds: bool


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True, slots=True)
class Figure:
    file: str
    """A PNG beside summary.json."""
    caption: str


@dataclass(frozen=True, slots=True)
class Findings:
    claims: Sequence[Claim]
    tables: Sequence[Table]
    figures: Sequence[Figure]
    parameters: dict[str, Any] = field(default_factory=dict)
    """The set-up, above all what the paper leaves open."""
    results: dict[str, Any] = field(default_factory=dict)
    """The tables' figures as numbers, for scripts. Dataclasses such as `Estimate` may stand in it."""


@dataclass(frozen=True, slots=True)
class ExperimentSummary:
    format: int
    kind: str
    version: str
    paper: str
    title: str
    citation: str
    seed: int
    trials: int
    clips: Sequence[str]
    notes: Sequence[str]
    command: str
    wall_s: float
    findings: Findings
