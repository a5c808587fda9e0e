# mypy: ignore-errors
# ruff: noqa: F821
"""Intra blocks with DC and AC prediction, the escape codes, and reversible codes read backwards."""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.bits import Reader, peek, read, skip
from cython.cimports.codec.dct.decoder import (
    COEFFICIENT_CONTEXTS,
    DC_CONTEXTS,
    PATTERN_CONTEXTS,
    doubt,
    note_magnitude,
)
from cython.cimports.codec.dct.macroblock import (
    ESCAPE,
    INVALID,
    LAST,
    MAX_COEFFICIENT,
    Code,
    Event,
    codes_in,
    h263_coding,
    read_code,
    read_coefficients,
    signed_field,
    zigzag,
)
from cython.cimports.codec.dct.rules import mpeg4_dc_scaler
from cython.cimports.codec.decoder import (
    BAD_COEFFICIENT_COUNT,
    BAD_COEFFICIENT_RANGE,
    BAD_MACROBLOCK_CODE,
    BAD_STUFFING,
    BAD_VLC,
    INTRA,
    MISSING,
    NO_FAULT,
    SKIPPED,
    TRUNCATED,
    note_symbol,
)
from cython.cimports.libc.string import memset

from codec.dct.tables import COEFFICIENTS
from codec.dct.vlc import lookup_table
from codec.mpeg4 import tables

DC_WIDTH = cython.declare(cython.int, 9)
INTRA_WIDTH = cython.declare(cython.int, 12)
REVERSIBLE_WIDTH = cython.declare(cython.int, 15)
LUMA_DC_SIZES = cython.declare(bytes, lookup_table(tables.LUMA_DC_SIZES, DC_WIDTH))
CHROMA_DC_SIZES = cython.declare(bytes, lookup_table(tables.CHROMA_DC_SIZES, DC_WIDTH))
INTRA_CODES = cython.declare(bytes, lookup_table(tables.INTRA_COEFFICIENTS, INTRA_WIDTH))
INTRA_OFFSETS = cython.declare(bytes, tables.escape_offsets(tables.INTRA_COEFFICIENTS))
INTER_OFFSETS = cython.declare(bytes, tables.escape_offsets(COEFFICIENTS))
REVERSIBLE_INTRA = cython.declare(bytes, lookup_table(tables.REVERSIBLE_INTRA, REVERSIBLE_WIDTH))
REVERSIBLE_INTER = cython.declare(bytes, lookup_table(tables.REVERSIBLE_INTER, REVERSIBLE_WIDTH))
BACKWARD_INTRA = cython.declare(
    bytes, lookup_table(tables.backwards(tables.REVERSIBLE_INTRA), REVERSIBLE_WIDTH)
)
BACKWARD_INTER = cython.declare(
    bytes, lookup_table(tables.backwards(tables.REVERSIBLE_INTER), REVERSIBLE_WIDTH)
)
HORIZONTAL_SCAN = cython.declare(bytes, tables.HORIZONTAL_SCAN)
VERTICAL_SCAN = cython.declare(bytes, tables.VERTICAL_SCAN)

DC_THRESHOLDS = cython.declare(cython.int[8], [32, 13, 15, 17, 19, 21, 23, 0])
"""By intra_dc_vlc_thr: the quantiser from which DC is coded like any other coefficient."""
REVERSIBLE_ESCAPE_BITS = cython.declare(cython.int, 30)
"""00001, LAST, a run of 6 bits, a marker, a level of 11 bits, a marker, 0000 and the sign."""
NO_BLOCK = cython.declare(IntraBlock)
NO_BLOCK.dc = 1024
NO_BLOCK.quant = 1


@cython.cfunc
@cython.exceptval(check=False)
def choose_codings(texture: cython.pointer[Texture], reversible: cython.bint) -> cython.void:
    texture.reversible = reversible
    if reversible:
        width: cython.int = REVERSIBLE_WIDTH
        texture.intra = Coding(codes_in(REVERSIBLE_INTRA), width, 192, _read_reversible_escape, cython.NULL)
        texture.inter = Coding(codes_in(REVERSIBLE_INTER), width, 256, _read_reversible_escape, cython.NULL)
    else:
        texture.intra = Coding(codes_in(INTRA_CODES), INTRA_WIDTH, 128, _read_escape, INTRA_OFFSETS)
        texture.inter = h263_coding(0, _read_escape)
        texture.inter.offsets = INTER_OFFSETS


