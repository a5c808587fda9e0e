# mypy: ignore-errors
# ruff: noqa: F821
"""The baseline H.263 decoder. A segment runs from one start code to the next, over one GOB or more."""

import cython
from cython.cimports.codec.bits import Bits, Reader, peek, read
from cython.cimports.codec.dct.decoder import (
    COEFFICIENT_CONTEXTS,
    DC_CONTEXTS,
    GOES_ON,
    PICTURE_FLAGS,
    SEGMENT_FLAGS,
    bit_length,
    doubt,
    note_field,
    note_magnitude,
    read_segment_quant,
)
from cython.cimports.codec.dct.macroblock import (
    FOUR_VECTORS,
    INTRA_TYPE,
    INVALID,
    LAST,
    NOT_CODED,
    QUANT_CHANGE,
    Event,
    h263_coding,
    read_coefficients,
    read_inter_blocks,
    read_luma_pattern,
    read_quant_change,
    read_type,
    read_vectors,
    signed_field,
    zigzag,
)
from cython.cimports.codec.decoder import (
    BAD_COEFFICIENT_RANGE,
    BAD_HEADER,
    BAD_MACROBLOCK_CODE,
    BAD_MACROBLOCK_COUNT,
    BAD_QUANTISER,
    BAD_STUFFING,
    BAD_VECTOR,
    DECODED,
    INTRA,
    NO_FAULT,
    Macroblock,
    PictureHeader,
)
from cython.cimports.codec.h263.headers import (
    END_OF_SEQUENCE,
    GROUP_NUMBER_BITS,
    PICTURE_START,
    PICTURE_START_BITS,
    START_CODE_BITS,
    START_CODE_ZEROS,
    H263Header,
    find_start_codes,
    gob_rows,
    guess_picture_header,
    next_one,
    read_picture_header,
)
from cython.cimports.libc.string import memset

from codec.dct.prefix import prefix

GREY_DC = cython.declare(cython.int, 128)
"""Sent as 255, to keep long runs of zeros out of the stream."""


