# mypy: ignore-errors
# ruff: noqa: F821
"""The syntax elements of a macroblock. Each reader returns a fault, unless it says otherwise.

Contexts for symbols come from the macroblock to the left in the same segment and from the last
picture, never from other segments, so they do not depend on the order of decoding.
"""

import cython
from cython.cimports.codec.arithmetic import clamp
from cython.cimports.codec.bits import peek32, read
from cython.cimports.codec.dct.decoder import (
    COEFFICIENT_CONTEXTS,
    MAX_QUANT,
    PATTERN_CONTEXTS,
    QUANT_CONTEXTS,
    TYPE_CONTEXTS,
    VECTOR_CONTEXTS,
    doubt,
)
from cython.cimports.codec.decoder import (
    BAD_COEFFICIENT_COUNT,
    BAD_COEFFICIENT_RANGE,
    BAD_MACROBLOCK_CODE,
    BAD_QUANTISER,
    BAD_VLC,
    INTER,
    INTRA,
    MISSING,
    NO_FAULT,
    SKIPPED,
    Macroblock,
    note_symbol,
)
from cython.cimports.libc.string import memset

from codec.dct import tables
from codec.dct.vlc import lookup_table

TYPE_WIDTH = cython.declare(cython.int, 10)
PATTERN_WIDTH = cython.declare(cython.int, 6)
VECTOR_WIDTH = cython.declare(cython.int, 12)
COEFFICIENT_WIDTH = cython.declare(cython.int, 12)
INTRA_PICTURE_TYPES = cython.declare(bytes, lookup_table(tables.INTRA_PICTURE_TYPES, TYPE_WIDTH))
INTER_PICTURE_TYPES = cython.declare(bytes, lookup_table(tables.INTER_PICTURE_TYPES, TYPE_WIDTH))
LUMA_PATTERNS = cython.declare(bytes, lookup_table(tables.LUMA_PATTERNS, PATTERN_WIDTH))
VECTOR_MAGNITUDES = cython.declare(bytes, lookup_table(tables.VECTOR_MAGNITUDES, VECTOR_WIDTH))
COEFFICIENTS = cython.declare(bytes, lookup_table(tables.COEFFICIENTS, COEFFICIENT_WIDTH))
ZIGZAG = cython.declare(bytes, tables.ZIGZAG)
QUANT_CHANGES = cython.declare(cython.int[4], [-1, -2, 1, 2])
BAND_CONTEXTS = cython.declare(cython.uchar[16], [0, 0, 0, 6, 6, 6, 12, 12, 12, 12, 12, 12, 12, 12, 12, 18])
LEVEL_CONTEXTS = cython.declare(cython.uchar[4], [0, 6, 8, 10])
NO_VECTOR = cython.declare(int16_t[2], [0, 0])


@cython.cfunc
@cython.exceptval(check=False)
def codes_in(table: bytes) -> cython.pointer[cython.const[Code]]:
    return cython.cast(cython.pointer[Code], cython.cast(cython.p_char, table))


@cython.cfunc
@cython.exceptval(check=False)
def h263_coding(contexts: cython.int, read_escape: EscapeReader) -> Coding:
    return Coding(codes_in(COEFFICIENTS), COEFFICIENT_WIDTH, contexts, read_escape, cython.NULL)


@cython.cfunc
@cython.exceptval(check=False)
def zigzag() -> cython.pointer[cython.const[uint8_t]]:
    return ZIGZAG


@cython.cfunc
@cython.exceptval(check=False)
def read_type(decoder: DctDecoder, mb: cython.int) -> cython.int:
    """Reads COD and MCBPC into the entry. Returns the type's flags, or INVALID."""
    codes: cython.pointer[cython.const[Code]] = codes_in(INTER_PICTURE_TYPES)
    if decoder.intra_picture:
        codes = codes_in(INTRA_PICTURE_TYPES)
    code: Code = read_code(cython.address(decoder.reader), codes, TYPE_WIDTH)
    if code.value == INVALID:
        return INVALID
    if decoder.symbols:
        note_symbol(decoder, TYPE_CONTEXTS + _type_context(decoder, mb), code.value, code.length)
    entry: cython.pointer[Macroblock] = decoder.table + mb
    entry.coded_blocks = code.value & CHROMA_BLOCKS
    if code.value & INTRA_TYPE:
        entry.mode, entry.intra_mode = INTRA, DC_MODE
    else:
        entry.mode = SKIPPED if code.value & NOT_CODED else INTER
    return code.value


@cython.cfunc
@cython.exceptval(check=False)
def read_luma_pattern(decoder: DctDecoder, mb: cython.int) -> cython.int:
    code: Code = read_code(cython.address(decoder.reader), codes_in(LUMA_PATTERNS), PATTERN_WIDTH)
    if code.value == INVALID:
        return BAD_MACROBLOCK_CODE
    if decoder.symbols:
        note_symbol(decoder, PATTERN_CONTEXTS + _pattern_context(decoder, mb), code.value, code.length)
    entry: cython.pointer[Macroblock] = decoder.table + mb
    entry.coded_blocks |= code.value if entry.mode == INTRA else code.value ^ 15
    return NO_FAULT


