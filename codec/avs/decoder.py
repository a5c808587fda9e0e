# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""The AVS decoder: start codes, reference pictures, and what the receiver's concealment needs."""

import cython
from cython.cimports.codec.avs.bitstream import START_CODE, find_after_zeros
from cython.cimports.codec.avs.inter import predict_inter
from cython.cimports.codec.avs.loop_filter import filter_picture
from cython.cimports.codec.avs.records import (
    ABOVE,
    ABOVE_LEFT,
    ABOVE_RIGHT,
    B_PICTURE,
    I_PICTURE,
    LEFT,
    P_PICTURE,
    QUARTERS,
    WHOLE,
    Prediction,
    Unit,
    Vector,
    place_unit,
)
from cython.cimports.codec.avs.slices import decode_slice, record_motion
from cython.cimports.codec.avs.vectors import derive_skipped, start_prediction
from cython.cimports.codec.decoder import (
    BAD_HEADER,
    BAD_STUFFING,
    CONFIG,
    DECODED,
    INTRA,
    MISSING,
    NO_FAULT,
    OTHER,
    PICTURE,
    SEGMENT,
    SKIPPED,
    Macroblock,
    Marker,
)
from cython.cimports.libc.math import exp2
from cython.cimports.libc.string import memcpy

from codec.avs import headers

LAST_SLICE_CODE = cython.declare(cython.int, headers.LAST_SLICE_CODE)
WRAP = cython.declare(cython.int, headers.DISTANCE_WRAP)
MAX_HEADER_OCTETS = cython.declare(cython.int, headers.MAX_HEADER_OCTETS)
MARKER_KINDS = {headers.SEQUENCE_CODE: CONFIG, headers.INTRA_CODE: PICTURE, headers.INTER_CODE: PICTURE}
# Slices then state their own quantiser, as ours do, so this one only scales the receiver's tests.
FIRST_GUESS = headers.Tools(I_PICTURE, quant=36)
PICTURE_PREFIX = headers.START_CODE + b"\xb2", b"\xff\xff\xff\xfa"
"""The bits that the start codes of intra and inter pictures share."""


