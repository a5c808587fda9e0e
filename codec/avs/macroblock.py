# mypy: ignore-errors
# ruff: noqa: F821
# cython: infer_types=True
"""The macroblock layer's syntax, read with every check and written. No pixels are touched here."""

import cython
from cython.cimports.codec.avs.bitstream import (
    CHROMA_MODE_CONTEXT,
    LUMA_MODE_CONTEXT,
    PATTERN_CONTEXT,
    QUANT_CONTEXT,
    REFERENCE_CONTEXT,
    TYPE_CONTEXT,
    VECTOR_CONTEXT,
    fail,
    report,
    take,
    take_golomb,
    take_signed,
)
from cython.cimports.codec.avs.coefficients import family_of, read_levels, write_levels
from cython.cimports.codec.avs.intra import (
    block_neighbours,
    chroma_direction,
    likeliest_mode,
    mode_is_possible,
)
from cython.cimports.codec.avs.records import (
    B_PICTURE,
    BACKWARD,
    COLUMNS,
    DIRECT,
    FORWARD,
    I_PICTURE,
    MAX_QUANT,
    P_PICTURE,
    QUARTERS,
    ROWS,
    SYMMETRIC,
    UNUSED,
    WHOLE,
    Prediction,
    Vector,
)
from cython.cimports.codec.avs.transform import block_quant, check_levels
from cython.cimports.codec.avs.vectors import assign, derive_skipped, mirror, predict_vector, start_prediction
from cython.cimports.codec.decoder import (
    BAD_MACROBLOCK_CODE,
    BAD_PREDICTION,
    BAD_QUANTISER,
    BAD_VECTOR,
    BAD_VLC,
)
from cython.cimports.codec.encoding.writer import put, put_signed, put_unsigned

from codec.avs import tables

MAX_VECTOR_DIFFERENCE = cython.declare(cython.int, 4096)
MAX_QUANT_CHANGE = cython.declare(cython.int, 32)
# Vectors may leave the picture, but no search strays further than this or a quarter of its side.
MIN_MARGIN_PIXELS = cython.declare(cython.int, 64)

# Type 0 is a skipped macroblock. Intra ones follow these, and carry their coded block pattern.
P_SHAPES = cython.declare(cython.int[5], [WHOLE, WHOLE, ROWS, COLUMNS, QUARTERS])
FIRST_INTRA_TYPES = cython.declare(cython.int[3], [0, 5, 24])
# In a B picture, types 1 to 4 are whole. Then each pair of directions comes as ROWS and as COLUMNS.
FIRST_PAIR_TYPE = cython.declare(cython.int, 5)
QUARTERS_TYPE = cython.declare(cython.int, 23)
PAIRS = cython.declare(
    cython.int[2][9],
    [
        [FORWARD, FORWARD], [BACKWARD, BACKWARD], [FORWARD, BACKWARD],
        [BACKWARD, FORWARD], [FORWARD, SYMMETRIC], [BACKWARD, SYMMETRIC],
        [SYMMETRIC, FORWARD], [SYMMETRIC, BACKWARD], [SYMMETRIC, SYMMETRIC],
    ],
)  # fmt: skip
# For inter, then intra macroblocks.
PATTERNS = cython.declare(cython.int[64][2], [tables.INTER_PATTERNS, tables.INTRA_PATTERNS])
PATTERN_CODES = cython.declare(cython.int[64][2], tables.PATTERN_CODES)


@cython.cfunc
@cython.exceptval(check=False)
def _read_intra_modes(
    stream: cython.pointer[Stream], picture: cython.pointer[Picture], unit: cython.pointer[Unit]
) -> cython.void:
    start_prediction(unit.prediction, QUARTERS, True)
    for block in range(4):
        mode: cython.int = likeliest_mode(picture, unit, block)
        as_expected: cython.bint = take(stream, 1)
        report(stream, LUMA_MODE_CONTEXT, as_expected, 1)
        if not as_expected:
            other: cython.int = take(stream, 2)
            mode = other + (other >= mode)
        unit.prediction.modes[block] = mode
        if not mode_is_possible(mode, block_neighbours(unit.neighbours, block)):
            fail(stream, BAD_PREDICTION)
    unit.chroma_mode = take_golomb(stream, 0, CHROMA_MODE_CONTEXT)
    if unit.chroma_mode > 3:
        fail(stream, BAD_MACROBLOCK_CODE)
    elif not mode_is_possible(chroma_direction(unit.chroma_mode), unit.neighbours):
        fail(stream, BAD_PREDICTION)


