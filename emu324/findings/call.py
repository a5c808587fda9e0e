"""Checks one call: hears its directions, and then holds them to the rules."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from channel.blocks import DIRECTIONS, Arrival, Block
from emu324.findings.blame import fault_of
from emu324.findings.evidence.side import Side
from emu324.findings.rules import RULES
from emu324.findings.rules.verdicts import Circumstances, Verdict
from emu324.stored.finding import SEVERITIES, Finding, worst_first


class CallCheck:
    def __init__(self, streams: Sequence[str] = DIRECTIONS, *, bitrate: int) -> None:
        """One stream, or the two directions of a call."""
        self.sides = [Side(stream, bitrate) for stream in streams]
        if len(self.sides) == 2:
            self.sides[0].face(self.sides[1])

    def hear(self, arrivals: Sequence[Iterable[Arrival]], now_s: float, packets: int | None = None) -> None:
        """Takes each direction's. `packets` is how many a capture holds that is about to get these blocks."""
        for side, arrived in zip(self.sides, arrivals, strict=True):
            for arrival in arrived:
                if packets is None:
                    side.receive(arrival, now_s)
                else:
                    side.receive(arrival, now_s, packets + 1)
                    packets += isinstance(arrival, Block)

    def flush(self, now_s: float) -> None:
        for side in self.sides:
            side.flush(now_s)

    def findings(self, circumstances: Circumstances) -> list[Finding]:
        """Once the sides have been flushed."""
        return folded(self.verdicts(circumstances))

    def verdicts(self, circumstances: Circumstances) -> list[Verdict]:
        return [verdict for rule in RULES for verdict in rule(self.sides, circumstances)]


def folded(verdicts: Iterable[Verdict]) -> list[Finding]:
    """One finding for each kind and stream."""
    in_order = sorted(
        verdicts, key=lambda each: (each.kind, each.stream, SEVERITIES.index(each.severity), each.moment.at_s)
    )
    return worst_first(
        _folded(list(alike)) for _, alike in groupby(in_order, key=lambda each: (each.kind, each.stream))
    )


def _folded(alike: list[Verdict]) -> Finding:
    kind, severity, stream, moment, text = alike[0]
    more = f" ({len(alike) - 1} more like it)" if alike[1:] else ""
    return Finding(
        kind, severity, stream, round(moment.at_s, 3), moment.packet, f"{text}{more}.", fault_of(kind)
    )
