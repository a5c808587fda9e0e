# mypy: ignore-errors
# ruff: noqa: F821
"""Pictures, the walk through a segment, and reconstruction. Subclasses bring the syntax.

Some rules can be broken without making a stream undecodable (a vector that leaves the picture, a
quantiser that needs clipping), and some encoders break them. They are faults like any other, except
that an attempt to `salvage` pardons them if the segment then reaches its proper end.
"""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.bits import open_reader, overrun
from cython.cimports.codec.dct.rules import chroma_component
from cython.cimports.codec.decoder import (
    BAD_HEADER,
    BAD_MACROBLOCK_COUNT,
    DECODED,
    INTRA,
    MISSING,
    PAUSED,
    TRUNCATED,
)
from cython.cimports.libc.string import memcmp, memcpy, memset


@cython.cclass
class DctHeader(PictureHeader):
    """`length_bits` counts from the start code. `round_down` and `fcode` are fixed in H.263."""

    def __cinit__(self) -> None:
        self.fcode = 1


@cython.cclass
class DctDecoder(Decoder):
    @cython.cfunc
    def set_size(self, width: cython.int, height: cython.int) -> cython.void:
        """The last picture survives a change of size, which may be a damaged header's doing."""
        if width == self.width and height == self.height:
            return
        self.current = Frame(width, height)
        kept: Frame = self.last_frame
        if kept is not None and kept.width == self.current.width and kept.height == self.current.height:
            self.reference = kept
        else:
            self.reference = Frame(width, height)
        self.resize_table(width, height)
        self.previous_storage = bytearray(len(self.table_storage))
        self.previous = cython.cast(
            cython.pointer[Macroblock], cython.cast(cython.p_char, self.previous_storage)
        )

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        if not isinstance(header, DctHeader):
            raise TypeError("expected a header from this decoder")
        picture: DctHeader = header
        self.set_size(picture.width, picture.height)
        self.header = self.picture = picture
        self.clear_table()

    @cython.ccall
    def finish_picture(self) -> object:
        if self.picture is None:
            raise RuntimeError("no picture is open")
        self.current.extend_edges()
        self.current, self.reference = self.reference, self.current
        self.last, self.last_frame = self.picture, self.reference
        memcpy(self.previous, self.table, self.mb_count * cython.sizeof(Macroblock))
        return self.reference.to_array(0, 0, self.width, self.height)

    def remember(self) -> object:
        if self.last is None:
            return None
        frame: Frame = Frame(self.last_frame.width, self.last_frame.height)
        frame.copy_from(self.last_frame)
        return self.last, frame, bytes(self.previous_storage)

    def restore(self, memory: object) -> None:
        if memory is None:
            self.last = self.last_frame = None
            self.reference = Frame(self.width, self.height) if self.width else None
            return
        self.last, self.last_frame, previous = memory
        self.set_size(self.last.width, self.last.height)
        self.reference = self.last_frame
        if len(previous) == len(self.previous_storage):
            memcpy(self.previous, cython.cast(cython.p_char, previous), len(previous))

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        symbol_count: cython.int = self.symbol_count
        self.lenient = self.doubted = False
        self.attempt_segment(bits, attempt, outcome)
        if not (self.doubted and attempt.salvage):
            return
        self.lenient, self.symbol_count = True, symbol_count
        self.attempt_segment(bits, attempt, outcome)
        if outcome.fault > PAUSED:
            self.forget(max(outcome.first_mb, attempt.resume_mb), outcome.next_mb)
            self.lenient, self.symbol_count = False, symbol_count
            self.attempt_segment(bits, attempt, outcome)

    @cython.cfunc
    @cython.exceptval(check=False)
    def attempt_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        outcome[0] = Outcome(BAD_HEADER, attempt.start_bit, -1, -1, -1)
        if self.picture is None:
            return
        open_reader(cython.address(self.reader), bits, attempt.start_bit, attempt.end_bit)
        self.intra_picture = self.picture.intra
        self.pixels = attempt.pixels
        self.first_mb = -1
        if attempt.resume_mb < 0:
            self.fcode = self.picture.fcode
            outcome.fault = self.open_segment()
        elif self.resumable and 0 <= attempt.resume_segment <= attempt.resume_mb <= self.mb_count:
            self.first_mb = attempt.resume_segment
            self.quant = clamp(attempt.resume_quant, 1, MAX_QUANT)
            outcome.fault = NO_FAULT
        if not overrun(cython.address(self.reader)):
            outcome.first_mb = outcome.next_mb = self.first_mb
            if outcome.fault == NO_FAULT:
                self.decode_body(max(self.first_mb, attempt.resume_mb), attempt, outcome)
        if overrun(cython.address(self.reader)):
            outcome.fault = TRUNCATED
        outcome.bit = min(self.reader.position, self.reader.end)

    @cython.cfunc
    @cython.exceptval(check=False)
    def open_segment(self) -> cython.int:
        """Reads the header at the marker, sets `first_mb` and `quant`, and returns a fault."""
        return BAD_HEADER

    @cython.cfunc
    @cython.exceptval(check=False)
    def step_over_picture_header(self) -> cython.int:
        picture: DctHeader = self.picture
        skip(cython.address(self.reader), picture.length_bits)
        self.first_mb = 0
        self.quant = clamp(picture.quant, 1, MAX_QUANT)
        if self.last is not None and not picture.guessed:
            note_symbol(self, HEADER_CONTEXTS + PICTURE_TYPE, picture.intra, 1)
            note_field(self, PICTURE_QUANT, picture.quant - self.last.quant, 5)
            step: cython.int = (picture.ticks - self.last.ticks + picture.wrap) % max(picture.wrap, 1)
            note_field(self, TICKS_STEP, step, min(bit_length(picture.wrap - 1), 8))
        return NO_FAULT

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_body(
        self, mb: cython.int, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        """Decodes macroblocks from `mb` on, and leaves the reader where the outcome came about."""
        fault: cython.int = NO_FAULT
        self.column = mb % self.mb_width
        while fault == NO_FAULT:
            first_bit: cython.int = self.reader.position
            skip_stuffing(self)
            fault = self.close_segment(mb) if mb > self.first_mb else GOES_ON
            if fault != GOES_ON:
                break
            if first_bit >= attempt.stop_bit:
                self.reader.position, fault = first_bit, PAUSED
            elif mb >= self.mb_count or self.table[mb].locked:
                fault = BAD_MACROBLOCK_COUNT
            else:
                fault = _decode_macroblock(self, mb, first_bit)
            if fault == NO_FAULT:
                mb += 1
                self.column = self.column + 1 if self.column + 1 < self.mb_width else 0
        outcome.fault = fault
        outcome.next_mb = mb

    @cython.cfunc
    @cython.exceptval(check=False)
    def close_segment(self, mb: cython.int) -> cython.int:
        """GOES_ON if `mb` follows; else a fault or NO_FAULT, with the reader moved to the next marker."""
        return GOES_ON

    @cython.cfunc
    @cython.exceptval(check=False)
    def read_macroblock(self, mb: cython.int) -> cython.int:
        """Fills the mode, vectors and pattern of a cleared entry, and `blocks`. Returns a fault."""
        return BAD_HEADER

    @cython.cfunc
    @cython.exceptval(check=False)
    def forget(self, first_mb: cython.int, end_mb: cython.int) -> cython.void:
        mb: cython.int
        for mb in range(max(first_mb, 0), end_mb):
            if not self.table[mb].locked:
                memset(self.table + mb, 0, cython.sizeof(Macroblock))

    @cython.cfunc
    @cython.exceptval(check=False)
    def reconstruct(self, mb: cython.int) -> cython.void:
        """Writes the macroblock from its entry and `blocks`."""
        inter: cython.bint = self.table[mb].mode != INTRA
        pattern: cython.int = self.table[mb].coded_blocks if inter else 0x3F
        if inter:
            self.predict(mb)
        if not pattern:
            return
        x: cython.int = mb % self.mb_width * 8
        y: cython.int = mb // self.mb_width * 8
        block: cython.int
        for block in range(6):
            if pattern >> block & 1:
                plane: cython.int = max(block - 3, 0)
                stride: cython.int = self.current.strides[plane]
                offset: cython.int = y * stride + x
                if block < 4:
                    offset = 2 * offset + (block >> 1) * 8 * stride + (block & 1) * 8
                dct_reconstruct(self.current.planes[plane] + offset, stride, self.blocks[block], inter)

    @cython.cfunc
    @cython.exceptval(check=False)
    def predict(self, mb: cython.int) -> cython.void:
        if self.picture is None or not 0 <= mb < self.mb_count:
            return
        entry: cython.pointer[Macroblock] = self.table + mb
        x: cython.int = mb % self.mb_width * 16
        y: cython.int = mb // self.mb_width * 16
        sum_x: cython.int = 0
        sum_y: cython.int = 0
        block: cython.int
        if memcmp(entry.mv[0], entry.mv[1], 3 * cython.sizeof(entry.mv[0])) == 0:
            _compensate(self, 0, x, y, 16, entry.mv[0][0] >> 1, entry.mv[0][1] >> 1)
            sum_x, sum_y = 4 * (entry.mv[0][0] >> 1), 4 * (entry.mv[0][1] >> 1)
        else:
            for block in range(4):
                dx: cython.int = entry.mv[block][0] >> 1
                dy: cython.int = entry.mv[block][1] >> 1
                _compensate(self, 0, x + (block & 1) * 8, y + (block >> 1) * 8, 8, dx, dy)
                sum_x += dx
                sum_y += dy
        plane: cython.int
        for plane in range(1, 3):
            _compensate(self, plane, x >> 1, y >> 1, 8, chroma_component(sum_x), chroma_component(sum_y))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _decode_macroblock(decoder: DctDecoder, mb: cython.int, first_bit: cython.int) -> cython.int:
    entry: cython.pointer[Macroblock] = decoder.table + mb
    memset(entry, 0, cython.sizeof(Macroblock))
    entry.segment = decoder.first_mb
    entry.first_bit = entry.texture_bit = first_bit
    fault: cython.int = decoder.read_macroblock(mb)
    if overrun(cython.address(decoder.reader)):
        fault = TRUNCATED
    if fault != NO_FAULT:
        entry.status = MISSING
        memset(entry.mv, 0, cython.sizeof(entry.mv))
        return fault
    entry.status = DECODED
    entry.quant = decoder.quant
    entry.end_bit = decoder.reader.position
    if decoder.pixels:
        decoder.reconstruct(mb)
    return NO_FAULT


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _compensate(
    decoder: DctDecoder,
    plane: cython.int,
    x: cython.int,
    y: cython.int,
    size: cython.int,
    dx: cython.int,
    dy: cython.int,
) -> cython.void:
    """A block wholly outside the picture is the same however far out it lies, so it is drawn in."""
    shift: cython.int = plane > 0
    stride: cython.int = decoder.reference.strides[plane]
    left: cython.int = clamp(x + (dx >> 1), -size - 1, decoder.reference.width >> shift)
    top: cython.int = clamp(y + (dy >> 1), -size - 1, decoder.reference.height >> shift)
    source: cython.p_uchar = decoder.reference.planes[plane] + top * stride + left
    target: cython.p_uchar = decoder.current.planes[plane] + y * stride + x
    dct_compensate(target, source, stride, size, dx & 1, dy & 1, decoder.picture.round_down)
