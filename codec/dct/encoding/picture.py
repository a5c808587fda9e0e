# mypy: ignore-errors
# cython: infer_types=True
"""Codes a picture's macroblocks into segments: `load`, `analyse`, `code` until it suits, then `accept`."""

from collections.abc import Callable

import cython
import numpy as np
from cython.cimports.codec.dct.encoding.decision import encode_macroblock
from cython.cimports.codec.dct.encoding.records import (
    DRIFT_MARGIN,
    INTRA,
    MAX_FCODE,
    Codes,
    Picture,
    Record,
    Vector,
    block_offset,
    dct_compensate,
    dct_squared_error,
    moved_luma,
    suited_quant,
)
from cython.cimports.codec.dct.encoding.search import search_picture
from cython.cimports.codec.dct.encoding.syntax import Outlets, tabulate_vector_bits, write_macroblock
from cython.cimports.codec.encoding.writer import Writer, open_writer, put
from cython.cimports.codec.frame import Frame

from codec.dct.encoding.codes import packed_codes

BOOL, INT16, FLOAT32 = map(np.dtype, (np.bool_, np.int16, np.float32))
# Above six blocks of escapes, with the headers of the macroblock and of a segment.
MACROBLOCK_OCTETS = cython.declare(cython.int, 1500)
DC_MARKER = cython.declare(cython.uint, 0b110_1011_0000_0000_0001)
MOTION_MARKER = cython.declare(cython.uint, 0b1_1111_0000_0000_0001)
# A longer range of vectors costs every vector a bit, so one macroblock in this many must want it.
FAR_MOVERS = cython.declare(cython.int, 24)