@cython.cfunc
@cython.exceptval(check=False)
def _read_escape(
    decoder: DctDecoder, coding: cython.pointer[cython.const[Coding]], event: cython.pointer[Event]
) -> cython.int:
    """0 and a code with its level raised; 10 and a code with its run lengthened; or 11 and plain fields."""
    reader: cython.pointer[Reader] = cython.address(decoder.reader)
    context: cython.int = COEFFICIENT_CONTEXTS + coding.contexts
    kind: cython.int = max(peek(reader, 2), 1)
    skip(reader, min(kind, 2))
    note_symbol(decoder, context + 33, kind, min(kind, 2))
    if kind == 3:
        fields: cython.int = read(reader, 21)
        event.run = (fields >> 14 & 63) | (LAST if fields >> 20 else 0)
        event.level = signed_field(fields >> 1, 12)
        note_magnitude(decoder, context + 34, event.level, 12)
        if not fields >> 13 & fields & 1:
            return BAD_STUFFING
        return NO_FAULT if event.level & MAX_COEFFICIENT else BAD_COEFFICIENT_RANGE
    code: Code = read_code(reader, coding.codes, coding.width)
    if not code.level:
        return BAD_VLC
    note_symbol(decoder, context + 34 + kind, code.value, code.length)
    event.level = code.level + (coding.offsets[2 * code.value] if kind == 1 else 0)
    event.run = code.run + (coding.offsets[2 * code.value + 1] if kind == 2 else 0)
    if read(reader, 1):
        event.level = -event.level
    return NO_FAULT


@cython.cfunc
@cython.exceptval(check=False)
def _read_reversible_escape(
    decoder: DctDecoder, coding: cython.pointer[cython.const[Coding]], event: cython.pointer[Event]
) -> cython.int:
    fault: cython.int = _unpack_reversible_escape(
        read(cython.address(decoder.reader), REVERSIBLE_ESCAPE_BITS - 4), event
    )
    note_magnitude(decoder, COEFFICIENT_CONTEXTS + coding.contexts + 32, event.level, 12)
    return fault


@cython.cfunc
@cython.exceptval(check=False)
def _unpack_reversible_escape(fields: cython.uint, event: cython.pointer[Event]) -> cython.int:
    level: cython.int = fields >> 6 & MAX_COEFFICIENT
    event.run = (fields >> 18 & 63) | (LAST if fields >> 24 & 1 else 0)
    event.level = -level if fields & 1 else level
    if fields >> 25 != 1 or fields >> 1 & 0b11111 != 0b10000 or not fields >> 17 & 1:
        return BAD_STUFFING
    return NO_FAULT if level else BAD_COEFFICIENT_RANGE


@cython.cfunc
@cython.exceptval(check=False)
def has_separate_dc(
    decoder: DctDecoder, texture: cython.pointer[cython.const[Texture]], mb: cython.int
) -> cython.bint:
    """It goes by the quantiser of the packet's last coded macroblock, or by its own if there is none."""
    before: cython.int = mb - 1 if texture.dc_threshold_code else -1
    while before >= decoder.first_mb and decoder.table[before].mode == SKIPPED:
        before -= 1
    quant: cython.int = decoder.table[before].quant if before >= decoder.first_mb else decoder.quant
    return quant < DC_THRESHOLDS[texture.dc_threshold_code]


@cython.cfunc
@cython.exceptval(check=False)
def read_ac_prediction_flag(
    decoder: DctDecoder, texture: cython.pointer[Texture], mb: cython.int
) -> cython.void:
    texture.details[mb].predicts_ac = read(cython.address(decoder.reader), 1)
    note_symbol(decoder, PATTERN_CONTEXTS + 32, texture.details[mb].predicts_ac, 1)


