"""A soak's summary.json."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emu324.stored.estimates import Estimate
from emu324.stored.summary import FORMAT
from emu324.version import VERSION

METHOD_KEY = "receiver.method"
CONFIGURATION_KEY = "configuration"
"""Stands among the swept keys, with the configurations' names as its values."""


@dataclass(slots=True)
class CaseSummary:
    keys: dict[str, str]
    calls: int
    faults: int
    figures: dict[str, Estimate]
    gain_db: Estimate | None
    """In PSNR over the baseline method, call by call on the same errors."""


@dataclass(slots=True)
class NotableCall:
    seed: int
    keys: dict[str, str]
    status: str
    fault: str | None
    psnr_y: float | None
    command: str


@dataclass(slots=True, kw_only=True)
class SoakSummary:
    format: int = FORMAT
    kind: str = "soak"
    version: str = VERSION
    seed: int
    scenario: dict[str, Any]
    sweeps: dict[str, list[str]]
    command: str
    status: str
    planned: int
    calls: int
    statuses: dict[str, int]
    call_s: float
    wall_s: float
    """Of the last sitting, if the soak was resumed."""
    peak_memory_mb: float | None
    receive_ms_p99: float | None
    baseline_method: str | None
    cases: list[CaseSummary]
    worst: list[NotableCall]
    faults: list[NotableCall]
    closed_loop: bool | None = None
    """Whether any case has feedback, so that what is sent depends on what was received."""
    versions: dict[str, int] = field(default_factory=dict)
    """How many calls each version of emu324 made."""
    audio_codecs: list[str] = field(default_factory=list)
    """Those that the cases used."""
    notes: list[str] = field(default_factory=list)

    @property
    def fault(self) -> str | None:
        bad = ", ".join(f"{count} {status}" for status, count in self.statuses.items() if status != "passed")
        return f"of {self.calls} calls, {bad}" if bad else None


def compared_key(sweeps: Mapping[str, object]) -> str:
    return CONFIGURATION_KEY if CONFIGURATION_KEY in sweeps else METHOD_KEY
