"""Lists and ranks the repairs of one damaged SDU."""

from dataclasses import dataclass
from operator import attrgetter

from h223.crc import bit_syndromes, syndrome
from h223.sdu import SduReceived
from receiver.fitted import ranking_weights
from receiver.open_picture import OpenPicture, Span
from receiver.pieces import Piece
from receiver.reassembly.headers import ChosenHeader
from receiver.repair.channel_model import ChannelModel
from receiver.repair.examiner import Examiner
from receiver.repair.ranking import Candidate, unexplained_cost
from receiver.repair.rig import TrialRig
from receiver.repair.search import PatternSearch

MAX_LISTED = 40
MAX_EXAMINED = 24
"""The pixel tests cost as much as thirty parses, so only the likeliest candidates get them."""
HOPELESS_COST = 24.0
"""Bits of likelihood behind the best that no pixel test makes up."""
HOPELESS_RATE = 5e-3
HOPELESS_ERRORS = 8
"""The errors per bit, and per SDU, beyond which no search can succeed."""
MAX_SDU_OCTETS = 4096
_COST = attrgetter("cost")


@dataclass(frozen=True, slots=True)
class Task:
    picture: OpenPicture
    chosen: ChosenHeader
    index: int
    """Of the SDU's span in the picture."""
    unreadable: frozenset[int]
    """The spans that are still to be repaired, or could not be: no parse can be followed through them."""

    @property
    def kind(self) -> str:
        """Which set of ranking weights applies."""
        if not self.chosen.header.intra:
            return "inter"
        return "intra" if self.picture.has_reference else "first"


def residual_syndrome(piece: Piece, sdu: SduReceived) -> int:
    """The SDU's syndrome with the piece as it now stands for its payload; never 0 without a CRC."""
    layer = sdu.layer
    if not layer.crc_octets or len(sdu.pdu) <= layer.overhead_octets:
        return 1
    header = int.from_bytes(sdu.pdu[: layer.header_octets]) ^ piece.header_errors
    return syndrome(layer, header.to_bytes(layer.header_octets) + piece.data + sdu.pdu[-layer.crc_octets :])


class SduSolver:
    def __init__(self, rig: TrialRig, channel: ChannelModel, *, pixel_tests: bool) -> None:
        self._rig, self._channel, self._pixel_tests = rig, channel, pixel_tests
        self._examiner = Examiner(rig.trial)
        self._search = PatternSearch(rig.trial)

    def solve(self, task: Task, most_flips: int, steps: int) -> list[Candidate] | None:
        """The likeliest candidates that parse, or None if the SDU cannot be searched at all."""
        span = task.picture.spans[task.index]
        sdu, octets = span.piece.sdu, len(span.piece.data)
        if sdu is None or not sdu.layer.crc_octets or not 0 < octets <= MAX_SDU_OCTETS:
            return None
        if self._channel.event_rate > min(HOPELESS_RATE, HOPELESS_ERRORS / (8 * octets)):
            return None
        if not self._rig.aim(
            task.picture,
            task.chosen.header,
            task.index,
            header_in_doubt=not task.chosen.intact,
            unreadable=task.unreadable,
        ):
            return None
        return self.examine(self._list(span, sdu, most_flips, steps), task)

    def _list(self, span: Span, sdu: SduReceived, most_flips: int, steps: int) -> list[Candidate]:
        layer, piece = sdu.layer, span.piece
        payload_bits, flip_cost = 8 * len(piece.data), self._channel.flip_cost
        syndromes = bit_syndromes(layer, len(piece.data) + layer.overhead_octets)[8 * layer.header_octets :]
        self._search.prepare(span.start_bit, payload_bits, syndromes)
        found = self._search.run(
            residual_syndrome(piece, sdu),
            flip_cost,
            self._channel.burst_cost,
            most_flips,
            steps,
            MAX_LISTED,
        )
        # One pattern can be reached in several orders; the first listed is the likeliest.
        candidates = list({frozenset(fields[0]): Candidate(*fields) for fields in reversed(found)}.values())
        for candidate in candidates:
            if candidate.syndrome:
                candidate.prior += unexplained_cost(
                    candidate.syndrome, 8 * layer.crc_octets, payload_bits, flip_cost
                )
        return candidates

    def examine(self, candidates: list[Candidate], task: Task) -> list[Candidate]:
        """Keeps the candidates worth the pixel tests, and gives them their measures and costs."""
        weights, span = ranking_weights(task.kind), task.picture.spans[task.index]
        for candidate in candidates:
            candidate.weigh(weights)
        candidates.sort(key=_COST)
        likely = [c for c in candidates[:MAX_EXAMINED] if c.cost <= candidates[0].cost + HOPELESS_COST]
        if len(likely) > 1 and self._pixel_tests:
            payload_bits = span.end_bit - span.start_bit
            start_bit = span.start_bit
            flips = [[start_bit + flip for flip in c.flips if flip < payload_bits] for c in likely]
            measures = self._examiner.examine(task.picture, flips, min([c.end_mb for c in likely]))
            for candidate, own in zip(likely, measures, strict=True):
                candidate.measures = own
                candidate.weigh(weights)
        return likely