@cython.cfunc
@cython.exceptval(check=False)
def read_dc_difference(
    decoder: DctDecoder, texture: cython.pointer[Texture], mb: cython.int, block: cython.int
) -> cython.int:
    reader: cython.pointer[Reader] = cython.address(decoder.reader)
    sizes: cython.pointer[cython.const[Code]] = codes_in(LUMA_DC_SIZES)
    if block > 3:
        sizes = codes_in(CHROMA_DC_SIZES)
    code: Code = read_code(reader, sizes, DC_WIDTH)
    if code.value == INVALID:
        return BAD_MACROBLOCK_CODE
    unpredicted: cython.bint = mb == decoder.first_mb and (block == 0 or block > 3)
    note_symbol(decoder, DC_CONTEXTS + 16 + 2 * unpredicted + (block > 3), code.value, code.length)
    size: cython.int = code.value
    difference: cython.int = read(reader, size)
    if size and not difference >> (size - 1):
        difference -= (1 << size) - 1
    texture.details[mb].dc_differences[block] = difference
    return BAD_STUFFING if size > 8 and not read(reader, 1) else NO_FAULT


@cython.cfunc
@cython.exceptval(check=False)
def read_intra_block(
    decoder: DctDecoder,
    texture: cython.pointer[Texture],
    mb: cython.int,
    block: cython.int,
    dc_only: cython.bint,
) -> cython.int:
    """A separate DC difference has been read already. With `dc_only` no bits are taken, and none fault."""
    detail: cython.pointer[Detail] = texture.details + mb
    left: cython.pointer[IntraBlock] = _neighbour(decoder, texture, mb, block, 1, 0)
    above: cython.pointer[IntraBlock] = _neighbour(decoder, texture, mb, block, 0, 1)
    corner_dc: cython.int = _neighbour(decoder, texture, mb, block, 1, 1).dc
    from_above: cython.bint = abs(left.dc - corner_dc) < abs(corner_dc - above.dc)
    source: cython.pointer[IntraBlock] = above if from_above else left
    predicts_ac: cython.bint = detail.predicts_ac and not dc_only

    levels: cython.pointer[int16_t] = decoder.blocks[block]
    memset(levels, 0, cython.sizeof(decoder.blocks[block]))
    if detail.separate_dc:
        levels[0] = detail.dc_differences[block]
    if decoder.table[mb].coded_blocks >> block & 1 and not dc_only:
        scan: cython.pointer[cython.const[uint8_t]] = _scan(predicts_ac, from_above)
        coding: cython.pointer[Coding] = cython.address(texture.intra)
        fault: cython.int = read_coefficients(decoder, coding, block, scan, detail.separate_dc, False)
        if fault != NO_FAULT:
            return fault

    scaler: cython.int = mpeg4_dc_scaler(decoder.quant, block)
    dc: cython.int = (levels[0] + (source.dc + (scaler >> 1)) // scaler) * scaler
    if predicts_ac:
        _predict_ac(levels, source, from_above, decoder.quant)
        if block == 0:
            decoder.table[mb].intra_mode = not from_above
    own: cython.pointer[IntraBlock] = detail.blocks + block
    _keep_for_prediction(own, levels, clamp(dc, 0, MAX_COEFFICIENT), decoder.quant)
    if decoder.pixels:
        _dequantise(levels, decoder.quant)
        levels[0] = own.dc
    return (
        NO_FAULT if dc_only or 0 <= dc <= MAX_COEFFICIENT + scaler else doubt(decoder, BAD_COEFFICIENT_RANGE)
    )


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _neighbour(
    decoder: DctDecoder,
    texture: cython.pointer[Texture],
    mb: cython.int,
    block: cython.int,
    leftward: cython.int,
    upward: cython.int,
) -> cython.pointer[IntraBlock]:
    if block < 4:
        # A step from the right or lower half stays inside the macroblock.
        step: cython.int = leftward | upward << 1
        leftward, upward = leftward & ~block, upward & ~(block >> 1)
        block ^= step
    other: cython.int = mb - leftward - upward * decoder.mb_width
    if other != mb and (
        other < decoder.first_mb
        or leftward > decoder.column
        or decoder.table[other].mode != INTRA
        or decoder.table[other].status == MISSING
    ):
        return cython.address(NO_BLOCK)
    return texture.details[other].blocks + block


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _scan(predicts_ac: cython.bint, from_above: cython.bint) -> cython.pointer[cython.const[uint8_t]]:
    if not predicts_ac:
        return zigzag()
    if from_above:
        return HORIZONTAL_SCAN
    return VERTICAL_SCAN


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _predict_ac(
    levels: cython.pointer[int16_t],
    source: cython.pointer[IntraBlock],
    from_above: cython.bint,
    quant: cython.int,
) -> cython.void:
    step: cython.int = 8 if from_above else 1
    index: cython.int
    for index in range(1, 8):
        level: cython.int = source.edges[from_above][index]
        if level and source.quant != quant:
            level = (level * source.quant + (quant >> 1 if level > 0 else -(quant >> 1))) // quant
        levels[index * step] = clamp(levels[index * step] + level, -MAX_COEFFICIENT - 1, MAX_COEFFICIENT)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _keep_for_prediction(
    own: cython.pointer[IntraBlock], levels: cython.pointer[int16_t], dc: cython.int, quant: cython.int
) -> cython.void:
    own.dc, own.quant = dc, quant
    index: cython.int
    for index in range(8):
        own.edges[0][index], own.edges[1][index] = levels[index], levels[8 * index]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dequantise(levels: cython.pointer[int16_t], quant: cython.int) -> cython.void:
    """Kept to 16-bit arithmetic without branches, which compilers vectorise."""
    step: int16_t = 2 * quant
    offset: int16_t = (quant - 1) | 1
    limit: int16_t = (MAX_COEFFICIENT + 1) // step + 1
    index: cython.int
    for index in range(64):
        level: int16_t = max(cython.cast(int16_t, -limit), min(levels[index], limit))
        value: int16_t = level * step + (-(level > 0) & offset) - (-(level < 0) & offset)
        levels[index] = clamp(value, -MAX_COEFFICIENT - 1, MAX_COEFFICIENT)


@cython.cfunc
@cython.exceptval(check=False)
def find_texture_start(
    decoder: DctDecoder,
    texture: cython.pointer[cython.const[Texture]],
    mb: cython.int,
    bit: cython.p_int,
    floor_bit: cython.int,
) -> cython.int:
    """Moves `bit` from the end of a macroblock's reversible codes to their start.

    Returns a fault, which is TRUNCATED if they reach down to `floor_bit`.
    """
    intra: cython.bint = decoder.table[mb].mode == INTRA
    codes: cython.pointer[cython.const[Code]] = codes_in(BACKWARD_INTER)
    if intra:
        codes = codes_in(BACKWARD_INTRA)
    pattern: cython.int = decoder.table[mb].coded_blocks
    event = cython.declare(Event)
    while pattern:
        pattern &= pattern - 1
        positions: cython.int = 0
        while True:
            length: cython.int = _peek_event_before(decoder.reader, bit[0], codes, cython.address(event))
            # Only the next block's final code, which is the same in both tables, shows where this one began.
            if length and positions and event.run & LAST:
                break
            if bit[0] - max(length, 1) < floor_bit:
                return TRUNCATED
            if not length or not (positions or event.run & LAST):
                return BAD_VLC
            bit[0] -= length
            positions += (event.run & ~LAST) + 1
            if positions + (intra and texture.details[mb].separate_dc) > 64:
                return BAD_COEFFICIENT_COUNT
    return NO_FAULT


@cython.cfunc
@cython.exceptval(check=False)
def _peek_event_before(
    reader: Reader, bit: cython.int, codes: cython.pointer[cython.const[Code]], event: cython.pointer[Event]
) -> cython.int:
    """The length and run of the code that ends at `bit`; 0 if it is invalid."""
    if bit < REVERSIBLE_ESCAPE_BITS:
        return 0
    reader.position = bit - REVERSIBLE_ESCAPE_BITS
    window: cython.uint = peek(cython.address(reader), REVERSIBLE_ESCAPE_BITS)
    mirrored: cython.int = 0
    index: cython.int
    for index in range(1, REVERSIBLE_WIDTH + 1):
        mirrored = mirrored << 1 | window >> index & 1
    code: Code = codes[mirrored]
    if code.value == ESCAPE:
        return REVERSIBLE_ESCAPE_BITS if _unpack_reversible_escape(window, event) == NO_FAULT else 0
    event.run = code.run
    return 0 if code.value == INVALID else code.length + 1
