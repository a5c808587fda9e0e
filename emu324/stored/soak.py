"""A soak's summary.json."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emu324.stored.estimates import Estimate
from emu324.stored.summary import FORMAT
from emu324.version import VERSION

WORST_CALLS = 5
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
    started_at: str | None = None
    """Of a real call: ISO 8601, as are the other times of day."""
    captures: list[str] = field(default_factory=list)
    still: str | None = None
    """What the arrays of its worst frame are called in moments.npz, if they are there."""


@dataclass(slots=True)
class Percentiles:
    p50: float
    p90: float
    p99: float
    max: float


@dataclass(slots=True)
class Period:
    """Calls to a device that followed each other."""

    started_at: str | None
    calls: int
    set_up: int
    dropped: int
    """Of those that were set up."""
    faults: int
    our_faults: int
    """Among `faults`. These calls count neither as set up nor as dropped, and give no figures."""
    lagged: int
    """In these we fell 100 ms or more behind real time."""
    times: dict[str, Percentiles]
    figures: dict[str, Estimate]

    @property
    def judged(self) -> int:
        """The calls that say something of the device."""
        return self.calls - self.our_faults


@dataclass(slots=True)
class CauseCount:
    cause: str
    calls: int
    captured: int
    first: NotableCall
    last_at: str | None


@dataclass(slots=True)
class FindingCount:
    kind: str
    severity: str
    whose: str
    calls: int
    faults: int
    """How many of those calls did not pass."""
    seed: int
    text: str
    """Both are of the first."""


@dataclass(slots=True)
class DeviceSummary:
    address: str
    concurrent: int
    rate: float
    whole: Period
    periods: list[Period]
    causes: list[CauseCount]
    findings: list[FindingCount]
    remarks: dict[str, int]
    """The calls' notes, each with how many had it."""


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
    device: DeviceSummary | None = None

    @property
    def fault(self) -> str | None:
        bad = ", ".join(f"{count} {status}" for status, count in self.statuses.items() if status != "passed")
        return f"of {self.calls} calls, {bad}" if bad else None


def still_name(seed: int, case_number: int) -> str:
    return f"seed {seed} case {case_number + 1}"


def compared_key(sweeps: Mapping[str, object]) -> str:
    return CONFIGURATION_KEY if CONFIGURATION_KEY in sweeps else METHOD_KEY
