"""Each rule takes a call's one or two sides, and yields only what their evidence supports."""

from emu324.findings.rules import (
    bearer,
    commands,
    ending,
    limits,
    media,
    pictures,
    recording,
    sessions,
    setup,
    signalling,
)
from emu324.findings.rules.verdicts import Rule

RULES: tuple[Rule, ...] = (
    *setup.RULES,
    *commands.RULES,
    *media.RULES,
    *limits.RULES,
    *pictures.RULES,
    *bearer.RULES,
    *ending.RULES,
)
CALL_RULES = (*signalling.RULES, *sessions.RULES, *recording.RULES)
"""These take a recorded call as a whole, with the sides of all its legs."""
