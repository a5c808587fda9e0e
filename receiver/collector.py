"""Decides when a coded picture has waited long enough, and hands it on to be decoded.

A picture is in one of two states. It is *pending* in the assembler until the next one begins or the line
falls silent. Then, if it is damaged and the next may carry data about it, it is *waiting* for that one.
Each picture that is yielded must be decoded before the next is asked for, which is judged in its light.
"""

import math
from collections.abc import Iterator, Sequence

from h223.sdu import SduReceived
from receiver.pieces import Assembly
from receiver.pipeline import Pipeline
from receiver.reassembly.assembler import Assembler
from receiver.reassembly.reordering import RELEASE_MARGIN_S
from receiver.reassembly.sequence import SequenceTracker

PROBE_AFTER_S = 0.05
"""After this much silence, look whether the pending picture is complete."""
STALLED_AFTER_S = 0.3
"""An incomplete picture is given up at its deadline only if the line has also been silent this long."""
ABANDON_AFTER_S = 2.0
CONFIG_PIECES = 8
"""Sequence headers are spread over no more SDUs than this."""

Ready = tuple[Assembly, Assembly | None]
"""A picture, and the next if it has waited for that."""


class Collector:
    def __init__(self, pipeline: Pipeline) -> None:
        self.looks_ahead = False
        self.due_s = math.inf
        """Before this, `advance` has nothing to do."""
        self._pipeline, self._decoder = pipeline, pipeline.decoder
        self._sequence = SequenceTracker(pipeline.counts)
        self._assembler = Assembler(pipeline.decoder, pipeline.counts, pipeline.configure)
        self._last_arrival_s = self._waiting_until_s = 0.0
        self._give_up_s: float | None = None
        self._waiting: Assembly | None = None

    def add(self, sdus: Sequence[SduReceived], now_s: float) -> Iterator[Ready]:
        self._last_arrival_s, self._give_up_s, assembler = now_s, None, self._assembler
        for sdu in sdus:
            for piece in self._sequence.pieces(sdu, now_s):
                if not self._decoder.width:
                    # The assembler cannot read macroblock addresses until some header has given the size.
                    self._pipeline.probe(Assembly([*assembler.pending.pieces[-CONFIG_PIECES:], piece]))
                for assembly in assembler.add(piece):
                    yield from self._part(assembly, now_s)
        self.due_s = now_s + PROBE_AFTER_S if self._waiting is None else now_s

    def advance(self, now_s: float) -> Iterator[Ready]:
        """A picture need not wait for the next one to be shown."""
        if now_s - self._last_arrival_s >= PROBE_AFTER_S and self._assembler.pending.pieces:
            if self._give_up_s is None:
                self._give_up_s = self._patience_s()
            if now_s >= self._give_up_s:
                yield from self._close(now_s)
        if now_s >= self._waiting_until_s:
            yield from self._release(None)

    def flush(self, now_s: float) -> Iterator[Ready]:
        yield from self._close(now_s)
        yield from self._release(None)

    def renumber(self, now_s: float) -> Iterator[Ready]:
        self._sequence = SequenceTracker(self._pipeline.counts)
        return self._close(now_s)

    def pending_due_s(self) -> float:
        """When the picture that is still arriving is due; infinite if there is none."""
        pending = self._assembler.pending
        return self._pipeline.due_s(pending) if pending.pieces else math.inf

    def _patience_s(self) -> float:
        """When to stop waiting for more of the pending picture."""
        complete, due_s = self._pipeline.probe(self._assembler.pending)
        if complete:
            return self._last_arrival_s
        stalled_s = max(due_s - RELEASE_MARGIN_S, self._last_arrival_s + STALLED_AFTER_S)
        return min(stalled_s, self._last_arrival_s + ABANDON_AFTER_S)

    def _close(self, now_s: float) -> Iterator[Ready]:
        for assembly in self._assembler.close():
            assembly.may_stop_short = assembly.intact
            yield from self._part(assembly, now_s)

    def _part(self, rest: Assembly | None, now_s: float) -> Iterator[Ready]:
        """A loss may have spliced several pictures into one."""
        while rest is not None:
            assembly, rest = self._pipeline.part(rest)
            if self._waiting is not None:
                yield from self._release(assembly)
            if self.looks_ahead and self._decoder.embedding and self._must_wait(assembly, now_s):
                self._waiting, self.due_s = assembly, now_s
            else:
                yield assembly, None

    def _must_wait(self, assembly: Assembly, now_s: float) -> bool:
        complete, due_s = self._pipeline.probe(assembly)
        self._waiting_until_s = min(due_s - RELEASE_MARGIN_S, now_s + ABANDON_AFTER_S)
        return not (complete and assembly.intact) and now_s < self._waiting_until_s

    def _release(self, following: Assembly | None) -> Iterator[Ready]:
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            yield waiting, following
