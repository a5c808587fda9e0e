from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Verdict:
    """What a report says first."""

    is_good: bool
    headline: str
    detail: str = ""