@cython.cfunc
@cython.exceptval(check=False)
def _read_component(
    stream: cython.pointer[Stream],
    predicted: cython.int,
    context: cython.int,
    start: cython.int,
    side_pixels: cython.int,
) -> cython.int:
    difference: cython.int = take_signed(stream, context)
    margin: cython.int = max(MIN_MARGIN_PIXELS, side_pixels >> 2)
    if not -MAX_VECTOR_DIFFERENCE <= difference < MAX_VECTOR_DIFFERENCE:
        fail(stream, BAD_VLC)
    elif not -margin - 16 <= start + ((predicted + difference) >> 2) <= side_pixels + margin:
        fail(stream, BAD_VECTOR)
    return 0 if stream.fault else predicted + difference


@cython.cfunc
@cython.exceptval(check=False)
def _read_vector(
    stream: cython.pointer[Stream],
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    side: cython.int,
    block: cython.int,
    reference: cython.int,
) -> Vector:
    shape: cython.int = unit.prediction.shape
    vector: Vector = predict_vector(picture, unit, side, block, shape, reference)
    context: cython.int = VECTOR_CONTEXT + 2 * shape
    vector.x = _read_component(stream, vector.x, context, 16 * unit.column, 16 * picture.mb_width)
    vector.y = _read_component(stream, vector.y, context + 1, 16 * unit.row, 16 * picture.mb_height)
    assign(unit.prediction, side, block, vector)
    return vector


@cython.cfunc
@cython.exceptval(check=False)
def _read_p_motion(
    stream: cython.pointer[Stream],
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    shape: cython.int,
) -> cython.void:
    start_prediction(unit.prediction, shape, False)
    references = cython.declare(cython.int[4])
    for block in range(4):
        references[block] = 0
        if block & shape == block and not picture.single_reference:
            references[block] = take(stream, 1)
            report(stream, REFERENCE_CONTEXT, references[block], 1)
    for block in range(4):
        if block & shape == block:
            _read_vector(stream, picture, unit, 0, block, references[block])


@cython.cfunc
@cython.exceptval(check=False)
def _read_directions(
    stream: cython.pointer[Stream], unit: cython.pointer[Unit], mb_type: cython.int
) -> cython.int:
    """Returns the shape."""
    if mb_type == QUARTERS_TYPE:
        for block in range(4):
            unit.directions[block] = take(stream, 2)
        return QUARTERS
    if mb_type < FIRST_PAIR_TYPE:
        unit.directions[0] = mb_type - 1
        return WHOLE
    pair: cython.p_int = PAIRS[(mb_type - FIRST_PAIR_TYPE) >> 1]
    shape: cython.int = ROWS if mb_type & 1 else COLUMNS
    unit.directions[0], unit.directions[shape] = pair[0], pair[1]
    return shape


@cython.cfunc
@cython.exceptval(check=False)
def _read_b_motion(
    stream: cython.pointer[Stream],
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    mb_type: cython.int,
) -> cython.void:
    prediction: cython.pointer[Prediction] = unit.prediction
    shape: cython.int = _read_directions(stream, unit, mb_type)
    if shape == QUARTERS or unit.directions[0] == DIRECT:
        derive_skipped(picture, unit)
        if shape == WHOLE:
            return
    prediction.shape, prediction.intra = shape, False
    unused: Vector = Vector(0, 0, UNUSED)
    for block in range(4):
        if block & shape != block or unit.directions[block] == DIRECT:
            continue
        if unit.directions[block] == BACKWARD:
            assign(prediction, 0, block, unused)
            continue
        forward: Vector = _read_vector(stream, picture, unit, 0, block, 0)
        assign(
            prediction, 1, block, mirror(picture, forward) if unit.directions[block] == SYMMETRIC else unused
        )
    for block in range(4):
        if block & shape == block and unit.directions[block] == BACKWARD:
            _read_vector(stream, picture, unit, 1, block, 1)


@cython.cfunc
@cython.exceptval(check=False)
def _read_residual(
    stream: cython.pointer[Stream], slice_: cython.pointer[Slice], unit: cython.pointer[Unit]
) -> cython.void:
    prediction: cython.pointer[Prediction] = unit.prediction
    if not slice_.fixed_quant:
        change: cython.int = take_signed(stream, QUANT_CONTEXT)
        if -MAX_QUANT_CHANGE <= change < MAX_QUANT_CHANGE and 0 <= prediction.quant + change <= MAX_QUANT:
            prediction.quant += change
        else:
            fail(stream, BAD_QUANTISER)
    for block in range(6):
        if unit.pattern >> block & 1 and not stream.fault:
            unit.counts[block] = read_levels(stream, family_of(block, prediction.intra), unit.levels[block])
            fail(
                stream,
                check_levels(unit.levels[block], unit.counts[block], block_quant(prediction.quant, block)),
            )


