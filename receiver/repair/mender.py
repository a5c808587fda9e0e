"""Repairs a picture's damaged SDUs, in the order of reading, within a budget of steps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, pairwise

from receiver.open_picture import OpenPicture
from receiver.pictures import SduRepaired
from receiver.pieces import Assembly, Piece
from receiver.reassembly.headers import HeaderReader
from receiver.repair.channel_model import ChannelModel
from receiver.repair.known_bits import KnownBits, restore_marker
from receiver.repair.likelihood import SymbolModel
from receiver.repair.order import outside_in
from receiver.repair.ranking import Candidate, choose, doubts, rivals
from receiver.repair.rig import TrialRig
from receiver.repair.solver import SduSolver, Task, residual_syndrome

PICTURE_STEPS = 1_400_000
"""A step is one bit parsed, about 5 ns, so this keeps a picture's repair within a quarter of 33 ms."""
SDU_STEPS = 400_000
MAX_FLIPS = 6
OPENING_PIECES = 2
"""The picture header is in the first SDU, or in the second after one of configuration."""
CONFIDENT = 0.3
"""A repair of several bits that is less likely than this is used, but not counted or trusted."""
SURELY_SCATTERED = 0.1
"""No repair is trusted while the chance of bursts is above this."""


@dataclass(slots=True)
class _Repair:
    """A choice that the next SDU may yet overturn."""

    index: int
    piece: Piece
    received: bytes
    candidates: list[Candidate]
    best: Candidate

    def apply(self, chance: float, channel: ChannelModel) -> None:
        piece, best = self.piece, self.best
        piece.data = best.applied_to(self.received)
        piece.flips, piece.repair_chance, piece.doubts = (
            len(best.flips),
            chance,
            doubts(self.candidates, best),
        )
        piece.repaired = best.is_single or (best.syndrome == 0 and chance >= CONFIDENT)
        piece.intact = piece.repaired and channel.burstiness < SURELY_SCATTERED


class SduMender:
    def __init__(self, model: SymbolModel, channel: ChannelModel, without: frozenset[str]) -> None:
        self._restores, self._searches = "framing" not in without, "repair" not in without
        self._model, self._channel, self._pixel_tests = model, channel, "pixel-tests" not in without
        self._known = KnownBits()
        self._two_way = False
        self._use(TrialRig(model))

    def _use(self, rig: TrialRig) -> None:
        self._rig, self._solver = rig, SduSolver(rig, self._channel, pixel_tests=self._pixel_tests)

    def learn(self, picture: OpenPicture) -> None:
        self._rig.learn(picture)
        self._known.learn(picture)
        self._channel.note_sdus([span.piece.sdu for span in picture.spans])

    def mend(
        self, assembly: Assembly, picture: OpenPicture, headers: HeaderReader, expected_ticks: int
    ) -> list[SduRepaired]:
        """Rewrites the assembly's damaged pieces, and leaves `picture` loaded with the result."""
        pieces = assembly.pieces
        damaged = [index for index, piece in enumerate(pieces) if not piece.intact]
        if damaged and damaged[0] < OPENING_PIECES and self._restores:
            received = assembly.data
            self._known.restore_opening(pieces, picture)
            if assembly.data != received:
                picture.load(assembly)
        chosen, earlier, unreadable = None, None, set(damaged)
        order: Iterable[int] = damaged
        if picture.decoder.reads_both_ways and (chosen := headers.choose(picture, expected_ticks)):
            self._read_both_ways()
            order = outside_in(picture, chosen.header, damaged)
        last_step = self._rig.trial.steps + PICTURE_STEPS
        for done, (previous, index) in enumerate(pairwise(chain([-1], order))):
            steps_left = last_step - self._rig.trial.steps
            if chosen is None or (not chosen.intact and 0 <= previous < OPENING_PIECES):
                chosen = headers.choose(picture, expected_ticks)
            if chosen is None or steps_left < -PICTURE_STEPS // 4:
                break
            picture.decoder.begin_picture(chosen.header)
            if self._restores and restore_marker(picture, index):
                picture.load(assembly)
            if not self._searches or (self._channel.is_bursty and _is_amid_noise(pieces[index])):
                continue
            # Most SDUs need far less than their share, so an early one may take twice its own.
            steps = max(0, min(SDU_STEPS, 2 * steps_left // (len(damaged) - done + 1)))
            earlier = earlier if abs(previous - index) == 1 else None
            task = Task(picture, chosen, index, frozenset(unreadable))
            earlier = self._repair(assembly, task, steps, earlier)
            if earlier is not None:
                unreadable.remove(index)
            picture.load(assembly)
        return [SduRepaired(p.sdu.sequence, p.sdu.payload, p.data) for p in pieces if p.repaired and p.sdu]

    def _read_both_ways(self) -> None:
        if not self._two_way:
            from receiver.repair.two_way_rig import TwoWayRig

            self._two_way = True
            self._use(TwoWayRig(self._model))

    def _repair(self, assembly: Assembly, task: Task, steps: int, earlier: _Repair | None) -> _Repair | None:
        """None if the piece still does not parse. `earlier` is the repair of the piece read just before."""
        piece = assembly.pieces[task.index]
        most_flips = MAX_FLIPS
        if self._channel.is_bursty and piece.sdu is not None:
            # Among bursts a deep search finds only coincidences, and the more so the shorter the CRC.
            most_flips = piece.sdu.layer.crc_octets
        candidates = self._solver.solve(task, most_flips, steps)
        if candidates is None:
            # With no macroblocks to try, only the bits already put right can have mended it.
            piece.repaired = piece.sdu is not None and residual_syndrome(piece, piece.sdu) == 0
            return None
        if earlier is not None and self._rig.continues_earlier_piece:
            if not any(candidate.is_single for candidate in candidates):
                candidates = self._reconsider(assembly, task, earlier, candidates)
            if not candidates:
                earlier.piece.intact = earlier.piece.repaired = False
                task.picture.load(assembly)
                candidates = self._solver.solve(
                    replace(task, unreadable=task.unreadable | {earlier.index}), most_flips, steps // 2
                )
        best, chance = choose(candidates) if candidates else (None, 0.0)
        self._channel.note_search(8 * len(piece.data), single=best is not None and best.is_single)
        if best is None or candidates is None:
            return None
        repair = _Repair(task.index, piece, piece.data, candidates, best)
        repair.apply(chance, self._channel)
        return repair

    def _reconsider(
        self, assembly: Assembly, task: Task, earlier: _Repair, candidates: list[Candidate]
    ) -> list[Candidate]:
        """Tries the earlier piece's runners-up: it may have left this one out of step."""
        first_choice = earlier.best
        to_beat = first_choice.cost + min((candidate.prior for candidate in candidates), default=float("inf"))
        for rival in rivals(earlier.candidates, first_choice):
            earlier.piece.data = rival.applied_to(earlier.received)
            task.picture.load(assembly)
            singles = [c for c in self._solver.solve(task, 1, 1) or () if c.is_single]
            if singles and rival.cost + singles[0].prior < to_beat:
                earlier.best = rival
                earlier.apply(1.0, self._channel)
                return singles
        earlier.piece.data = first_choice.applied_to(earlier.received)
        task.picture.load(assembly)
        return candidates


def _is_amid_noise(piece: Piece) -> bool:
    """A burst that hit the few bits of framing or audio beside an SDU has left too many in it to find."""
    framing_damaged = piece.sdu is not None and piece.sdu.framing_damaged
    return framing_damaged or piece.audio_before_ok is False