@cython.final
@cython.cclass
class PictureCoder:
    picture: Picture
    partitioned: cython.bint
    highest_fcode: cython.int
    source: Frame
    last_source: Frame
    current: Frame
    reference: Frame
    moved: list
    codes: bytes
    records: bytearray
    motion: bytearray
    storage: list
    writers: Writer[3]
    header: object
    drift: bytearray
    update_storage: bytearray
    updates = cython.declare(object, visibility="readonly")
    """How often each macroblock has had coefficients since it was intra."""
    bit_storage: bytearray
    bits: cython.p_int
    """What each macroblock took when it was last coded."""

    def __init__(self, width: int, height: int, mpeg4: bool, partitioned: bool, limit: object) -> None:
        picture = cython.address(self.picture)
        self.source, self.last_source, self.current, self.reference, *self.moved = [
            Frame(width, height) for _ in range(7)
        ]
        picture.mpeg4, self.partitioned = mpeg4, partitioned
        picture.predicts_ac = mpeg4 and limit.predicts_ac_across_quantisers
        self.highest_fcode = MAX_FCODE
        while 8 << self.highest_fcode > limit.vector_pixels:
            self.highest_fcode -= 1
        picture.width, picture.height, picture.strides = width, height, self.source.strides
        picture.mb_width = self.source.width >> 4
        picture.mb_count = count = picture.mb_width * (self.source.height >> 4)
        self.codes = packed_codes(mpeg4)
        assert len(self.codes) == cython.sizeof(Codes)
        self.records = bytearray(count * cython.sizeof(Record))
        self.motion = bytearray(count * cython.sizeof(Vector))
        self.update_storage = bytearray(count)
        self.updates = np.frombuffer(self.update_storage, np.uint8)
        self.bit_storage = bytearray(count * cython.sizeof(cython.int))
        picture.drift_stride = (self.source.width >> 2) + 2 * DRIFT_MARGIN
        drift_rows: cython.int = (self.source.height >> 2) + 2 * DRIFT_MARGIN
        self.drift = bytearray(drift_rows * picture.drift_stride * cython.sizeof(cython.float))
        self.storage = [bytearray(MACROBLOCK_OCTETS * (count + 1)) for _ in range(3 if partitioned else 1)]
        picture.codes = cython.cast(cython.pointer[Codes], cython.cast(cython.p_char, self.codes))
        picture.records = cython.cast(cython.pointer[Record], cython.cast(cython.p_char, self.records))
        picture.motion = cython.cast(cython.pointer[Vector], cython.cast(cython.p_char, self.motion))
        self.bits = cython.cast(cython.p_int, cython.cast(cython.p_char, self.bit_storage))
        self._set_fcode(1)
        self._point_at_frames()

    @property
    def fcode(self) -> int:
        return self.picture.fcode

    def load(self, pixels: object) -> None:
        self.source.load(pixels)

    def analyse(self, bit_cost: cython.int, round_down: cython.bint) -> tuple:
        """Finds the motion, with a bit worth `bit_cost` in absolute error, and chooses `fcode`.

        Returns each luma block's squared error when predicted from the last source, and from the reference.
        """
        picture = cython.address(self.picture)
        picture.round_down = round_down
        self._interpolate()
        if picture.mpeg4:
            # The range may widen, but vectors are priced as the last picture's were.
            picture.fcode = min(picture.fcode + 1, self.highest_fcode)
        search_picture(picture, bit_cost)
        if picture.mpeg4:
            self._set_fcode(self._needed_fcode())
        octets = bytearray(8 * picture.mb_count * cython.sizeof(cython.float))
        errors = cython.cast(cython.p_float, cython.cast(cython.p_char, octets))
        stride: cython.int = picture.strides[0]
        index: cython.int
        for index in range(4 * picture.mb_count):
            offset, mv = block_offset(picture, index >> 2, index & 3), picture.motion[index >> 2]
            source, last = picture.source[0] + offset, picture.last_luma + offset
            error: cython.int = dct_squared_error(source, stride, last, stride)
            residue: cython.int = dct_squared_error(source, stride, picture.moved[0] + offset, stride)
            if mv.x or mv.y:
                scratch = picture.current[0] + offset
                dct_compensate(
                    scratch, last + (mv.y >> 1) * stride + (mv.x >> 1), stride, 8, mv.x & 1, mv.y & 1, 0
                )
                error = min(error, dct_squared_error(source, stride, scratch, stride))
                moved = moved_luma(picture, offset, mv)
                residue = min(residue, dct_squared_error(source, stride, moved, stride))
            errors[index], errors[4 * picture.mb_count + index] = error, residue
        shape = picture.mb_count, 4
        return np.ndarray(shape, FLOAT32, octets), np.ndarray(shape, FLOAT32, octets, len(octets) // 2)

    def code(self, plan: object, header: Callable[[int, int], str], bit_cost: float) -> bytes:
        """`header(first_mb, quant)` gives the binary digits that open the picture or a later segment.

        `bit_cost` is what a bit is worth in weighted squared error.
        """
        picture = cython.address(self.picture)
        weights: bytes = plan.weights.astype(np.float32, copy=False).tobytes()
        rules: bytes = plan.rules.astype(np.uint8, copy=False).tobytes()
        drift: bytes = b"" if plan.drift is None else plan.drift.astype(np.float32, copy=False).tobytes()
        count: cython.int = picture.mb_count
        if len(weights) != 16 * count or len(rules) != count or len(drift) not in (0, 64 * count):
            raise ValueError("the plan must cover each macroblock")
        picture.weights = cython.cast(cython.p_float, cython.cast(cython.p_char, weights))
        picture.drift = cython.NULL
        if drift:
            self._weigh_drift(cython.cast(cython.p_float, cython.cast(cython.p_char, drift)))
        picture.rules, picture.bit_cost_per_squared_quant = rules, plan.bit_cost_per_squared_quant
        picture.finest_quant, picture.coarsest_quant = plan.quants
        picture.intra, picture.bit_cost, picture.chroma_weight = plan.intra, bit_cost, plan.chroma_weight
        self.header = header
        self.writers[0] = open_writer(self.storage[0], len(self.storage[0]))
        if picture.mpeg4:
            mb: cython.int = self._code_packet(0, 8 * plan.first_segment_octets)
            while mb < picture.mb_count:
                mb = self._code_packet(mb, 8 * plan.segment_octets)
        else:
            self._code_gobs(8 * plan.segment_octets)
        self.header = None
        return self.writers[0].data[: self.writers[0].position >> 3]

    def accept(self) -> None:
        updates: cython.p_uchar = self.update_storage
        for mb in range(self.picture.mb_count):
            record = self.picture.records + mb
            updates[mb] = 0 if record.kind == INTRA else min(updates[mb] + (record.pattern != 0), 255)
        self.current.extend_edges()
        self.source.extend_edges()
        self.current, self.reference = self.reference, self.current
        self.source, self.last_source = self.last_source, self.source
        self._point_at_frames()

    def reconstruction(self, width: int, height: int) -> object:
        return self.reference.to_array(0, 0, width, height)

    def prediction(self) -> tuple:
        """Whether each macroblock is intra, and its four vectors in quarter pixels."""
        count: cython.int = self.picture.mb_count
        flags, octets = bytearray(count), bytearray(8 * count * cython.sizeof(cython.short))
        intra: cython.p_uchar = flags
        pair = cython.cast(cython.p_short, cython.cast(cython.p_char, octets))
        for mb in range(count):
            record = self.picture.records + mb
            intra[mb] = record.kind == INTRA
            for block in range(4):
                pair[0], pair[1] = 2 * record.mv[block].x, 2 * record.mv[block].y
                pair += 2
        return np.ndarray(count, BOOL, flags), np.ndarray((count, 4, 2), INT16, octets)

    @cython.cfunc
    def _point_at_frames(self) -> cython.void:
        picture = cython.address(self.picture)
        picture.source, picture.current = self.source.planes, self.current.planes
        picture.reference = self.reference.planes
        picture.moved[0], picture.last_luma = self.reference.planes[0], self.last_source.planes[0]
        for index in range(3):
            picture.moved[index + 1] = cython.cast(Frame, self.moved[index]).planes[0]

    @cython.cfunc
    def _weigh_drift(self, cells: cython.p_float) -> cython.void:
        """Gives each cell its block's weight, and repeats the edges into the margin."""
        picture = cython.address(self.picture)
        columns: cython.int = self.source.width >> 2
        rows: cython.int = self.source.height >> 2
        line = cython.cast(cython.p_float, cython.cast(cython.p_char, self.drift)) + cython.cast(
            cython.int, DRIFT_MARGIN
        )
        picture.drift = line + DRIFT_MARGIN * picture.drift_stride
        place: cython.int
        for place in range(rows + 2 * DRIFT_MARGIN):
            row: cython.int = max(0, min(place - DRIFT_MARGIN, rows - 1))
            weights = picture.weights + (row >> 2) * columns + (row & 2)
            for column in range(columns):
                line[column] = cells[row * columns + column] * weights[(column & ~3) + (column >> 1 & 1)]
            step: cython.int
            for step in range(DRIFT_MARGIN):
                line[-1 - step], line[columns + step] = line[0], line[columns - 1]
            line += picture.drift_stride

    @cython.cfunc
    def _interpolate(self) -> cython.void:
        picture = cython.address(self.picture)
        stride: cython.int = picture.strides[0]
        border: cython.int = picture.mpeg4
        for half in range(1, 4):
            for row in range(-border, (self.source.height >> 4) + border):
                for column in range(-border, picture.mb_width + border):
                    offset: cython.int = 16 * (row * stride + column)
                    target, origin = picture.moved[half] + offset, picture.moved[0] + offset
                    dct_compensate(target, origin, stride, 16, half & 1, half >> 1, picture.round_down)

    @cython.cfunc
    def _needed_fcode(self) -> cython.int:
        picture = cython.address(self.picture)
        fcode: cython.int
        for fcode in range(1, picture.fcode):
            beyond: cython.int = 0
            for mb in range(picture.mb_count):
                beyond += max(abs(picture.motion[mb].x), abs(picture.motion[mb].y)) >= 16 << fcode
            if beyond * FAR_MOVERS < picture.mb_count:
                return fcode
        return picture.fcode

    @cython.cfunc
    def _set_fcode(self, fcode: cython.int) -> cython.void:
        self.picture.fcode = fcode
        tabulate_vector_bits(cython.address(self.picture))

    @cython.cfunc
    def _opening_quant(self, first_mb: cython.int) -> cython.int:
        """The mean of those that suit a row's worth of macroblocks, by their likely bits."""
        total: cython.int = 0
        weighted: cython.int = 0
        for mb in range(first_mb, min(first_mb + self.picture.mb_width, self.picture.mb_count)):
            total += self.bits[mb] + 1
            weighted += (self.bits[mb] + 1) * suited_quant(cython.address(self.picture), mb)
        return (weighted + total // 2) // total

    @cython.cfunc
    def _open_segment(self, first_mb: cython.int, quant: cython.int) -> cython.void:
        self.picture.first_mb, self.picture.quant = first_mb, quant
        digits: str = self.header(first_mb, quant)
        for digit in digits:
            put(self.writers, digit == "1", 1)

    @cython.cfunc
    def _write(self, mb: cython.int) -> cython.void:
        first: cython.pointer[Writer] = self.writers
        outlets: Outlets = Outlets(first, first, first, first)
        if self.partitioned:
            outlets.patterns += 1
            outlets.dc += 0 if self.picture.intra else 1
            outlets.texture += 2
        before: cython.int = self._position()
        write_macroblock(cython.address(self.picture), mb, cython.address(outlets))
        self.bits[mb] = self._position() - before

    @cython.cfunc
    @cython.exceptval(check=False)
    def _position(self) -> cython.int:
        return self.writers[0].position + self.writers[1].position + self.writers[2].position

    @cython.cfunc
    def _code_gobs(self, limit_bits: cython.int) -> cython.void:
        """A GOB gets a header if it would take its segment past the limit.

        Its macroblocks are decided on a guess from the last picture, and written again if that was wrong.
        """
        picture = cython.address(self.picture)
        writer: cython.pointer[Writer] = self.writers
        size: cython.int = picture.mb_width * max(picture.height // 288, 1)
        start_bit: cython.int = 0
        first: cython.int = 0
        while first < picture.mb_count:
            expected_bits: cython.int = writer.position - start_bit
            for mb in range(first, first + size):
                expected_bits += self.bits[mb]
            opens: cython.bint = first == 0 or expected_bits > limit_bits
            if opens:
                put(writer, 0, -writer.position & 7)
                start_bit = writer.position
                self._open_segment(first, self._opening_quant(first))
            before: Writer = writer[0]
            quant: cython.int = picture.quant
            for mb in range(first, first + size):
                encode_macroblock(picture, mb)
                self._write(mb)
            if not opens and writer.position - start_bit > limit_bits:
                writer[0] = before
                put(writer, 0, -writer.position & 7)
                start_bit = writer.position
                self._open_segment(first, quant)
                for mb in range(first, first + size):
                    self._write(mb)
            first += size
        put(writer, 0, -writer.position & 7)

    @cython.cfunc
    def _code_packet(self, first_mb: cython.int, limit_bits: cython.int) -> cython.int:
        """Takes as many macroblocks as fit, and at least one. Returns the next."""
        picture = cython.address(self.picture)
        writer: cython.pointer[Writer] = self.writers
        marker_bits: cython.int = (19 if picture.intra else 17) if self.partitioned else 0
        # Stuffing takes at least one bit.
        end_bit: cython.int = writer.position + limit_bits - marker_bits - 1
        self._open_segment(first_mb, self._opening_quant(first_mb))
        for index in range(1, len(self.storage)):
            self.writers[index] = open_writer(self.storage[index], len(self.storage[index]))
        before = cython.declare(Writer[3])
        mb: cython.int = first_mb
        while mb < picture.mb_count:
            before = self.writers
            encode_macroblock(picture, mb)
            self._write(mb)
            if mb > first_mb and self._position() > end_bit:
                self.writers = before
                break
            mb += 1
        if self.partitioned:
            put(writer, DC_MARKER if picture.intra else MOTION_MARKER, marker_bits)
            _append(writer, writer + 1)
            _append(writer, writer + 2)
        stuffing_bits: cython.int = 8 - (writer.position & 7)
        put(writer, (1 << stuffing_bits - 1) - 1, stuffing_bits)
        return mb


@cython.cfunc
@cython.exceptval(check=False)
def _append(writer: cython.pointer[Writer], part: cython.pointer[Writer]) -> cython.void:
    for index in range(part.position >> 3):
        put(writer, part.data[index], 8)
    put(writer, part.pending & ((1 << (part.position & 7)) - 1), part.position & 7)