@cython.cfunc
@cython.exceptval(check=False)
def skip_macroblock(
    picture: cython.pointer[Picture], slice_: cython.pointer[Slice], unit: cython.pointer[Unit]
) -> cython.void:
    unit.skipped = True
    derive_skipped(picture, unit)
    if slice_.has_weights and not slice_.weights_by_macroblock:
        unit.weighting = slice_


@cython.cfunc
@cython.exceptval(check=False)
def read_macroblock(
    stream: cython.pointer[Stream],
    picture: cython.pointer[Picture],
    slice_: cython.pointer[Slice],
    unit: cython.pointer[Unit],
) -> cython.void:
    """Fills the unit, whose prediction must hold the quantiser so far. After a fault it means nothing."""
    mb_type: cython.int = 0
    if picture.kind != I_PICTURE:
        mb_type = take_golomb(stream, 0, TYPE_CONTEXT + picture.kind) + picture.skip_runs
    pattern_code: cython.int = mb_type - FIRST_INTRA_TYPES[picture.kind]
    intra: cython.bint = pattern_code >= 0
    if intra:
        _read_intra_modes(stream, picture, unit)
    elif mb_type == 0:
        skip_macroblock(picture, slice_, unit)
        return
    elif picture.kind == P_PICTURE:
        _read_p_motion(stream, picture, unit, P_SHAPES[mb_type])
    else:
        _read_b_motion(stream, picture, unit, mb_type)
    if not intra and slice_.has_weights and (not slice_.weights_by_macroblock or take(stream, 1)):
        unit.weighting = slice_
    if picture.kind == I_PICTURE or not intra:
        pattern_code = take_golomb(stream, 0, PATTERN_CONTEXT + picture.kind)
    if pattern_code > 63:
        fail(stream, BAD_MACROBLOCK_CODE)
        return
    unit.pattern = PATTERNS[intra][pattern_code]
    if unit.pattern:
        _read_residual(stream, slice_, unit)


@cython.cfunc
@cython.exceptval(check=False)
def _write_intra_modes(
    writer: cython.pointer[Writer], picture: cython.pointer[Picture], unit: cython.pointer[Unit]
) -> cython.void:
    for block in range(4):
        mode: cython.int = unit.prediction.modes[block]
        likeliest: cython.int = likeliest_mode(picture, unit, block)
        if mode == likeliest:
            put(writer, 1, 1)
        else:
            put(writer, mode - (mode > likeliest), 3)
    put_unsigned(writer, unit.chroma_mode)


@cython.cfunc
@cython.exceptval(check=False)
def _write_motion(
    writer: cython.pointer[Writer], picture: cython.pointer[Picture], unit: cython.pointer[Unit]
) -> cython.void:
    """In a B picture, for whole macroblocks only."""
    prediction: cython.pointer[Prediction] = unit.prediction
    shape: cython.int = prediction.shape
    side: cython.int = 0
    if picture.kind == B_PICTURE:
        put_unsigned(writer, unit.directions[0])
        if unit.directions[0] == DIRECT:
            return
        side = unit.directions[0] == BACKWARD
    else:
        put_unsigned(writer, 1 if shape == ROWS else 2 if shape == COLUMNS else shape)
    for block in range(4):
        if block & shape == block and not picture.single_reference:
            put(writer, prediction.vectors[0][block].reference, 1)
    for block in range(4):
        if block & shape == block:
            vector: Vector = prediction.vectors[side][block]
            predicted: Vector = predict_vector(picture, unit, side, block, shape, vector.reference)
            put_signed(writer, vector.x - predicted.x)
            put_signed(writer, vector.y - predicted.y)


@cython.cfunc
@cython.exceptval(check=False)
def write_macroblock(
    writer: cython.pointer[Writer],
    picture: cython.pointer[Picture],
    unit: cython.pointer[Unit],
    quant: cython.int,
    running_quant: cython.int,
) -> cython.void:
    """For a picture with skip runs, in a slice with no weights. `running_quant` is -1 if that is fixed."""
    intra: cython.bint = unit.prediction.intra
    pattern_code: cython.int = PATTERN_CODES[intra][unit.pattern]
    if not intra:
        _write_motion(writer, picture, unit)
        put_unsigned(writer, pattern_code)
    elif picture.kind == I_PICTURE:
        _write_intra_modes(writer, picture, unit)
        put_unsigned(writer, pattern_code)
    else:
        put_unsigned(writer, FIRST_INTRA_TYPES[picture.kind] - 1 + pattern_code)
        _write_intra_modes(writer, picture, unit)
    if unit.pattern and running_quant >= 0:
        put_signed(writer, quant - running_quant)
    for block in range(6):
        if unit.pattern >> block & 1:
            write_levels(writer, family_of(block, intra), unit.levels[block], unit.counts[block])
