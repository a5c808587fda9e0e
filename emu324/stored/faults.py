"""What was spoilt on purpose in a call, as summary.json has it."""

from dataclasses import dataclass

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