@cython.cclass
class H263Decoder(DctDecoder):
    def __cinit__(self) -> None:
        self.resumable = True
        self.inter_coding = h263_coding(0, _read_escape)
        self.intra_coding = h263_coding(64, _read_escape)

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        return find_start_codes(bits, start_bit, end_bit, self.width, self.height)

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        return read_picture_header(bits, start_bit, end_bit)

    @cython.ccall
    def guess_header(self, intra: cython.bint, ticks: cython.int) -> PictureHeader:
        known = self.last if self.last is not None else self.picture
        return guess_picture_header(known, intra, ticks) if isinstance(known, H263Header) else None

    def picture_prefix(self) -> tuple[bytes, bytes]:
        return prefix(*self.fixed_header_fields())

    def fixed_header_fields(self) -> list[tuple[int | None, int]]:
        """The picture header up to PEI, as `prefix` takes it."""
        source_format = self.last.source_format if isinstance(self.last, H263Header) else None
        start = [(PICTURE_START, PICTURE_START_BITS), (None, 8), (0b10, 2), (None, 3)]
        return [*start, (source_format, 3), (None, 1), (0, 4), (None, 5), (0, 1)]

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        if first_mb == 0:
            return self.picture_prefix()
        frame_id: cython.int = self.expected_frame_id()
        number = (first_mb // self.gob_size(), GROUP_NUMBER_BITS)
        return prefix((1, START_CODE_BITS), number, (frame_id if frame_id >= 0 else None, 2))

    @cython.cfunc
    @cython.exceptval(check=False)
    def gob_size(self) -> cython.int:
        return self.mb_width * gob_rows(self.height)

    @cython.cfunc
    @cython.exceptval(check=False)
    def expected_frame_id(self) -> cython.int:
        """GFID in the GOBs that the receiver has locked, or -1.

        Earlier pictures do not give its value: FFmpeg sends the picture type, but other encoders count
        the changes of type, and a lost picture would put us out of step with them. They do tell whether
        to expect anything, since a gateway has been seen to vary it within a picture.
        """
        seen: cython.int = _locked_frame_ids(self) if self.keeps_frame_id else 0
        return bit_length(seen) - 1 if seen & (seen - 1) == 0 else -1

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        DctDecoder.begin_picture(self, header)
        memset(self.frame_ids, 0, cython.sizeof(self.frame_ids))

    @cython.ccall
    def finish_picture(self) -> object:
        seen: cython.int = _locked_frame_ids(self)
        if seen:
            self.keeps_frame_id = seen & (seen - 1) == 0
        return DctDecoder.finish_picture(self)

    @cython.cfunc
    @cython.exceptval(check=False)
    def open_segment(self) -> cython.int:
        reader: cython.pointer[Reader] = cython.address(self.reader)
        if peek(reader, PICTURE_START_BITS) == PICTURE_START:
            note_field(self, PICTURE_FLAGS, cython.cast(H263Header, self.picture).display_flags, 3)
            return self.step_over_picture_header()
        if read(reader, START_CODE_BITS) != 1:
            return BAD_HEADER
        return self.open_gob(read(reader, GROUP_NUMBER_BITS))

    @cython.cfunc
    @cython.exceptval(check=False)
    def open_gob(self, number: cython.int) -> cython.int:
        """Reads GFID and GQUANT."""
        if number >= MAX_GOBS or number * self.gob_size() >= self.mb_count:
            return BAD_HEADER
        self.first_mb = number * self.gob_size()
        frame_id: cython.int = read(cython.address(self.reader), 2)
        note_field(self, SEGMENT_FLAGS, frame_id, 2)
        expected: cython.int = self.expected_frame_id()
        if expected >= 0 and frame_id != expected and doubt(self, BAD_HEADER) != NO_FAULT:
            return BAD_HEADER
        if not self.table[self.first_mb].locked:
            self.frame_ids[number] = 1 << frame_id
        return NO_FAULT if read_segment_quant(self) else BAD_QUANTISER

    @cython.cfunc
    @cython.exceptval(check=False)
    def close_segment(self, mb: cython.int) -> cython.int:
        if self.column or mb % self.gob_size():
            return GOES_ON
        reader: cython.pointer[Reader] = cython.address(self.reader)
        one: cython.int = next_one(reader)
        if one == reader.end:
            reader.position = reader.end
            return NO_FAULT
        marker: cython.int = one - START_CODE_ZEROS
        if marker < reader.position:
            return GOES_ON
        stuffed: cython.bint = marker > reader.position
        reader.position = marker
        # The only use of stuffing is to bring the start code to an octet boundary.
        if stuffed and marker & 7 and doubt(self, BAD_STUFFING) != NO_FAULT:
            return BAD_STUFFING
        if marker + PICTURE_START_BITS > reader.end:
            return NO_FAULT
        number: cython.int = peek(reader, PICTURE_START_BITS) & 31
        follows: cython.int = self.mb_count if number in (0, END_OF_SEQUENCE) else number * self.gob_size()
        return NO_FAULT if follows == mb else BAD_MACROBLOCK_COUNT

    @cython.cfunc
    @cython.exceptval(check=False)
    def read_macroblock(self, mb: cython.int) -> cython.int:
        flags: cython.int = read_type(self, mb)
        if flags == INVALID or flags & FOUR_VECTORS:
            return BAD_MACROBLOCK_CODE
        if flags & NOT_CODED:
            return NO_FAULT
        fault: cython.int = read_luma_pattern(self, mb)
        if fault == NO_FAULT and flags & QUANT_CHANGE:
            fault = read_quant_change(self)
        if fault != NO_FAULT:
            return fault
        if flags & INTRA_TYPE:
            return _read_intra_blocks(self, mb)
        fault = read_vectors(self, mb, 1)
        if fault == NO_FAULT and _leaves_picture(self, mb):
            fault = doubt(self, BAD_VECTOR)
        if fault != NO_FAULT:
            return fault
        return read_inter_blocks(self, cython.address(self.inter_coding), self.table[mb].coded_blocks)


@cython.cfunc
@cython.exceptval(check=False)
def _locked_frame_ids(decoder: H263Decoder) -> cython.int:
    """A bit for each value of GFID among the locked GOBs."""
    size: cython.int = decoder.gob_size()
    seen: cython.int = 0
    number: cython.int
    for number in range(1, MAX_GOBS):
        if decoder.frame_ids[number] and number * size < decoder.mb_count:
            entry: cython.pointer[Macroblock] = decoder.table + number * size
            if entry.locked and entry.status == DECODED and entry.segment == number * size:
                seen |= decoder.frame_ids[number]
    return seen


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _leaves_picture(decoder: H263Decoder, mb: cython.int) -> cython.bint:
    """A vector reaches 16 pixels, so only a macroblock at the border can leave."""
    dx: cython.int = decoder.table[mb].mv[0][0]
    dy: cython.int = decoder.table[mb].mv[0][1]
    return (
        (decoder.column == 0 and dx < 0)
        or (decoder.column == decoder.mb_width - 1 and dx > 0)
        or (mb < decoder.mb_width and dy < 0)
        or (mb >= decoder.mb_count - decoder.mb_width and dy > 0)
    )


@cython.cfunc
@cython.exceptval(check=False)
def _read_intra_blocks(decoder: H263Decoder, mb: cython.int) -> cython.int:
    block: cython.int
    for block in range(6):
        level: cython.int = read(cython.address(decoder.reader), 8)
        if level & 0x7F == 0:
            return BAD_MACROBLOCK_CODE
        if level == 255:
            level = GREY_DC
        _note_dc(decoder, mb, block, level)
        if decoder.pixels:
            memset(decoder.blocks[block], 0, cython.sizeof(decoder.blocks[block]))
            decoder.blocks[block][0] = 8 * level
        if decoder.table[mb].coded_blocks >> block & 1:
            coding: cython.pointer[Coding] = cython.address(decoder.intra_coding)
            fault: cython.int = read_coefficients(decoder, coding, block, zigzag(), 1, True)
            if fault != NO_FAULT:
                return fault
    return NO_FAULT


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _note_dc(decoder: H263Decoder, mb: cython.int, block: cython.int, level: cython.int) -> cython.void:
    """INTRADC has a fixed length, but is seldom far from that of the block beside or above."""
    row: cython.int = mb // decoder.mb_width % MAX_GOBS
    column: cython.int = decoder.column % MAX_COLUMNS
    own: cython.p_uchar = decoder.dc_levels[row][column]
    own[block] = level
    expected: cython.int = GREY_DC
    context: cython.int = 2
    if 0 < block < 4:
        expected, context = own[block - 1 if block & 1 else 0], 0
    elif column and mb > decoder.first_mb and decoder.table[mb - 1].mode == INTRA:
        expected, context = decoder.dc_levels[row][column - 1][block or 1], 0
    context += (block > 3) + 4 * (decoder.table[mb].coded_blocks >> block & 1)
    note_magnitude(decoder, DC_CONTEXTS + context, signed_field(level - expected, 8), 8)


@cython.cfunc
@cython.exceptval(check=False)
def _read_escape(
    decoder: DctDecoder, coding: cython.pointer[cython.const[Coding]], event: cython.pointer[Event]
) -> cython.int:
    fields: cython.int = read(cython.address(decoder.reader), 15)
    event.run = (fields >> 8 & 63) | (LAST if fields >> 14 else 0)
    event.level = signed_field(fields, 8)
    note_magnitude(decoder, COEFFICIENT_CONTEXTS + coding.contexts + 32, event.level, 8)
    return NO_FAULT if fields & 0x7F else BAD_COEFFICIENT_RANGE
