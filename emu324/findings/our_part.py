"""Keeps a call's findings and its failure from blaming the peer for what we did, on purpose or by lagging."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from channel.line import ChannelCounts
from emu324.stored.finding import Finding, worst_first
from emu324.stored.summary import Summary

NOTABLE_LAG_MS = 100.0
"""Beyond what a jitter buffer hides, so the peer's receiver and our own times may have suffered."""
RUINOUS_LAG_MS = 1000.0
"""Enough to overflow a socket, or to make a peer give up."""

_OF_THE_LINE = frozenset(
    {"bearer-loss", "bit-errors", "bearer-slip", "bearer-jitter", "bearer-pause", "clock-drift"}
)
"""What a channel does, and so does a sender that lags."""
_OF_A_BAD_LINE = frozenset(
    {
        *("level-conflict", "setup-stalled", "slow-setup", "unanswered-command", "repeated-command"),
        *("fast-update-storm", "no-hang-up"),
        # A gateway or an echo can only pass on what reached it.
        *("one-way-audio", "one-way-video", "channel-without-media", "media-stopped", "no-key-picture"),
        *("temporal-reference-jump", "lip-sync"),
    }
)
"""What a sound peer may do when our octets reach it damaged or late, or its own do not reach us."""
_OF_OUR_LAG = _OF_THE_LINE | _OF_A_BAD_LINE | {"fast-update-ignored"}


@dataclass(frozen=True, slots=True)
class OurPart:
    """What we did to a call."""

    sent: str
    """The stream that we sent."""
    added: Mapping[str, ChannelCounts]
    """Empty unless we applied a channel."""
    delays: bool = False
    lag_ms: float = 0.0
    is_canned: bool = False
    proven: Collection[str] = ()
    """The kinds that, in this call, the wire shows to be none of our channel's doing."""

    @classmethod
    def of(cls, summary: Summary, sent: str, *, delays: bool = False, is_canned: bool = False) -> "OurPart":
        return cls(sent, summary.added, delays, summary.max_lag_ms or 0.0, is_canned)

    @property
    def has_added_errors(self) -> bool:
        return bool(errors_in_words(self.added.values()))

    def fair_findings(self, findings: Iterable[Finding]) -> list[Finding]:
        """What we did on purpose is left out. What may have followed from it is a note, which says so."""
        return worst_first(self._excused(each) for each in findings if not self._is_intended(each))

    def as_seen_beyond(self, findings: Iterable[Finding]) -> list[Finding]:
        """Of a far end's findings, those on what a device passed on from us, which has our errors in it."""
        passed_on = (each for each in findings if each.stream == self.sent)
        if not self.has_added_errors and not self.delays:
            return list(passed_on)
        return worst_first(self._excused(each) for each in passed_on if each.kind not in _OF_THE_LINE)

    def fair_failure(self, failure: str) -> str:
        """For a failure that a bad line could cause."""
        if self.lag_ms >= RUINOUS_LAG_MS:
            return f"{failure}; we were up to {self.lag_ms / 1000:.1f} s behind real time, which may be why"
        if self.has_added_errors and not self.proven:
            return f"{failure}; we had {errors_in_words(self.added.values())} on purpose"
        return failure

    def notes(self) -> list[str]:
        if self.lag_ms < NOTABLE_LAG_MS:
            return []
        return [
            f"we fell up to {self.lag_ms:.0f} ms behind real time, which may have harmed the call's figures"
        ]

    def _is_intended(self, finding: Finding) -> bool:
        if finding.stream != self.sent:
            return False
        # How our terminal copes with our own errors says nothing of the peer, and our lag has its own figure.
        if finding.kind != "setup-stalled" and self._excused(finding) is not finding:
            return True
        return finding.kind in _OF_THE_LINE or (self.is_canned and finding.kind == "fast-update-ignored")

    def _excused(self, finding: Finding) -> Finding:
        kind, is_ours = finding.kind, finding.stream == self.sent
        is_provoked = kind in _OF_A_BAD_LINE or (is_ours and kind == "fast-update-ignored")
        if is_provoked and self.has_added_errors and kind not in self.proven:
            excuse = "The errors that we added"
        elif self.delays and (kind == "slow-setup" or (is_ours and kind == "repeated-command")):
            excuse = "The delay that we added"
        elif self.lag_ms >= RUINOUS_LAG_MS and kind in _OF_OUR_LAG:
            excuse = "Our own lag"
        else:
            return finding
        return replace(
            finding, severity="note", fault_of="ours", text=f"{finding.text} {excuse} may be the cause."
        )


def errors_in_words(lines: Collection[ChannelCounts]) -> str:
    """What we did to them, such as "dropped 3.0% of the blocks"; nothing if they stayed whole."""
    blocks, bits = max(1, sum(each.blocks for each in lines)), max(1, sum(each.bits for each in lines))
    shares = {
        "dropped {:.1%} of the blocks": sum(each.blocks_lost for each in lines) / blocks,
        "flipped {:.1e} of the bits": sum(each.bits_flipped for each in lines) / bits,
        "held back {:.1%} of the blocks": sum(each.blocks_reordered for each in lines) / blocks,
        "slipped an octet in {:.1%} of the blocks": sum(each.octets_slipped for each in lines) / blocks,
    }
    return " and ".join(words.format(share) for words, share in shares.items() if share)
