# mypy: ignore-errors
# ruff: noqa: F821
"""The MPEG-4 Simple Profile decoder. Pictures with short headers are left to its H.263 base."""

import cython
from cython.cimports.codec.bits import Bits, Reader, open_reader, peek, read, skip
from cython.cimports.codec.dct.decoder import (
    GOES_ON,
    PICTURE_FLAGS,
    SEGMENT_FLAGS,
    doubt,
    note_field,
    read_segment_quant,
)
from cython.cimports.codec.dct.macroblock import (
    FOUR_VECTORS,
    INTRA_TYPE,
    INVALID,
    NOT_CODED,
    QUANT_CHANGE,
    read_inter_blocks,
    read_luma_pattern,
    read_quant_change,
    read_type,
    read_vectors,
)
from cython.cimports.codec.decoder import (
    BAD_HEADER,
    BAD_MACROBLOCK_CODE,
    BAD_MACROBLOCK_COUNT,
    BAD_QUANTISER,
    BAD_STUFFING,
    DECODED,
    NO_FAULT,
    SKIPPED,
    Attempt,
    Macroblock,
    Outcome,
    PictureHeader,
)
from cython.cimports.codec.h263.headers import next_one
from cython.cimports.codec.mpeg4.headers import (
    FIRST_LAYER_CODE,
    LAST_LAYER_CODE,
    LAST_OBJECT_CODE,
    RESYNC_ZEROS,
    START_CODE_ZEROS,
    VOP_CODE,
    field_length,
    find_vop_markers,
    is_short_header,
    layer_at,
    macroblocks_in,
    make_header,
    read_extension,
    read_resync_marker,
    read_vop_header,
)
from cython.cimports.codec.mpeg4.partitions import decode_partitions
from cython.cimports.codec.mpeg4.texture import (
    Detail,
    choose_codings,
    has_separate_dc,
    read_ac_prediction_flag,
    read_dc_difference,
    read_intra_block,
)
from cython.cimports.libc.string import memcmp, memset

from codec.dct.prefix import prefix

USUAL_QUANT = cython.declare(cython.int, 12)
"""For a guess before the first picture: typical of QCIF on a 64 kbit/s bearer."""


