"""The doubtful macroblocks of a picture, in runs as they were read, and what is known of their bits."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from struct import Struct

from codec.decoder import Fault, Status
from receiver.detection.backward import backward_run, first_part_parsed, run_broke
from receiver.open_picture import OpenPicture, Segment, Span
from receiver.pictures import Verdict
from receiver.pieces import Piece
from receiver.repair.channel_model import ChannelModel

STANDS_OUT = 4.0
"""In coding noise. What a CRC or a trusted repair vouches for is looked at only if it changed this much."""
_OF_MACROBLOCK = Struct("6f")
_SUSPECT, _DECODED = int(Verdict.SUSPECT), int(Status.DECODED)


@dataclass(slots=True)
class Run:
    segment: Segment | None
    """None if it was picked up."""
    macroblocks: list[int]
    start_bit: int
    """Where the doubt begins, in the direction of reading."""
    end_bit: int
    """Where the reading ended."""
    faulted: bool = False
    shifted: bool = False
    """The segment parsed on after an error, so its macroblocks may be right but misplaced."""
    backward: bool = False


def find_runs(picture: OpenPicture, changes: Sequence[float]) -> Iterator[Run]:
    """Errors come together, so an SDU amid damage is doubted even if it passed its CRC."""
    if (verdicts := picture.verdict_array()) is None:
        return
    macroblocks = picture.decoder.macroblocks
    table = {name: macroblocks[name].tolist() for name in ("status", "first_bit", "end_bit", "backward")}
    spans, segments = picture.spans, picture.segments
    span_starts, segment_starts = [s.start_bit for s in spans], [s.start_bit for s in segments]
    shady: dict[int, bool] = {}
    members: dict[tuple[int, bool], list[int]] = {}
    judged = verdicts.tobytes()
    for mb in [mb for mb, change in enumerate(changes) if change >= STANDS_OUT or judged[mb] == _SUSPECT]:
        if table["status"][mb] != _DECODED:
            continue
        if not judged[mb]:
            index = bisect_right(span_starts, table["end_bit"][mb] - 1) - 1
            if index not in shady:
                shady[index] = _is_shady(spans, index % len(spans))
            if not shady[index]:
                continue
        place = bisect_right(segment_starts, table["first_bit"][mb]) - 1, bool(table["backward"][mb])
        members.setdefault(place, []).append(mb)
    for (index, backward), run in members.items():
        yield (_backward_run if backward else _forward_run)(picture, segments[index], run)


def _is_shady(spans: Sequence[Span], index: int) -> bool:
    sdu = spans[index].piece.sdu
    if sdu is None:
        return False
    beside = [span.piece for span in spans[max(index - 1, 0) : index + 2]]
    signs = (
        [piece.intact for piece in beside].count(False) + sdu.framing_damaged + (sdu.audio_before_ok is False)
    )
    return signs >= 2


def _forward_run(picture: OpenPicture, segment: Segment, macroblocks: list[int]) -> Run:
    faulted = segment.fault not in (Fault.NO_FAULT, Fault.TRUNCATED) and not first_part_parsed(
        picture, segment
    )
    miscounted = segment.fault == Fault.BAD_MACROBLOCK_COUNT or segment.fault_bit >= segment.end_bit
    start_bit = max(segment.damage_start_bit, segment.start_bit)
    return Run(segment, macroblocks, start_bit, segment.fault_bit, faulted, faulted and miscounted)


def _backward_run(picture: OpenPicture, segment: Segment, macroblocks: list[int]) -> Run:
    """As a forward one, in a mirror. A fault is taken to lie where the run ends."""
    first_bits = picture.decoder.macroblocks["first_bit"].tolist()
    macroblocks.sort(key=first_bits.__getitem__, reverse=True)
    whole = backward_run(picture, segment) or macroblocks
    faulted = run_broke(picture, segment, whole)
    miscounted = faulted and segment.fault == Fault.BAD_MACROBLOCK_COUNT
    start_bit = segment.damage_end_bit if segment.damage_end_bit >= 0 else segment.end_bit
    return Run(segment, macroblocks, start_bit, first_bits[whole[-1]], faulted, miscounted, backward=True)


class Circumstances:
    """What the fitted networks are told besides the pixels. They depend on the order."""

    def __init__(self, picture: OpenPicture, channel: ChannelModel) -> None:
        self._picture, decoder, spans = picture, picture.decoder, picture.spans
        self._pieces = [span.piece for span in spans]
        self._starts = [*[span.start_bit for span in spans], spans[-1].end_bit]
        self._of_picture = (
            decoder.header.intra,
            not picture.has_reference,
            channel.burstiness,
            (math.log10(channel.event_rate) + 4) / 2,
            [piece.intact for piece in self._pieces].count(False) / len(spans),
            decoder.resumable,
            decoder.headers_in_every_segment,
            # Among intra pictures this tells H.263, whose DC values are not predicted, from the rest.
            bool(picture.units),
        )
        self._of_pieces: dict[int, bytes] = {}

    def of(self, run: Run) -> bytes:
        """A row of float32s for each macroblock."""
        picture, segment = self._picture, run.segment
        rows: list[bytes] = []
        is_cut = segment is not None and segment.cut
        shared = _packed(*self._of_picture, run.faulted, run.shifted, run.backward, segment is None, is_cut)
        table = picture.decoder.macroblocks
        first_bits, end_bits = table["texture_bit"].tolist(), table["end_bit"].tolist()
        starts, pieces, reasons, risk_before = self._starts, self._pieces, picture.reasons, 0.0
        for mb in run.macroblocks:
            first_bit, end_bit = first_bits[mb], end_bits[mb]
            index = bisect_right(starts, end_bit - 1, 1, len(pieces)) - 1
            if first_bit < starts[index] and index and pieces[index].intact and not pieces[index].repaired:
                index -= 1
            start_bit, risk = starts[index], 0.0
            for bit, chance in pieces[index].doubts:
                if first_bit <= start_bit + bit < end_bit:
                    risk += chance
            read_bit = first_bit if run.backward else end_bit
            share = (read_bit - start_bit) / (starts[index + 1] - start_bit or 1)
            own = _OF_MACROBLOCK.pack(
                _scale(run.end_bit - read_bit),
                _scale(read_bit - run.start_bit),
                share if share < 1.0 else 1.0,
                risk if risk < 1.0 else 1.0,
                risk_before if risk_before < 1.0 else 1.0,
                mb in reasons,
            )
            rows += (shared, self._of_pieces.get(index) or self._describe_piece(index), own)
            risk_before += risk
        return b"".join(rows)

    def _describe_piece(self, index: int) -> bytes:
        """Broken framing and audio say whether a bad radio frame covered the SDU's start, its end or both."""
        spans = self._picture.spans
        piece, sdu = spans[index].piece, spans[index].piece.sdu
        before = spans[index - 1].piece if index else None
        after = spans[index + 1].piece if index + 1 < len(spans) else None
        self._of_pieces[index] = facts = _packed(
            sdu is not None and sdu.crc_ok,
            sdu is None,
            piece.after_gap,
            piece.repaired,
            piece.intact,
            piece.repair_chance,
            min(piece.flips, 6) / 3,
            piece.header_errors != 0,
            sdu is not None and sdu.framing_damaged,
            _sign(piece.audio_before_ok),
            _soundness(before),
            _soundness(after),
            after is not None and after.after_gap,
            after is not None and after.sdu is not None and after.sdu.framing_damaged,
            0 if after is None else _sign(after.audio_before_ok),
        )
        return facts


def _packed(*values: float) -> bytes:
    return array("f", values).tobytes()


def _sign(ok: bool | None) -> int:
    return 0 if ok is None else 1 if ok else -1


def _soundness(piece: Piece | None) -> float:
    return 0 if piece is None else 0.5 if piece.repaired else _sign(piece.intact)


@lru_cache(maxsize=4096)
def _scale(bits: int) -> float:
    return math.log2(1 + abs(bits) / 16) / 3
