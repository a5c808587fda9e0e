# mypy: ignore-errors
# ruff: noqa: F821
"""Decodes PBDBS, each GOB from both ends; layout.py has the format.

The second part is found from the next start code, so this decoder alone reads a marker that begins at
an attempt's `end_bit`. A fault in that part is reported at the GOB's end: the error lies before there.
"""

import cython
from cython.cimports.codec.bits import PADDING_OCTETS, Bits, Reader, open_reader, overrun, peek, read, skip
from cython.cimports.codec.dct.decoder import (
    GOES_ON,
    QUANT_CONTEXTS,
    bit_length,
)
from cython.cimports.codec.decoder import (
    BAD_HEADER,
    BAD_MACROBLOCK_COUNT,
    BAD_QUANTISER,
    NO_FAULT,
    PAUSED,
    SEGMENT,
    TRUNCATED,
    Attempt,
    Macroblock,
    Marker,
    Outcome,
    PictureHeader,
    note_symbol,
    whole_segment,
)
from cython.cimports.codec.h263.decoder import MAX_COLUMNS, MAX_GOBS, H263Decoder
from cython.cimports.codec.h263.headers import (
    END_OF_SEQUENCE,
    GROUP_NUMBER_BITS,
    START_CODE_BITS,
    next_start_code,
)
from cython.cimports.libc.string import memcpy

from codec.dct.prefix import prefix
from codec.pbdbs import layout

SWITCH_POINT_BITS = cython.declare(cython.int, layout.SWITCH_POINT_BITS)
MIRRORED = cython.declare(bytes, bytes([int(f"{octet:08b}"[::-1], 2) for octet in range(256)]))
MAX_MACROBLOCK_OCTETS = cython.declare(cython.int, 1100)
"""Six blocks of 64 escapes, and a little more."""
MAX_FALSE_START_CODES = cython.declare(cython.int, 2)
"""Errors make one in a GOB now and then; after more, the true one has been passed."""

Label = cython.struct(number=cython.int, frame_id=cython.int)
"""GN, which is 0 at a picture's end, and GFID, which is -1 where there is none."""


