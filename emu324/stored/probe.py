"""What a probe found, as in summary.json."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, get_args

from emu324.stored.summary import FORMAT, Status
from emu324.version import VERSION

Result = Literal["passed", "failed", "unsupported", "skipped"]
GROUPS = {"supports": "What it supports", "obeys": "What it obeys", "survives": "What it survives"}


@dataclass(frozen=True, slots=True)
class ProbeCall:
    result: Result
    text: str
    command: str
    capture: str | None = None
    """Within the results folder."""
    max_lag_ms: float = 0.0


@dataclass(frozen=True, slots=True)
class CheckRow:
    name: str
    result: Result
    text: str
    group: str
    description: str
    command: str | None = None
    capture: str | None = None
    """These two are of the call that decided it. A check that made no call has neither."""
    calls: list[ProbeCall] = field(default_factory=list)


@dataclass(slots=True, kw_only=True)
class ProbeSummary:
    format: int = FORMAT
    kind: str = "probe"
    version: str = VERSION
    address: str
    command: str
    status: Status = "completed"
    failure: str | None = None
    """Why the probe could not go on. A failed check is not that."""
    wall_s: float = 0.0
    calls: int = 0
    checks: list[CheckRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def tally(self) -> str:
        counts = Counter(each.result for each in self.checks)
        return ", ".join(f"{counts[result]} {result}" for result in get_args(Result) if counts[result])

    @property
    def effort(self) -> str:
        return f"{self.calls} call{'s' * (self.calls != 1)} in {self.wall_s:.0f} s"

    @property
    def fault(self) -> str | None:
        failed = ", ".join(each.name for each in self.checks if each.result == "failed")
        return self.failure or (f"these checks failed: {failed}" if failed else None)
