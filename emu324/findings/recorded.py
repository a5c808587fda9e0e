"""Checks a recorded call: each of its legs, its signalling, and the recording itself."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from channel.blocks import DIRECTIONS
from channel.traces.trace import TraceCall, TraceStream
from emu324.findings.blame import fault_of
from emu324.findings.call import CallCheck, folded
from emu324.findings.evidence.side import Side
from emu324.findings.hang_up import how_it_ended
from emu324.findings.rules import CALL_RULES
from emu324.findings.rules.verdicts import Circumstances, Verdict
from emu324.stored.finding import Finding
from emu324.stored.summary import StreamSummary

HOLD_MARGIN_S = 0.5
"""Media stop and start about when the signalling says so."""


class RecordedCheck:
    def __init__(self, call: TraceCall, streams: Sequence[TraceStream], bitrate: int) -> None:
        """`streams` are those of the call that will be heard."""
        self._call = call
        self._legs: list[tuple[list[TraceStream], CallCheck]] = []
        self.sides: dict[TraceStream, Side] = {}
        for _, of_leg in groupby(streams, key=lambda stream: stream.leg):
            leg = list(of_leg)
            check = CallCheck([stream.name for stream in leg], bitrate=bitrate)
            self._legs.append((leg, check))
            self.sides |= zip(leg, check.sides, strict=True)
            for stream in leg:
                self._note_lapses(stream, max(each.start_s for each in leg))

    def _note_lapses(self, stream: TraceStream, both_run_s: float) -> None:
        lapses = self.sides[stream].lapses
        for oddity in stream.oddities:
            if oddity.kind in ("step", "pause"):
                lapses.add("clock" if oddity.kind == "step" else "hold", oddity.from_s, oddity.to_s)
        for dialog in self._call.dialogs:
            for start, end in dialog.holds():
                lapses.add(
                    "hold", start.time_s - HOLD_MARGIN_S, end.time_s + HOLD_MARGIN_S if end else math.inf
                )
            # Early media wait for a caller that sends nothing until it is answered.
            answer = dialog.first("answer")
            if answer and (ringing_s := min(answer.time_s, both_run_s)) > stream.start_s + 2 * HOLD_MARGIN_S:
                lapses.add("hold", stream.start_s, ringing_s)

    def findings(self, received: Sequence[StreamSummary] = (), *, is_whole: bool = True) -> list[Finding]:
        """Once the sides have been flushed. A replay that was stopped is not whole."""
        verdicts, dialogs = [], self._call.dialogs
        is_cut_by_proxy = any(each.is_proxys(signal) for each in dialogs if (signal := each.first("release")))
        for leg, check in self._legs:
            first = leg[0]
            circumstances = Circumstances(
                released=first.released and is_whole and not is_cut_by_proxy,
                timed=all(stream.timed for stream in leg),
                numbered=first.flow is None or first.flow.carriage != "IAX2",
                unreadable_peer=first.unreadable_peer,
                received=received,
                signalled_s={stream.name: self._signalled_s(stream) for stream in leg},
            )
            verdicts += check.verdicts(circumstances)
        if self._legs[1:]:
            verdicts = list(self._once_each(verdicts))
        unheard = {stream.name for stream in self._call.streams if stream not in self.sides}
        sides = list(self.sides.values())
        if is_whole:
            verdicts += [
                each for rule in CALL_RULES for each in rule(self._call, sides) if each.stream not in unheard
            ]
        return folded(verdicts)

    def _signalled_s(self, stream: TraceStream) -> float:
        sender = stream.flow and (stream.from_a, stream.flow.ends[0].host)
        signals = (signal for dialog in self._call.dialogs for signal in dialog.signals)
        return max(
            (each.time_s for each in signals if (each.from_a, each.source.host) == sender), default=0.0
        )

    def _at_their_senders(self) -> list[TraceStream]:
        """Each direction where it is nearest to its sender."""
        there, back = ([each for each in self.sides if each.direction == name] for name in DIRECTIONS)
        return there[:1] + back[-1:]

    def _once_each(self, verdicts: list[Verdict]) -> Iterator[Verdict]:
        """A terminal is judged before any relay has had its octets. Later legs add the line's new faults."""
        nearest = {stream.name for stream in self._at_their_senders()}
        heard = {stream.name for stream in self.sides}
        said: dict[tuple[str, bool], str] = {}
        for verdict in sorted(verdicts, key=lambda each: each.stream not in nearest):
            is_second_hand = verdict.stream in heard - nearest and fault_of(verdict.kind) in (
                "terminal",
                "ours",
            )
            about = verdict.kind, verdict.stream.endswith(DIRECTIONS[0])
            if not is_second_hand and said.setdefault(about, verdict.stream) == verdict.stream:
                yield verdict

    def ending(self) -> tuple[str | None, str | None]:
        return how_it_ended(self._call, [self.sides[stream] for stream in self._at_their_senders()])