@cython.cclass
class AvsDecoder(Decoder):
    def __init__(self) -> None:
        self.reorders = True
        self.recent_tools = {}

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        markers: list = []
        end: cython.int = max(min(end_bit, bits.size_bits), 0) >> 3
        at: cython.int = find_after_zeros(bits.data, (max(start_bit, 0) + 7) >> 3, end, START_CODE)
        while at + 3 < end:
            code: cython.int = bits.data[at + 3]
            if code <= LAST_SLICE_CODE:
                markers.append(Marker(8 * at, SEGMENT, code * self.mb_width if code < self.mb_height else -1))
            else:
                markers.append(Marker(8 * at, MARKER_KINDS.get(code, OTHER)))
            at = find_after_zeros(bits.data, at + 3, end, START_CODE)
        return markers

    @cython.ccall
    @cython.exceptval(-1, check=False)
    def configure(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> cython.bint:
        sequence = headers.read_sequence(_header_octets(bits, start_bit, end_bit))
        if sequence is None:
            return False
        if sequence.width != self.width or sequence.height != self.height:
            self._resize(sequence.width, sequence.height)
        self.sequence = sequence
        return True

    @cython.cfunc
    def _resize(self, width: cython.int, height: cython.int) -> cython.void:
        self.current = Frame(width, height)
        self.newer, self.older = Frame(width, height), Frame(width, height)
        self.resize_table(width, height)
        self.header = None
        self.newer_kind = -1
        self.prediction_storage = bytearray(2 * self.mb_count * cython.sizeof(Prediction))
        picture: cython.pointer[Picture] = cython.address(self.picture)
        picture.mb_width, picture.mb_height = self.mb_width, self.mb_height
        picture.predictions = cython.cast(
            cython.pointer[Prediction], cython.cast(cython.p_char, self.prediction_storage)
        )
        picture.colocated = picture.predictions + self.mb_count
        picture.colocated_distances[0] = picture.colocated_distances[1] = 1
        self._aim(I_PICTURE, 0)

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        if self.sequence is None:
            return None
        return headers.read_picture(_header_octets(bits, start_bit, end_bit), self.sequence, start_bit)

    @cython.ccall
    def guess_header(self, intra: cython.bint, ticks: cython.int) -> PictureHeader:
        """A picture shown before the last reference is taken for a B picture."""
        if self.sequence is None:
            return None
        kind: cython.int = I_PICTURE if intra else B_PICTURE if self._is_before_newer(ticks) else P_PICTURE
        # Encoders use one reference straight after an intra picture, and two later on.
        tools = self.recent_tools.get((kind, self.newer_kind == I_PICTURE))
        if tools is None:
            tools = self.recent_tools.get(None, FIRST_GUESS).as_kind(kind)
        return headers.AvsHeader(self.sequence, tools, ticks)

    def picture_prefix(self) -> tuple[bytes, bytes]:
        return PICTURE_PREFIX

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        return headers.START_CODE + bytes([first_mb // max(self.mb_width, 1) & 0xFF]), b"\xff" * 4

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        tools = header.tools
        self.header = header
        self.clear_table()
        self._aim(tools.kind, header.ticks)
        self.picture.quant, self.picture.fixed_quant = tools.quant, tools.fixed_quant
        self.picture.skip_runs, self.picture.single_reference = tools.skip_runs, tools.single_reference

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_before_newer(self, ticks: cython.int) -> cython.bint:
        return self.newer_kind >= 0 and 0 < (self.newer_ticks - ticks) & (WRAP - 1) <= WRAP // 2

    @cython.cfunc
    @cython.exceptval(check=False)
    def _aim(self, kind: cython.int, ticks: cython.int) -> cython.void:
        """Points the picture at its references."""
        picture: cython.pointer[Picture] = cython.address(self.picture)
        picture.kind = kind
        picture.later_is_lost = kind == B_PICTURE and not self._is_before_newer(ticks)
        second: Frame = self.newer if kind == B_PICTURE else self.older
        if kind == B_PICTURE and not picture.later_is_lost:
            self.reference = self.older
            picture.distances[0] = _fields_between(self.older_ticks, ticks)
            picture.distances[1] = _fields_between(ticks, self.newer_ticks)
        else:
            self.reference = self.newer
            picture.distances[0] = _fields_between(self.newer_ticks, ticks)
            picture.distances[1] = _fields_between(
                self.newer_ticks if kind == B_PICTURE else self.older_ticks, ticks
            )
        for plane in range(3):
            picture.planes[plane], picture.strides[plane] = (
                self.current.planes[plane],
                self.current.strides[plane],
            )
            picture.references[0][plane] = self.reference.planes[plane]
            picture.references[1][plane] = second.planes[plane]

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        outcome[0] = Outcome(BAD_HEADER, attempt.start_bit, -1, -1, -1)
        bounded: Attempt = attempt[0]
        bounded.end_bit = min(attempt.end_bit, bits.size_bits)
        start: cython.int = attempt.start_bit >> 3
        end: cython.int = bounded.end_bit >> 3
        if self.header is None or start < 0 or attempt.start_bit & 7 or start + 4 > end:
            return
        if find_after_zeros(bits.data, start, start + 3, START_CODE) != start:
            return
        if bits.data[start + 3] <= LAST_SLICE_CODE:
            decode_slice(self, cython.address(self.picture), bits, bounded, outcome)
            return
        outcome.first_mb = outcome.next_mb = 0
        header: PictureHeader = self.read_header(bits, attempt.start_bit, bounded.end_bit)
        if header is not None:
            end = find_after_zeros(bits.data, start + 3, end, START_CODE)
            if bits.data[header.end_bit >> 3 : end].removeprefix(b"\x80").strip(b"\0"):
                outcome.fault, outcome.bit = BAD_STUFFING, header.end_bit
            else:
                outcome.fault, outcome.bit = NO_FAULT, 8 * end

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict(self, mb: cython.int) -> cython.void:
        unit = cython.declare(Unit)
        prediction = cython.declare(Prediction)
        unit.row, unit.column = mb // self.mb_width, mb % self.mb_width
        unit.prediction, unit.weighting = cython.address(prediction), cython.NULL
        _take_vectors(unit.prediction, self.table + mb)
        predict_inter(cython.address(self.picture), cython.address(unit))

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict_skipped(self, mb: cython.int) -> cython.void:
        unit = cython.declare(Unit)
        place_unit(cython.address(unit), cython.address(self.picture), mb, 0)
        for side in (LEFT, ABOVE, ABOVE_LEFT, ABOVE_RIGHT):
            if unit.neighbours & side:
                other: cython.int = mb - (0 if side == LEFT else self.mb_width)
                other += 1 if side == ABOVE_RIGHT else 0 if side == ABOVE else -1
                if self.table[other].status == MISSING:
                    unit.neighbours ^= side
                elif self.table[other].status != DECODED:
                    self._adopt_concealed(other)
        unit.skipped = True
        derive_skipped(cython.address(self.picture), cython.address(unit))
        predict_inter(cython.address(self.picture), cython.address(unit))
        record_motion(cython.address(self.picture), cython.address(unit), self.table + mb)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _adopt_concealed(self, mb: cython.int) -> cython.void:
        """Takes over what the receiver entered in the table, which cannot hold B_Skip's backward vectors."""
        entry: cython.pointer[Macroblock] = self.table + mb
        prediction: cython.pointer[Prediction] = self.picture.predictions + mb
        if entry.mode == INTRA:
            start_prediction(prediction, QUARTERS, True)
        elif entry.mode != SKIPPED or self.picture.kind != B_PICTURE:
            _take_vectors(prediction, entry)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _settle_concealed(self) -> cython.void:
        """Gives concealed macroblocks the quantiser before them and the slice of their row.

        Rows with nothing decoded form a slice of their own, so the filter keeps them off sound rows.
        """
        quant: cython.int = self.picture.quant
        for row in range(self.mb_height):
            first_mb: cython.int = row * self.mb_width
            slice_row: cython.int = -1
            for mb in range(first_mb, first_mb + self.mb_width):
                if self.table[mb].status == DECODED:
                    slice_row = self.picture.predictions[mb].slice_row
                    break
            for mb in range(first_mb, first_mb + self.mb_width):
                prediction: cython.pointer[Prediction] = self.picture.predictions + mb
                if self.table[mb].status == DECODED:
                    quant = prediction.quant
                else:
                    self._adopt_concealed(mb)
                    prediction.quant, prediction.slice_row = quant, slice_row

    @cython.ccall
    def finish_picture(self) -> object:
        if self.header is None:
            raise RuntimeError("no picture is open")
        self._settle_concealed()
        return self.complete_picture()

    @cython.cfunc
    def complete_picture(self) -> object:
        """`finish_picture` for the encoder, which fills the predictions and not the table."""
        tools = self.header.tools
        if tools.filtered:
            filter_picture(cython.address(self.picture), tools.alpha_offset, tools.beta_offset)
        pixels = self.current.to_array(0, 0, self.width, self.height)
        self.recent_tools[tools.kind, self.newer_kind == I_PICTURE] = self.recent_tools[None] = tools
        if self.picture.kind != B_PICTURE:
            self._keep_as_reference()
        return pixels

    @cython.cfunc
    def _keep_as_reference(self) -> cython.void:
        picture: cython.pointer[Picture] = cython.address(self.picture)
        self.current.extend_edges()
        if self.newer_kind < 0:
            # Where a stream is joined midway, pictures ask for a reference from before the first.
            self.newer.copy_from(self.current)
        self.current, self.newer, self.older = self.older, self.current, self.newer
        self.newer_ticks, self.older_ticks = self.header.ticks, self.newer_ticks
        self.newer_kind = picture.kind
        picture.predictions, picture.colocated = picture.colocated, picture.predictions
        picture.colocated_distances = picture.distances
        self._aim(picture.kind, self.newer_ticks)

    def remember(self) -> object:
        if self.sequence is None:
            return None
        frames = [Frame(self.width, self.height) for _ in range(3)]
        for twin, frame in zip(frames, (self.current, self.newer, self.older), strict=True):
            twin.copy_from(frame)
        size: cython.int = self.mb_count * cython.sizeof(Prediction)
        predictions: bytes = cython.cast(cython.p_char, self.picture.predictions)[:size]
        predictions += cython.cast(cython.p_char, self.picture.colocated)[:size]
        distances: list = self.picture.colocated_distances
        places = self.newer_ticks, self.older_ticks, self.newer_kind, distances
        return (self.width, self.height), frames, predictions, places, dict(self.recent_tools)

    def restore(self, memory: object) -> None:
        if self.sequence is None:
            return
        if memory is None or memory[0] != (self.width, self.height):
            self._resize(self.width, self.height)
            return
        predictions: bytes
        _, (self.current, self.newer, self.older), predictions, places, self.recent_tools = memory
        self.newer_ticks, self.older_ticks, self.newer_kind, distances = places
        self.picture.colocated_distances = distances
        size: cython.int = len(predictions) // 2
        memcpy(self.picture.predictions, cython.cast(cython.p_char, predictions), size)
        memcpy(self.picture.colocated, cython.cast(cython.p_char, predictions) + size, size)
        self._aim(P_PICTURE, self.newer_ticks)

    @cython.ccall
    @cython.exceptval(check=False)
    def quant_step(self, quant: cython.int) -> cython.double:
        return exp2(quant / 8.0)


@cython.cfunc
def _header_octets(bits: Bits, start_bit: cython.int, end_bit: cython.int) -> bytes:
    start: cython.int = max(start_bit, 0) >> 3
    end: cython.int = min(min(end_bit, bits.size_bits) >> 3, start + MAX_HEADER_OCTETS)
    return bits.data[start:end] if start < end else b""


@cython.cfunc
@cython.exceptval(check=False)
def _fields_between(earlier_ticks: cython.int, later_ticks: cython.int) -> cython.int:
    return 2 * max((later_ticks - earlier_ticks) & (WRAP - 1), 1)


@cython.cfunc
@cython.exceptval(check=False)
def _take_vectors(prediction: cython.pointer[Prediction], entry: cython.pointer[Macroblock]) -> cython.void:
    start_prediction(prediction, WHOLE, False)
    for block in range(4):
        prediction.vectors[0][block] = Vector(entry.mv[block][0], entry.mv[block][1], 0)
        if entry.mv[block][0] != entry.mv[0][0] or entry.mv[block][1] != entry.mv[0][1]:
            prediction.shape = QUARTERS
