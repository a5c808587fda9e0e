"""Puts a run's findings among the rungs of its ladders, so that the list at the top can link to them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from channel.blocks import BLOCK_S
from emu324.stored.finding import Finding

MOST_FINDINGS = 100


@dataclass(frozen=True, slots=True)
class Marker:
    finding: Finding
    anchor: str

    @property
    def bearer_s(self) -> float:
        return self.finding.at_s


def call_of(stream: str) -> str:
    """What the names of all that call's streams begin with."""
    return re.sub(r"-?(leg\d+-)?(a-to-b|b-to-a)$", "", stream)


def leg_of(stream: str) -> str:
    return stream.removesuffix("a-to-b").removesuffix("b-to-a")


def place_findings(
    findings: Sequence[Finding], calls: Sequence[dict[str, Any]]
) -> list[tuple[Finding, str | None]]:
    """Each finding with its anchor; none where its call is not shown. It changes the calls' ladders."""
    by_name = {call["name"]: call for call in calls}
    listed: list[tuple[Finding, str | None]] = []
    for number, finding in enumerate(findings[:MOST_FINDINGS], 1):
        call = by_name.get(call_of(finding.stream))
        listed.append((finding, None if call is None else f"finding-{number}"))
        if call is not None:
            call["ladder"].append(Marker(finding, f"finding-{number}"))
    for call in calls:
        # A message is dated by the end of its block, and a finding about it belongs below it.
        later_s = BLOCK_S if "layers" in call else 0.0
        call["ladder"].sort(key=lambda rung: rung.bearer_s + later_s * isinstance(rung, Marker))
    return listed
