"""What was spoilt on purpose in a call, as summary.json has it."""

from collections import Counter
from dataclasses import dataclass, field

FAULT_RUNG = "fault"
"""The name of a fault's rung in the ladder. No H.245 message has it."""


@dataclass(slots=True)
class FiredFault:
    side: str
    action: str
    """As in the scenario, or `tamper` for a plugin's."""
    target: str
    nth: int
    """The first one that was hit, counted from 1."""
    count: int
    """How many were hit."""
    at_s: float
    until_s: float
    """When the last one was hit, or left if it was delayed."""
    text: str = ""


@dataclass(slots=True)
class FaultLog:
    """One terminal's, while its call runs."""

    side: str
    fired: dict[int | str, FiredFault] = field(default_factory=dict)
    """By a fault's place in the scenario, or by a plugin's name and target."""
    seen: Counter[str] = field(default_factory=Counter)
    """How many of each target the terminal has meant to send."""
