# mypy: ignore-errors
# ruff: noqa: F821
"""Start codes, resynchronisation markers, and the headers of VOPs and video packets.

A short header's start codes look like resynchronisation markers. They are taken as such from a layer
or VOP start code on, until a video object start code is followed directly by a short header.
"""

import cython
from cython.cimports.codec.bits import open_reader, overrun, peek, read, skip
from cython.cimports.codec.decoder import CONFIG, OTHER, PICTURE, SEGMENT, Marker, new_marker
from cython.cimports.codec.h263.headers import PICTURE_START, PICTURE_START_BITS, find_start_codes
from cython.cimports.libc.string import memchr

from codec.errors import UnsupportedStreamError
from codec.mpeg4.layer import MAX_LAYER_OCTETS, read_layer, unsupported

I_VOP = cython.declare(cython.int, 0)
P_VOP = cython.declare(cython.int, 1)
B_VOP = cython.declare(cython.int, 2)


@cython.final
@cython.cclass
class VopHeader(DctHeader):
    @property
    def seconds(self) -> int:
        """The whole seconds that began since the VOP or GOV header before."""
        return self.fields.seconds


@cython.cfunc
@cython.exceptval(check=False)
def is_short_header(bits: Bits, bit: cython.int) -> cython.bint:
    """The two fixed bits after the temporal reference tell it from a layer start code that was hit."""
    reader = cython.declare(Reader)
    open_reader(cython.address(reader), bits, bit, bits.size_bits)
    opening: cython.uint = peek(cython.address(reader), 32)
    return opening >> (32 - PICTURE_START_BITS) == PICTURE_START and opening & 3 == 0b10


@cython.cfunc
def layer_at(bits: Bits, start_bit: cython.int, end_bit: cython.int) -> object:
    start: cython.int = (start_bit >> 3) + 4
    end: cython.int = min(min(end_bit, bits.size_bits) >> 3, start + MAX_LAYER_OCTETS)
    return read_layer(bits.data[start:end]) if 0 <= start < end else None


@cython.cfunc
@cython.exceptval(check=False)
def next_marker(reader: cython.pointer[cython.const[Reader]]) -> cython.int:
    """The next octet-aligned run of 16 to 23 zeros and a one, or the reader's end if there is none."""
    octet: cython.int = (reader.position + 7) >> 3
    limit: cython.int = (reader.end >> 3) - 2
    while octet < limit:
        zero: cython.p_uchar = cython.cast(cython.p_uchar, memchr(reader.data + octet, 0, limit - octet))
        if not zero:
            break
        octet = cython.cast(cython.int, zero - reader.data)
        if zero[1] == 0 and zero[2] != 0:
            return 8 * octet
        octet += 1
    return reader.end


@cython.final
@cython.cclass
class _Scan:
    """What the markers so far say about those to come."""

    markers: list
    layer: object
    short_header: cython.bint
    fcode: cython.int
    withheld: Marker
    withheld_fcode: cython.int
    withheld_index: cython.int

    @cython.cfunc
    def add_start_code(self, bits: Bits, reader: Reader) -> cython.void:
        bit: cython.int = reader.position
        code: cython.uint = peek(cython.address(reader), 32)
        self.fcode, self.withheld = 1, None
        if code == VOP_CODE:
            self.markers.append(new_marker(bit, PICTURE, 0))
            self.short_header = False
            self.fcode = _announced_fcode(reader, self.layer)
            return
        is_config: cython.bint = code <= LAST_LAYER_CODE or code in (SEQUENCE_CODE, VISUAL_OBJECT_CODE)
        self.markers.append(new_marker(bit, CONFIG if is_config else OTHER, -1))
        if code <= LAST_OBJECT_CODE:
            self.short_header |= is_short_header(bits, bit + 32)
        elif code <= LAST_LAYER_CODE:
            self.short_header = False
            # Until it is configured, a layer that differs from the one we have may be a damaged one.
            if self.layer is None:
                self.layer = _supported_layer(bits, bit)

    @cython.cfunc
    def add_resync_marker(self, reader: Reader) -> cython.void:
        """Long vectors can imitate a marker shorter than the VOP's. Two alike show that its fcode was hit."""
        bit: cython.int = reader.position
        fcode: cython.int = read_resync_marker(cython.address(reader))
        first_mb: cython.int = -1
        if self.layer is not None:
            count: cython.int = macroblocks_in(self.layer.width, self.layer.height)
            number: cython.int = read(cython.address(reader), field_length(count))
            if 0 < number < count and not overrun(cython.address(reader)):
                first_mb = number
        marker: Marker = new_marker(bit, SEGMENT, first_mb)
        if fcode < self.fcode:
            if self.withheld is None or fcode != self.withheld_fcode:
                self.withheld, self.withheld_fcode, self.withheld_index = marker, fcode, len(self.markers)
                return
            self.markers.insert(self.withheld_index, self.withheld)
            self.fcode, self.withheld = fcode, None
        self.markers.append(marker)