@cython.cfunc
@cython.exceptval(check=False)
def read_quant_change(decoder: DctDecoder) -> cython.int:
    code: cython.int = read(cython.address(decoder.reader), 2)
    note_symbol(decoder, QUANT_CONTEXTS, code, 2)
    quant: cython.int = decoder.quant + QUANT_CHANGES[code]
    decoder.quant = clamp(quant, 1, MAX_QUANT)
    return NO_FAULT if quant == decoder.quant else doubt(decoder, BAD_QUANTISER)


@cython.cfunc
@cython.exceptval(check=False)
def read_vectors(decoder: DctDecoder, mb: cython.int, count: cython.int) -> cython.int:
    """One vector, which is given to all four blocks, or four."""
    entry: cython.pointer[Macroblock] = decoder.table + mb
    predictor = cython.declare(cython.int[2])
    block: cython.int
    axis: cython.int
    for block in range(count):
        _predict_vector(decoder, mb, block, predictor)
        # A surprise in the last picture's vector foretells one in x, and one in x another in y.
        surprise: cython.int = (decoder.previous[mb].mv[block][0] >> 1) - predictor[0]
        for axis in range(2):
            component = cython.declare(cython.int)
            context: cython.int = 12 * axis + 4 * min(abs(surprise), 2) + 24 * (count > 1)
            if not _read_component(decoder, predictor[axis], context, cython.address(component)):
                return BAD_VLC
            entry.mv[block][axis] = 2 * component
            surprise = component - predictor[axis]
    for block in range(count, 4):
        entry.mv[block][0], entry.mv[block][1] = entry.mv[0][0], entry.mv[0][1]
    return NO_FAULT


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _read_component(
    decoder: DctDecoder, predictor: cython.int, context: cython.int, component: cython.p_int
) -> cython.bint:
    reader: cython.pointer[Reader] = cython.address(decoder.reader)
    code: Code = read_code(reader, codes_in(VECTOR_MAGNITUDES), VECTOR_WIDTH)
    if code.value == INVALID:
        return False
    difference: cython.int = 0
    negative: cython.int = 0
    if code.value:
        extra_bits: cython.int = decoder.fcode - 1
        tail: cython.int = read(reader, 1 + extra_bits)
        negative = tail >> extra_bits
        difference = ((code.value - 1) << extra_bits | tail & ((1 << extra_bits) - 1)) + 1
    component[0] = signed_field(predictor + (-difference if negative else difference), 5 + decoder.fcode)
    if decoder.symbols:
        # The sign is taken relative to the predictor's, since vectors tend back to zero.
        towards_zero: cython.int = code.value != 0 and negative != (predictor < 0)
        context += VECTOR_CONTEXTS + min(abs(predictor), 2) + (abs(predictor) > 4)
        note_symbol(decoder, context, 2 * code.value + towards_zero, code.length + (code.value != 0))
    return True


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _predict_vector(
    decoder: DctDecoder, mb: cython.int, block: cython.int, predictor: cython.p_int
) -> cython.void:
    """The median of three neighbours, in half pixels. One absent counts as zero; two leave the third."""
    own: cython.pointer[Macroblock] = decoder.table + mb
    above_mb: cython.int = mb - decoder.mb_width
    absent: cython.pointer[int16_t] = NO_VECTOR
    left: cython.pointer[int16_t] = absent
    above: cython.pointer[int16_t] = absent
    diagonal: cython.pointer[int16_t] = absent
    if block & 1:
        left = own.mv[block - 1]
    elif _has_left(decoder, mb):
        left = decoder.table[mb - 1].mv[block + 1]
    if block >= 2:
        above, diagonal = own.mv[0], own.mv[1]
    else:
        if above_mb >= decoder.first_mb:
            above = decoder.table[above_mb].mv[block + 2]
        if above_mb + 1 >= decoder.first_mb and decoder.column + 1 < decoder.mb_width:
            diagonal = decoder.table[above_mb + 1].mv[2]
    alone: cython.bint = (left == absent) + (above == absent) + (diagonal == absent) == 2
    axis: cython.int
    for axis in range(2):
        a: cython.int = left[axis]
        b: cython.int = above[axis]
        c: cython.int = diagonal[axis]
        predictor[axis] = (a + b + c if alone else clamp(c, min(a, b), max(a, b))) >> 1