@cython.final
@cython.cclass
class PbdbsDecoder(H263Decoder):
    def __cinit__(self) -> None:
        self.resumable = False

    @property
    def reads_both_ways(self) -> bool:
        return True

    @cython.ccall
    def find_markers(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> list:
        """Leaves out a start code that stands between two with consecutive numbers and the same GFID."""
        found: list = H263Decoder.find_markers(self, bits, start_bit, end_bit)
        markers: list = []
        index: cython.int
        for index in range(len(found)):
            candidates = found[index : index + 1 + MAX_FALSE_START_CODES]
            if not (markers and _is_imitation(self, bits, markers[-1], candidates)):
                markers.append(found[index])
        return markers

    @cython.ccall
    def read_header(self, bits: Bits, start_bit: cython.int, end_bit: cython.int) -> PictureHeader:
        header = H263Decoder.read_header(self, bits, start_bit, end_bit)
        return None if header is None or layout.form_of(header.supplement) is None else header

    def picture_prefix(self) -> tuple[bytes, bytes]:
        supplement = b"" if self.last is None else self.last.supplement
        form = layout.form_of(supplement) if len(supplement) == 1 else None
        return prefix(*self.fixed_header_fields(), (1, 1), (form, layout.FORM_BITS))

    def segment_prefix(self, first_mb: int) -> tuple[bytes, bytes]:
        if first_mb and self.sends_switch_point:
            return prefix((1, START_CODE_BITS), (first_mb // self.gob_size(), GROUP_NUMBER_BITS))
        return H263Decoder.segment_prefix(self, first_mb)

    @cython.cfunc
    def set_size(self, width: cython.int, height: cython.int) -> cython.void:
        if width != self.width or height != self.height:
            H263Decoder.set_size(self, width, height)
            self.mirror = bytearray(self.gob_size() * MAX_MACROBLOCK_OCTETS + PADDING_OCTETS)
            self.switch_unit, self.middle = (
                layout.switch_unit(self.gob_size()),
                layout.middle(self.gob_size()),
            )

    @cython.ccall
    def begin_picture(self, header: PictureHeader) -> cython.void:
        H263Decoder.begin_picture(self, header)
        self.sends_switch_point = layout.form_of(header.supplement) == layout.Form.BITS

    @cython.cfunc
    @cython.exceptval(check=False)
    def attempt_segment(
        self, bits: Bits, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        self.data_end_bit = bits.size_bits
        H263Decoder.attempt_segment(self, bits, attempt, outcome)

    @cython.cfunc
    @cython.exceptval(check=False)
    def step_over_picture_header(self) -> cython.int:
        """SP is taken from the bits even under a guessed header, which cannot know it."""
        reader: Reader = self.reader
        skip(cython.address(reader), self.picture.length_bits - 1 - SWITCH_POINT_BITS)
        H263Decoder.step_over_picture_header(self)
        self.frame_id = -1
        return NO_FAULT if _read_switch_point(self, cython.address(reader), 0) else BAD_HEADER

    @cython.cfunc
    @cython.exceptval(check=False)
    def open_gob(self, number: cython.int) -> cython.int:
        if not _read_switch_point(self, cython.address(self.reader), number):
            return BAD_HEADER
        self.frame_id = peek(cython.address(self.reader), 2)
        return H263Decoder.open_gob(self, number)

    @cython.cfunc
    @cython.exceptval(check=False)
    def close_segment(self, mb: cython.int) -> cython.int:
        return NO_FAULT if mb == self.part_end_mb else GOES_ON

    @cython.cfunc
    @cython.exceptval(check=False)
    def decode_body(
        self, mb: cython.int, attempt: cython.pointer[cython.const[Attempt]], outcome: cython.pointer[Outcome]
    ) -> cython.void:
        body: Reader = self.reader
        gob_quant: cython.int = self.quant
        self.part_end_mb = self.switch_mb
        H263Decoder.decode_body(self, mb, attempt, outcome)
        first_part_whole: cython.bint = outcome.fault == NO_FAULT
        if not first_part_whole and (outcome.fault == PAUSED or not attempt.salvage):
            return
        forward: Reader = self.reader
        confirmed: cython.bint = _find_gob_end(self, cython.address(body))
        if not (confirmed or first_part_whole):
            return
        self.quant = gob_quant
        backward: Outcome = _decode_second_part(self, body)
        self.reader = forward
        if not first_part_whole:
            return
        self.reader.position = body.end
        if backward.fault == NO_FAULT and backward.bit == forward.position:
            outcome.next_mb = backward.next_mb
        elif confirmed:
            outcome.next_mb = backward.next_mb
            outcome.fault = backward.fault if backward.fault > TRUNCATED else BAD_MACROBLOCK_COUNT
        else:
            self.forget(self.switch_mb, backward.next_mb)
            outcome.fault = TRUNCATED if body.end == forward.end else BAD_MACROBLOCK_COUNT

    @cython.cfunc
    @cython.exceptval(check=False)
    def read_gob_header(
        self, bits: Bits, start_bit: cython.int, end_bit: cython.int, gob: cython.pointer[Gob]
    ) -> cython.int:
        open_reader(cython.address(self.reader), bits, start_bit, end_bit)
        self.intra_picture, self.fcode, self.lenient = self.picture.intra, self.picture.fcode, False
        fault: cython.int = self.open_segment()
        gob.start_bit, gob.body_bit, gob.end_bit, gob.confirmed = (
            start_bit,
            self.reader.position,
            end_bit,
            False,
        )
        gob.first_mb, gob.switch_mb, gob.end_mb = (
            self.first_mb,
            self.switch_mb,
            self.first_mb + self.gob_size(),
        )
        gob.quant, gob.frame_id = self.quant, self.frame_id
        return TRUNCATED if overrun(cython.address(self.reader)) else fault

    @cython.cfunc
    @cython.exceptval(check=False)
    def find_gob_end(self, bits: Bits, end_bit: cython.int, gob: cython.pointer[Gob]) -> cython.void:
        body = cython.declare(Reader)
        open_reader(cython.address(body), bits, gob.body_bit, end_bit)
        self.data_end_bit, self.first_mb, self.frame_id = bits.size_bits, gob.first_mb, gob.frame_id
        gob.confirmed = _find_gob_end(self, cython.address(body))
        gob.end_bit = body.end

    @cython.cfunc
    @cython.exceptval(check=False)
    def read_part(
        self,
        bits: Bits,
        gob: cython.pointer[cython.const[Gob]],
        place: cython.pointer[Place],
        stop_bit: cython.int,
        pixels: cython.bint,
    ) -> cython.int:
        """Moves `place` on to the part's end, a fault, or the first macroblock beyond `stop_bit`."""
        self.intra_picture, self.fcode = self.picture.intra, self.picture.fcode
        self.pixels, self.lenient, self.quant = pixels, False, place.quant
        self.first_mb = gob.switch_mb if place.backward else gob.first_mb
        self.part_end_mb = gob.end_mb if place.backward else gob.switch_mb
        if place.mb > self.first_mb:
            self.table[place.mb - 1] = place.left
            memcpy(
                _dc_levels_of(self, place.mb - 1), place.left_dc_levels, cython.sizeof(place.left_dc_levels)
            )
        attempt: Attempt = whole_segment(0, 0)
        attempt.stop_bit = stop_bit
        top_bit: cython.int = 0
        if place.backward:
            body = cython.declare(Reader)
            open_reader(cython.address(body), bits, gob.body_bit, place.bit)
            top_bit = _mirror(self, body) if place.mb > self.first_mb else _open_second_part(self, body)
            # A pause before the first macroblock could not be resumed.
            attempt.stop_bit = max(top_bit - stop_bit, self.reader.position + 1)
        else:
            open_reader(cython.address(self.reader), bits, place.bit, gob.end_bit)
        outcome: Outcome = Outcome(BAD_QUANTISER, 0, self.first_mb, place.mb, -1)
        if self.quant:
            H263Decoder.decode_body(self, place.mb, cython.address(attempt), cython.address(outcome))
        position: cython.int = min(self.reader.position, self.reader.end)
        place.bit = top_bit - position if place.backward else position
        place.mb, place.quant = outcome.next_mb, self.quant
        if outcome.fault == PAUSED and place.mb > self.first_mb:
            place.left = self.table[place.mb - 1]
            memcpy(
                place.left_dc_levels, _dc_levels_of(self, place.mb - 1), cython.sizeof(place.left_dc_levels)
            )
        return TRUNCATED if overrun(cython.address(self.reader)) else outcome.fault


@cython.cfunc
@cython.exceptval(check=False)
def _dc_levels_of(decoder: PbdbsDecoder, mb: cython.int) -> cython.p_uchar:
    return decoder.dc_levels[mb // decoder.mb_width % MAX_GOBS][mb % decoder.mb_width % MAX_COLUMNS]


@cython.cfunc
@cython.exceptval(check=False)
def _label_at(decoder: PbdbsDecoder, data: cython.p_const_uchar, bit: cython.int) -> Label:
    reader: Reader = Reader(data, bit + START_CODE_BITS, bit + LABEL_BITS)
    number: cython.int = read(cython.address(reader), GROUP_NUMBER_BITS)
    if number in (0, END_OF_SEQUENCE):
        return Label(0, -1)
    skip(cython.address(reader), SWITCH_POINT_BITS if decoder.sends_switch_point else 0)
    return Label(number, read(cython.address(reader), 2))


@cython.cfunc
@cython.exceptval(check=False)
def _is_expected(
    decoder: PbdbsDecoder, data: cython.p_const_uchar, bit: cython.int, expected: Label
) -> cython.bint:
    label: Label = _label_at(decoder, data, bit)
    return bit & 7 == 0 and label.number == expected.number and expected.frame_id in (-1, label.frame_id)


@cython.cfunc
def _is_imitation(decoder: PbdbsDecoder, bits: Bits, before: Marker, candidates: list) -> cython.bint:
    """Whether the start code that should follow `before` is among the candidates, but is not the first."""
    expected: Label = _label_at(decoder, bits.data, before.bit)
    expected.number += 1
    marker: Marker
    for marker in candidates:
        if _is_expected(decoder, bits.data, marker.bit, expected):
            return marker is not candidates[0]
        if marker.kind != SEGMENT and marker.bit & 7 == 0:
            break
    return False


@cython.cfunc
@cython.exceptval(check=False)
def _read_switch_point(
    decoder: PbdbsDecoder, reader: cython.pointer[Reader], number: cython.int
) -> cython.bint:
    switch: cython.int = decoder.middle
    if decoder.sends_switch_point:
        switch = read(reader, SWITCH_POINT_BITS) * decoder.switch_unit
    decoder.switch_mb = number * decoder.gob_size() + switch
    return 0 < switch < decoder.gob_size()


@cython.cfunc
@cython.exceptval(check=False)
def _find_gob_end(decoder: PbdbsDecoder, body: cython.pointer[Reader]) -> cython.bint:
    """Cuts `body` at the start code with the expected GN and GFID, and says whether there is one.

    Failing that it is cut at the first start code, which is the end only if both parts then meet.
    """
    scout: Reader = body[0]
    scout.end = min(body.end + LABEL_BITS, decoder.data_end_bit)
    limit: cython.int = body.end
    number: cython.int = decoder.first_mb // decoder.gob_size() + 1
    is_last: cython.bint = number * decoder.gob_size() == decoder.mb_count
    expected: Label = Label(0, -1) if is_last else Label(number, decoder.frame_id)
    _: cython.int
    for _ in range(MAX_FALSE_START_CODES + 1):
        bit: cython.int = next_start_code(cython.address(scout))
        if bit > limit or bit == scout.end:
            if is_last:
                body.end = limit
            return is_last
        scout.position = bit + START_CODE_BITS
        if _is_expected(decoder, body.data, bit, expected):
            body.end = bit
            return True
        body.end = min(body.end, bit)
    return False


@cython.cfunc
@cython.exceptval(check=False)
def _decode_second_part(decoder: PbdbsDecoder, body: Reader) -> Outcome:
    """Reads a mirror image of the GOB. The outcome's bit, and the table's, count in the original."""
    top_bit: cython.int = _open_second_part(decoder, body)
    first_mb: cython.int = decoder.first_mb
    outcome: Outcome = Outcome(BAD_QUANTISER, 0, first_mb, decoder.switch_mb, -1)
    if decoder.quant:
        attempt: Attempt = whole_segment(0, 0)
        decoder.first_mb, decoder.part_end_mb = decoder.switch_mb, first_mb + decoder.gob_size()
        H263Decoder.decode_body(decoder, decoder.switch_mb, cython.address(attempt), cython.address(outcome))
        decoder.first_mb = first_mb
    mb: cython.int
    for mb in range(decoder.switch_mb, outcome.next_mb):
        entry: cython.pointer[Macroblock] = decoder.table + mb
        entry.first_bit, entry.end_bit = top_bit - entry.end_bit, top_bit - entry.first_bit
        entry.texture_bit, entry.segment, entry.backward = entry.first_bit, first_mb, True
    outcome.bit = top_bit - decoder.reader.position
    return outcome


@cython.cfunc
@cython.exceptval(check=False)
def _open_second_part(decoder: PbdbsDecoder, body: Reader) -> cython.int:
    """`_mirror`, then past the stuffing, the 1 and the quantiser, if there is one."""
    body.end &= ~7
    while body.end > body.position and body.data[(body.end >> 3) - 1] == 0:
        body.end -= 8
    top_bit: cython.int = _mirror(decoder, body)
    if decoder.reader.end:
        skip(cython.address(decoder.reader), 9 - bit_length(decoder.reader.data[0]))
    restarts: cython.bint = read(cython.address(decoder.reader), 1)
    note_symbol(decoder, QUANT_CONTEXTS + 1, restarts, 1)
    if restarts:
        decoder.quant = read(cython.address(decoder.reader), 5)
    return top_bit


@cython.cfunc
@cython.exceptval(check=False)
def _mirror(decoder: PbdbsDecoder, body: Reader) -> cython.int:
    """Points the reader at a mirror image of `body`, from its end. Returns the bit that it mirrors from."""
    top: cython.int = (body.end + 7) >> 3
    count: cython.int = max(min(top - (body.position >> 3), len(decoder.mirror) - PADDING_OCTETS), 0)
    mirror: cython.p_uchar = decoder.mirror
    mirrored: cython.p_const_uchar = MIRRORED
    index: cython.int
    for index in range(count):
        mirror[index] = mirrored[body.data[top - 1 - index]]
    end_bit: cython.int = max(min(8 * count, 8 * top - body.position), 0)
    decoder.reader = Reader(mirror, 8 * top - body.end, end_bit)
    return 8 * top
