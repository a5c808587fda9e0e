"""One thing that is wrong with a call, as summary.json has it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Severity = Literal["error", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""The worst first, here and in `KINDS`."""
Party = Literal["terminal", "line", "capture", "ours"]
KINDS = (
    "call-refused",
    "authentication-failed",
    "no-answer",
    "no-clearmode",
    "media-misdirected",
    "no-media",
    "transcoded-bearer",
    "misaligned-bearer",
    "no-h223",
    "level-conflict",
    "setup-stalled",
    "unanswered-command",
    "request-rejected",
    "no-common-codec",
    "role-conflict",
    "channel-conflict",
    "one-way-audio",
    "one-way-video",
    "channel-without-media",
    "media-stopped",
    "codec-not-offered",
    "size-exceeded",
    "no-key-picture",
    "relay",
    "bearer-loss",
    "bit-errors",
    "fast-update-ignored",
    "fast-update-storm",
    "sdu-size-exceeded",
    "level-exceeded",
    "frame-rate-exceeded",
    "bit-rate-exceeded",
    "slow-setup",
    "repeated-command",
    "message-not-understood",
    "unreadable-message",
    "media-before-channel",
    "media-before-entry",
    "temporal-reference-jump",
    "lip-sync",
    "bearer-slip",
    "bearer-jitter",
    "clock-drift",
    "bearer-pause",
    "no-hang-up",
    "rtp-restart",
    "foreign-video",
    "one-way-media",
    "call-held",
    "partial-capture",
    "capture-loss",
    "capture-clock",
)


@dataclass(frozen=True, slots=True)
class Finding:
    kind: str
    severity: Severity
    stream: str
    """The direction that the side at fault sends."""
    at_s: float
    packet: int | None
    """As Wireshark counts; None where there is no capture."""
    text: str
    fault_of: Party | None = None
    """None in results that were stored before findings said so."""

    @property
    def place(self) -> str:
        return f"{self.stream} at {self.at_s:.2f} s" + (
            "" if self.packet is None else f", packet {self.packet}"
        )


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(
        findings, key=lambda each: (SEVERITIES.index(each.severity), KINDS.index(each.kind), each.at_s)
    )


def count_at_least(findings: Iterable[Finding], severity: Severity) -> int:
    return sum(SEVERITIES.index(each.severity) <= SEVERITIES.index(severity) for each in findings)