@cython.cfunc
@cython.exceptval(check=False)
def read_coefficients(
    decoder: DctDecoder,
    coding: cython.pointer[cython.const[Coding]],
    block: cython.int,
    scan: cython.pointer[cython.const[uint8_t]],
    index: cython.int,
    dequantise: cython.bint,
) -> cython.int:
    """Reads into a cleared block, from position `index` of the scan."""
    # A local copy of the reader stays in registers.
    reader: Reader = decoder.reader
    codes: cython.pointer[cython.const[Code]] = coding.codes
    shift: cython.int = 32 - coding.width
    target: cython.pointer[int16_t] = decoder.blocks[block]
    step: cython.int = 2 * decoder.quant if dequantise else 1
    offset: cython.int = (decoder.quant - 1) | 1 if dequantise else 0
    fault: cython.int = NO_FAULT
    run: cython.int = 0
    level: cython.int = 0
    notes: cython.bint = decoder.symbols != cython.NULL
    contexts: cython.int = COEFFICIENT_CONTEXTS + coding.contexts + (block > 3)
    while not run & LAST:
        window: cython.uint = peek32(cython.address(reader))
        code: Code = codes[window >> shift]
        if notes and code.value != INVALID:
            note_symbol(decoder, contexts + _coefficient_context(index, level), code.value, code.length)
        if code.level:
            run, level = code.run, code.level
            sign: cython.int = -cython.cast(cython.int, window << code.length >> 31)
            value: cython.int = level * step + offset
            skip(cython.address(reader), code.length + 1)
        else:
            skip(cython.address(reader), code.length)
            decoder.reader = reader
            event: Event = Event(0, 0)
            fault = _read_escape(decoder, coding, code.value, cython.address(event))
            reader = decoder.reader
            if fault != NO_FAULT:
                break
            run, level, sign = event.run, abs(event.level), -(event.level < 0)
            value = min(level * step + offset, MAX_COEFFICIENT - sign)
        index += run & ~LAST
        if index > 63:
            fault = BAD_COEFFICIENT_COUNT
            break
        target[scan[index]] = (value ^ sign) - sign
        index += 1
    decoder.reader.position = reader.position
    return fault


@cython.cfunc
@cython.exceptval(check=False)
def _read_escape(
    decoder: DctDecoder,
    coding: cython.pointer[cython.const[Coding]],
    value: cython.int,
    event: cython.pointer[Event],
) -> cython.int:
    fault: cython.int = coding.read_escape(decoder, coding, event) if value == ESCAPE else BAD_VLC
    # No block of 8-bit pixels has a coefficient that needs a level more than a step past the limit.
    if fault == NO_FAULT and 2 * decoder.quant * (abs(event.level) - 1) > MAX_COEFFICIENT:
        return doubt(decoder, BAD_COEFFICIENT_RANGE)
    return fault


@cython.cfunc
@cython.exceptval(check=False)
def read_inter_blocks(
    decoder: DctDecoder, coding: cython.pointer[cython.const[Coding]], pattern: cython.int
) -> cython.int:
    fault: cython.int = NO_FAULT
    block: cython.int = 0
    while pattern and fault == NO_FAULT:
        if pattern & 1:
            if decoder.pixels:
                memset(decoder.blocks[block], 0, cython.sizeof(decoder.blocks[block]))
            fault = read_coefficients(decoder, coding, block, zigzag(), 0, True)
        pattern >>= 1
        block += 1
    return fault


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _has_left(decoder: DctDecoder, mb: cython.int) -> cython.bint:
    return decoder.column > 0 and mb > decoder.first_mb


@cython.cfunc
@cython.exceptval(check=False)
def _activity(entry: cython.pointer[Macroblock]) -> cython.int:
    """0 unknown, 1 skipped, 2 inter, 3 inter with chroma coefficients, 4 intra."""
    if entry.status == MISSING:
        return 0
    if entry.mode == INTER:
        return 2 + (entry.coded_blocks & CHROMA_BLOCKS != 0)
    return 1 if entry.mode == SKIPPED else 4


@cython.cfunc
@cython.exceptval(check=False)
def _type_context(decoder: DctDecoder, mb: cython.int) -> cython.int:
    has_left: cython.bint = _has_left(decoder, mb)
    if decoder.intra_picture:
        return 25 + (decoder.table[mb - 1].coded_blocks >> 4 if has_left else 4)
    return 5 * (_activity(decoder.table + mb - 1) if has_left else 0) + _activity(decoder.previous + mb)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _luma_busyness(pattern: cython.int) -> cython.int:
    """0 for no coded luma block, 1 for one, 2 for more."""
    luma: cython.int = pattern & 15
    return (luma != 0) + (luma & (luma - 1) != 0)


@cython.cfunc
@cython.exceptval(check=False)
def _pattern_context(decoder: DctDecoder, mb: cython.int) -> cython.int:
    entry: cython.pointer[Macroblock] = decoder.table + mb
    left: cython.int = _luma_busyness(decoder.table[mb - 1].coded_blocks) if _has_left(decoder, mb) else 1
    context: cython.int = 2 * left + (entry.coded_blocks != 0)
    if entry.mode == INTRA:
        return 18 + context
    return 6 * _luma_busyness(decoder.previous[mb].coded_blocks) + context


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _coefficient_context(index: cython.int, last_level: cython.int) -> cython.int:
    """Even, and below 30: five bands of the scan, and three sizes of the level before. Chroma adds one."""
    return BAND_CONTEXTS[min(index, 15)] + LEVEL_CONTEXTS[min(last_level, 3)]