@cython.cfunc
def find_vop_markers(
    bits: Bits,
    start_bit: cython.int,
    end_bit: cython.int,
    layer: object,
    width: cython.int,
    height: cython.int,
) -> list:
    """`width` and `height` are for short headers, which are expected while there is no layer."""
    scan: _Scan = _Scan.__new__(_Scan)
    scan.markers, scan.layer, scan.short_header = [], layer, layer is None
    reader = cython.declare(Reader)
    end_bit = min(end_bit, bits.size_bits)
    # What identifies a marker may lie past the range.
    open_reader(cython.address(reader), bits, start_bit, end_bit + 64)
    while True:
        reader.position = next_marker(cython.address(reader))
        finished: cython.bint = reader.position >= end_bit
        is_start_code: cython.bint = peek(cython.address(reader), START_CODE_ZEROS + 1) == 1
        if scan.short_header and (finished or is_start_code):
            scan.markers += find_start_codes(bits, start_bit, min(reader.position, end_bit), width, height)
        if finished or (is_start_code and reader.position + 32 > reader.end):
            return scan.markers
        if is_start_code:
            scan.add_start_code(bits, reader)
            start_bit = reader.position + 32
        elif not scan.short_header:
            scan.add_resync_marker(reader)
        reader.position += 32 if is_start_code else 24


@cython.cfunc
def _supported_layer(bits: Bits, bit: cython.int) -> object:
    try:
        return layer_at(bits, bit, bits.size_bits)
    except UnsupportedStreamError:
        return None


@cython.cfunc
def _announced_fcode(reader: Reader, layer: object) -> cython.int:
    if layer is None or peek(cython.address(reader), 32) != VOP_CODE:
        return 1
    try:
        header: VopHeader = read_vop_header(cython.address(reader), layer, 1)
    except UnsupportedStreamError:
        return 1
    return 1 if header is None else header.fcode


@cython.cfunc
def make_header(layer: object, fields: VopFields, quant: cython.int, round_down: cython.int) -> VopHeader:
    if fields.coding_type > P_VOP:
        raise unsupported("B-VOPs" if fields.coding_type == B_VOP else "sprite VOPs")
    header: VopHeader = VopHeader.__new__(VopHeader)
    header.layer, header.fields = layer, fields
    header.width, header.height, header.wrap = layer[0], layer[1], layer[2]
    header.tick_s = 1.0 / header.wrap
    header.identity = header.ticks = fields.ticks
    header.intra = fields.coding_type == I_VOP
    header.quant, header.fcode = quant, fields.fcode
    header.round_down = 0 if header.intra else round_down
    time_bits: cython.int = fields.seconds + 1 + 1 + field_length(header.wrap) + 1
    # The start code, type, time, vop_coded, DC threshold and quantiser; then rounding and fcode.
    header.end_bit = header.length_bits = 32 + 2 + time_bits + 1 + 3 + 5 + (0 if header.intra else 1 + 3)
    return header


@cython.cfunc
def read_vop_header(reader: cython.pointer[Reader], layer: object, last_quant: cython.int) -> VopHeader:
    """The reader is at a VOP start code. A VOP that is not coded keeps `last_quant`."""
    start_bit: cython.int = reader.position
    skip(reader, 32)
    fields: VopFields = VopFields(0, 0, read(reader, 2), 0, 1)
    if not _read_time(reader, layer[2], cython.address(fields)):
        return None
    coded: cython.bint = read(reader, 1)
    quant: cython.int = last_quant
    round_down: cython.int = 0
    if not coded:
        fields.coding_type = P_VOP
    elif fields.coding_type <= P_VOP:
        round_down = read(reader, fields.coding_type == P_VOP)
        fields.dc_threshold_code = read(reader, 3)
        quant = read(reader, 5)
        if fields.coding_type == P_VOP:
            fields.fcode = read(reader, 3)
    if overrun(reader) or quant == 0 or fields.fcode == 0:
        return None
    header: VopHeader = make_header(layer, fields, quant, round_down)
    header.coded = coded
    header.end_bit = reader.position
    header.length_bits = reader.position - start_bit
    return header


@cython.cfunc
@cython.exceptval(check=False)
def _read_time(
    reader: cython.pointer[Reader], ticks_per_second: cython.int, fields: cython.pointer[VopFields]
) -> cython.bint:
    fields.seconds = 0
    while read(reader, 1) and not overrun(reader):
        fields.seconds += 1
    marked: cython.bint = read(reader, 1)
    fields.ticks = read(reader, field_length(ticks_per_second))
    return read(reader, 1) and marked and fields.ticks < ticks_per_second


@cython.cfunc
@cython.exceptval(check=False)
def read_resync_marker(reader: cython.pointer[Reader]) -> cython.int:
    """Returns the fcode that its length implies, or 0 if there is no marker."""
    zeros: cython.int = START_CODE_ZEROS - bit_length(peek(reader, START_CODE_ZEROS))
    skip(reader, zeros + 1)
    return zeros - RESYNC_ZEROS if RESYNC_ZEROS < zeros < START_CODE_ZEROS else 0


@cython.cfunc
@cython.exceptval(check=False)
def read_extension(
    reader: cython.pointer[Reader], ticks_per_second: cython.int, fields: cython.pointer[VopFields]
) -> cython.bint:
    """Reads what follows a set header_extension_code; returns whether it is well formed."""
    if not _read_time(reader, ticks_per_second, fields):
        return False
    fields.coding_type = read(reader, 2)
    fields.dc_threshold_code = read(reader, 3)
    fields.fcode = 1 if fields.coding_type == I_VOP else read(reader, 3)
    return fields.fcode != 0 and not overrun(reader)