@cython.final
@cython.cclass
class Mpeg4Decoder(H263Decoder):
    def __cinit__(self) -> None:
        self.last_inter_fields.fcode = 1

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        if self.last is None:
            return find_vop_markers(bits, start_bit, end_bit, self.layer, self.width, self.height)
        return find_vop_markers(bits, start_bit, end_bit, self.layer, self.last.width, self.last.height)

    @cython.ccall
    @cython.exceptval(-1, check=False)
    def configure(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> cython.bint:
        """True only for a unit that settles how pictures are coded."""
        reader = cython.declare(Reader)
        open_reader(cython.address(reader), bits, start_bit, end_bit)
        code: cython.uint = peek(cython.address(reader), 32)
        if code >> 8 == 1 and code <= LAST_OBJECT_CODE and is_short_header(bits, reader.position + 32):
            self.layer, self.resumable = None, True
            return True
        layer = layer_at(bits, start_bit, end_bit) if FIRST_LAYER_CODE <= code <= LAST_LAYER_CODE else None
        if layer is None:
            return False
        self.set_size(layer.width, layer.height)
        self.layer, self.resumable = layer, not layer.partitioned
        return True

    @cython.cfunc
    def set_size(self, width: cython.int, height: cython.int) -> cython.void:
        H263Decoder.set_size(self, width, height)
        octets: cython.Py_ssize_t = self.mb_count * cython.sizeof(Detail)
        if self.detail_storage is None or len(self.detail_storage) != octets:
            self.detail_storage = bytearray(octets)
            storage: cython.p_char = self.detail_storage
            self.texture.details = cython.cast(cython.pointer[Detail], storage)

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        if self.layer is None:
            return H263Decoder.read_header(self, bits, start_bit, end_bit)
        reader = cython.declare(Reader)
        open_reader(cython.address(reader), bits, start_bit, end_bit)
        if peek(cython.address(reader), 32) == VOP_CODE:
            return read_vop_header(cython.address(reader), self.layer, _last_quant(self))
        return _read_header_copy(self, cython.address(reader))

    @cython.ccall
    def guess_header(self, intra: cython.bint, ticks: cython.int) -> PictureHeader:
        if self.layer is None:
            return H263Decoder.guess_header(self, intra, ticks)
        fields: VopFields = self.last_inter_fields
        fields.ticks = int(ticks) % self.layer.ticks_per_second
        # Encoders restart the count of seconds with a GOV header before an intra picture.
        fields.seconds = not intra and self.last is not None and fields.ticks < self.last.ticks
        fields.coding_type = not intra
        if intra:
            fields.fcode = 1
        header: VopHeader = make_header(self.layer, fields, _last_quant(self), _next_round_down(self))
        header.guessed = True
        return header

    def picture_prefix(self) -> tuple[bytes, bytes]:
        if self.layer is None:
            return H263Decoder.picture_prefix(self)
        return prefix((VOP_CODE, 32), (0, 1))

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        if self.vop is None:
            return H263Decoder.segment_prefix(self, first_mb)
        if first_mb == 0:
            return self.picture_prefix()
        if self.vop.guessed and not self.vop.intra:
            return prefix((0, RESYNC_ZEROS + 1))
        return prefix((1, RESYNC_ZEROS + self.vop.fcode + 1), (first_mb, field_length(self.mb_count)))

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        H263Decoder.begin_picture(self, header)
        self.vop = header if isinstance(header, VopHeader) else None
        if self.vop is not None:
            self.partitioned = self.vop.layer.partitioned
            self.fcode, self.texture.dc_threshold_code = self.vop.fcode, self.vop.fields.dc_threshold_code
            choose_codings(cython.address(self.texture), self.vop.layer.reversible)

    @cython.ccall
    def finish_picture(self) -> object:
        if self.vop is not None and self.vop.coded:
            if not self.vop.intra:
                self.last_inter_fields = self.vop.fields
                self.alternates_rounding = self.vop.round_down != self.last_round_down
            self.last_round_down = self.vop.round_down
        return H263Decoder.finish_picture(self)

    def remember(self) -> object:
        return (
            H263Decoder.remember(self),
            self.last_inter_fields,
            self.last_round_down,
            self.alternates_rounding,
        )

    def restore(self, memory: object) -> None:
        shared, self.last_inter_fields, self.last_round_down, self.alternates_rounding = memory
        H263Decoder.restore(self, shared)

    @cython.cfunc
    @cython.exceptval(check=False)
    def open_segment(self) -> cython.int:
        if self.vop is None:
            return H263Decoder.open_segment(self)
        self.texture.dc_threshold_code = self.vop.fields.dc_threshold_code
        if peek(cython.address(self.reader), 32) != VOP_CODE:
            return _open_packet(self)
        if self.vop.coded:
            flags: cython.int = self.vop.fields.dc_threshold_code << 4 | self.vop.fcode << 1
            note_field(self, PICTURE_FLAGS, flags | self.vop.round_down ^ _next_round_down(self), 7)
        return self.step_over_picture_header()

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_body(
        self, mb: cython.int, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        if not self.picture.coded:
            _repeat_reference(self, outcome)
        elif self.vop is not None and self.partitioned:
            decode_partitions(self, cython.address(self.texture), attempt, outcome)
        else:
            H263Decoder.decode_body(self, mb, attempt, outcome)

    @cython.cfunc
    @cython.exceptval(check=False)
    def close_segment(self, mb: cython.int) -> cython.int:
        if self.vop is None:
            return H263Decoder.close_segment(self, mb)
        reader: Reader = self.reader
        stuffing_bits: cython.int = 8 - (reader.position & 7)
        stuffing: cython.int = read(cython.address(reader), stuffing_bits)
        if stuffing == (1 << stuffing_bits - 1) - 1 and reader.position <= reader.end:
            fault: cython.int = _meet_marker(self, reader, mb)
            if fault != GOES_ON:
                return fault
        if mb < self.mb_count:
            return GOES_ON
        # Some encoders end a VOP with zeros, or with nothing when it is already aligned.
        if next_one(cython.address(self.reader)) < reader.end:
            return BAD_STUFFING
        self.reader.position = reader.end
        return doubt(self, BAD_STUFFING)

    @cython.cfunc
    @cython.exceptval(check=False)
    def read_macroblock(self, mb: cython.int) -> cython.int:
        if self.vop is None:
            return H263Decoder.read_macroblock(self, mb)
        flags: cython.int = read_type(self, mb)
        if flags == INVALID:
            return BAD_MACROBLOCK_CODE
        if flags & NOT_CODED:
            return NO_FAULT
        if flags & INTRA_TYPE:
            read_ac_prediction_flag(self, cython.address(self.texture), mb)
        fault: cython.int = read_luma_pattern(self, mb)
        if fault == NO_FAULT and flags & QUANT_CHANGE:
            fault = read_quant_change(self)
        if fault != NO_FAULT:
            return fault
        if flags & INTRA_TYPE:
            return _read_intra_blocks(self, mb)
        fault = read_vectors(self, mb, 4 if flags & FOUR_VECTORS else 1)
        if fault != NO_FAULT:
            return fault
        return read_inter_blocks(self, cython.address(self.texture.inter), self.table[mb].coded_blocks)


@cython.cfunc
@cython.exceptval(check=False)
def _last_quant(decoder: Mpeg4Decoder) -> cython.int:
    return USUAL_QUANT if decoder.last is None else decoder.last.quant


@cython.cfunc
@cython.exceptval(check=False)
def _next_round_down(decoder: Mpeg4Decoder) -> cython.int:
    return decoder.last_round_down ^ decoder.alternates_rounding


@cython.cfunc
def _read_header_copy(decoder: Mpeg4Decoder, reader: cython.pointer[Reader]) -> VopHeader:
    """From a packet's header extension, which lacks the rounding type and the VOP's own quantiser."""
    layer = decoder.layer
    fcode: cython.int = read_resync_marker(reader)
    skip(reader, field_length(macroblocks_in(layer.width, layer.height)))
    quant: cython.int = read(reader, 5)
    fields = cython.declare(VopFields)
    if not (
        quant and read(reader, 1) and read_extension(reader, layer.ticks_per_second, cython.address(fields))
    ):
        return None
    if fields.fcode != fcode:
        return None
    header: VopHeader = make_header(layer, fields, quant, _next_round_down(decoder))
    header.end_bit = reader.position
    return header


@cython.cfunc
@cython.exceptval(check=False)
def _open_packet(decoder: Mpeg4Decoder) -> cython.int:
    reader: cython.pointer[Reader] = cython.address(decoder.reader)
    guessed: cython.bint = decoder.vop.guessed
    fcode: cython.int = read_resync_marker(reader)
    if not fcode or not decoder.vop.coded or (fcode != decoder.fcode and not guessed):
        return BAD_HEADER
    decoder.fcode = fcode
    number: cython.int = read(reader, field_length(decoder.mb_count))
    if not 0 < number < decoder.mb_count:
        return BAD_HEADER
    decoder.first_mb = number
    if not read_segment_quant(decoder):
        return BAD_QUANTISER
    extended: cython.bint = read(reader, 1)
    note_field(decoder, SEGMENT_FLAGS + 2, extended, 1)
    if not extended:
        return NO_FAULT
    fields = cython.declare(VopFields)
    if not read_extension(reader, decoder.vop.wrap, cython.address(fields)) or fields.fcode != fcode:
        return BAD_HEADER
    decoder.texture.dc_threshold_code = fields.dc_threshold_code
    if guessed or not memcmp(
        cython.address(fields), cython.address(decoder.vop.fields), cython.sizeof(fields)
    ):
        return NO_FAULT
    return BAD_HEADER


@cython.cfunc
@cython.exceptval(check=False)
def _meet_marker(decoder: Mpeg4Decoder, reader: Reader, mb: cython.int) -> cython.int:
    """As `close_segment`, for a reader that has taken what may be stuffing."""
    one: cython.int = next_one(cython.address(reader))
    if one == reader.end:
        decoder.reader.position = reader.end
        return NO_FAULT
    if one - reader.position < RESYNC_ZEROS + decoder.fcode:
        return GOES_ON
    follows: cython.int = decoder.mb_count
    if one - reader.position >= START_CODE_ZEROS:
        decoder.reader.position = (one - RESYNC_ZEROS - 1) & ~7
    else:
        decoder.reader.position = reader.position
        reader.position = one + 1
        follows = read(cython.address(reader), field_length(decoder.mb_count))
    return NO_FAULT if follows == mb or reader.position > reader.end else BAD_MACROBLOCK_COUNT


@cython.cfunc
@cython.exceptval(check=False)
def _repeat_reference(decoder: Mpeg4Decoder, outcome: cython.pointer[Outcome]) -> cython.void:
    """A VOP that is not coded is all skipped macroblocks, if it ends where its header does."""
    header_end_bit: cython.int = decoder.reader.position
    outcome.fault = decoder.close_segment(decoder.mb_count)
    while outcome.fault == NO_FAULT and outcome.next_mb < decoder.mb_count:
        entry: cython.pointer[Macroblock] = decoder.table + outcome.next_mb
        if entry.locked:
            outcome.fault = BAD_MACROBLOCK_COUNT
            return
        memset(entry, 0, cython.sizeof(Macroblock))
        entry.status, entry.mode, entry.quant = DECODED, SKIPPED, decoder.quant
        entry.first_bit = entry.texture_bit = entry.end_bit = header_end_bit
        if decoder.pixels:
            decoder.predict(outcome.next_mb)
        outcome.next_mb += 1


@cython.cfunc
@cython.exceptval(check=False)
def _read_intra_blocks(decoder: Mpeg4Decoder, mb: cython.int) -> cython.int:
    texture: cython.pointer[Texture] = cython.address(decoder.texture)
    separate_dc: cython.bint = has_separate_dc(decoder, texture, mb)
    texture.details[mb].separate_dc = separate_dc
    block: cython.int
    for block in range(6):
        fault: cython.int = read_dc_difference(decoder, texture, mb, block) if separate_dc else NO_FAULT
        if fault == NO_FAULT:
            fault = read_intra_block(decoder, texture, mb, block, False)
        if fault != NO_FAULT:
            return fault
    return NO_FAULT
