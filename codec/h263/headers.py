# mypy: ignore-errors
# ruff: noqa: F821
"""Start codes and the picture header."""

import cython
from cython.cimports.codec.bits import open_reader, overrun, peek, read, skip
from cython.cimports.codec.dct.decoder import bit_length
from cython.cimports.codec.decoder import OTHER, PICTURE, SEGMENT, new_marker
from cython.cimports.libc.string import memchr

from codec.errors import UnsupportedStreamError

SIZES = cython.declare(dict, {1: (128, 96), 2: (176, 144), 3: (352, 288), 4: (704, 576), 5: (1408, 1152)})
MANDATORY_FORMAT = 2
"""Every 3G-324M terminal has QCIF."""
EXTENDED_TYPE = cython.declare(cython.int, 7)
OPTIONS = (
    "unrestricted motion vectors (Annex D)",
    "arithmetic coding (Annex E)",
    "advanced prediction (Annex F)",
    "PB-frames (Annex G)",
    "continuous presence multipoint (Annex C)",
)
TICKS_WRAP = cython.declare(cython.int, 256)
TICK_S = cython.declare(cython.double, 1001.0 / 30000)


@cython.final
@cython.cclass
class H263Header(DctHeader):
    """`supplement` holds the PSUPP octets."""

    def __cinit__(self) -> None:
        self.wrap = TICKS_WRAP
        self.tick_s = TICK_S
        self.supplement = b""


@cython.cfunc
@cython.exceptval(check=False)
def next_one(reader: cython.pointer[cython.const[Reader]]) -> cython.int:
    """Where the next 1 bit is, or the reader's end if there is none."""
    octet: cython.int = reader.position >> 3
    value: cython.int = reader.data[octet] & 0xFF >> (reader.position & 7)
    while value == 0 and 8 * octet < reader.end:
        octet += 1
        value = reader.data[octet]
    return min(8 * octet + 8 - bit_length(value), reader.end)


@cython.cfunc
@cython.exceptval(check=False)
def next_start_code(reader: cython.pointer[cython.const[Reader]]) -> cython.int:
    """Where the next 16 zeros and a one start, on any bit, or the reader's end if there are none."""
    scout: Reader = reader[0]
    while scout.position + START_CODE_BITS <= scout.end:
        # Sixteen zeros always cover a whole octet.
        octet: cython.int = (scout.position + 7) >> 3
        zero: cython.p_uchar = cython.cast(
            cython.p_uchar, memchr(scout.data + octet, 0, (scout.end >> 3) - octet)
        )
        if not zero:
            break
        scout.position = 8 * cython.cast(cython.int, zero - scout.data)
        one: cython.int = next_one(cython.address(scout))
        scout.position = one - START_CODE_ZEROS
        in_range: cython.bint = one < scout.end and scout.position >= reader.position
        if in_range and peek(cython.address(scout), START_CODE_BITS) == 1:
            return scout.position
        scout.position = one + 1
    return reader.end


@cython.cfunc
@cython.exceptval(check=False)
def gob_rows(height: cython.int) -> cython.int:
    """A picture has at most 18 GOBs."""
    return max(height // 288, 1)


@cython.cfunc
def find_start_codes(
    bits: Bits, start_bit: cython.int, end_bit: cython.int, width: cython.int, height: cython.int
) -> list:
    """With no size given, the first picture header met supplies it, and QCIF stands in until then."""
    size_known: cython.bint = width > 0
    if not size_known:
        width, height = SIZES[MANDATORY_FORMAT]
    markers: list = []
    reader = cython.declare(Reader)
    end_bit = min(end_bit, bits.size_bits)
    # A start code counts only with its group number, which may lie past the range.
    open_reader(cython.address(reader), bits, start_bit, end_bit + PICTURE_START_BITS)
    while True:
        bit: cython.int = next_start_code(cython.address(reader))
        if bit >= end_bit or bit + PICTURE_START_BITS > reader.end:
            return markers
        reader.position = bit + START_CODE_BITS
        number: cython.int = peek(cython.address(reader), GROUP_NUMBER_BITS)
        row: cython.int = number * gob_rows(height)
        if number == END_OF_SEQUENCE:
            markers.append(new_marker(bit, OTHER, -1))
        elif number:
            markers.append(new_marker(bit, SEGMENT, row * (width >> 4) if row < height >> 4 else -1))
        else:
            markers.append(new_marker(bit, PICTURE, 0))
            source_format: cython.int = peek(cython.address(reader), GROUP_NUMBER_BITS + 16) & 7
            if not size_known and source_format in SIZES:
                size_known = True
                width, height = SIZES[source_format]


@cython.cfunc
def read_picture_header(bits: Bits, start_bit: cython.int, end_bit: cython.int) -> H263Header:
    state = cython.declare(Reader)
    reader: cython.pointer[Reader] = cython.address(state)
    open_reader(reader, bits, start_bit, end_bit)
    if read(reader, PICTURE_START_BITS) != PICTURE_START:
        return None
    header: H263Header = H263Header.__new__(H263Header)
    header.ticks = read(reader, 8)
    if read(reader, 2) != 0b10:
        return None
    header.display_flags = read(reader, 3)
    header.source_format = read(reader, 3)
    if header.source_format == EXTENDED_TYPE and not overrun(reader):
        raise UnsupportedStreamError("the H.263 stream uses PLUSPTYPE (H.263+); only baseline is supported")
    header.intra = not read(reader, 1)
    options: cython.int = read(reader, 4) << 1
    header.quant = read(reader, 5)
    options |= read(reader, 1)
    if overrun(reader) or header.source_format not in SIZES or header.quant == 0:
        return None
    if options:
        _refuse(options)
    header.supplement = _read_supplement(reader)
    header.width, header.height = SIZES[header.source_format]
    header.end_bit = reader.position
    header.length_bits = reader.position - start_bit
    header.identity = header.ticks
    return None if overrun(reader) else header


def _refuse(options: int) -> None:
    names = [name for name, used in zip(OPTIONS, f"{options:05b}", strict=True) if used == "1"]
    raise UnsupportedStreamError(f"the H.263 stream uses {' and '.join(names)}; only baseline is supported")


@cython.cfunc
def _read_supplement(reader: cython.pointer[Reader]) -> bytes:
    octets: bytearray = bytearray()
    while peek(reader, 1) and not overrun(reader):
        octets.append(read(reader, 9) & 0xFF)
    skip(reader, 1)
    return bytes(octets)


@cython.cfunc
def guess_picture_header(last: H263Header, intra: cython.bint, ticks: cython.int) -> H263Header:
    header: H263Header = H263Header.__new__(H263Header)
    header.guessed = True
    header.intra = intra
    header.identity = header.ticks = ticks & (TICKS_WRAP - 1)
    header.source_format, header.width, header.height = last.source_format, last.width, last.height
    header.display_flags, header.supplement = last.display_flags, last.supplement
    header.quant = last.quant
    header.end_bit = header.length_bits = last.length_bits
    return header
