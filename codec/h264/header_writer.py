"""The parameter sets and slice headers that our encoder writes."""

from codec.encoder import EncoderSettings
from codec.h264.configuration import PICTURE_SET_TYPE, SEQUENCE_SET_TYPE
from codec.h264.fields import UnitWriter
from codec.h264.parameters import BASELINE
from codec.h264.slice_groups import MapType
from codec.limits.levels import H264_CONSTRAINT_SET_3, H264_LEVEL_1B

FRAME_NUM_BITS = 4
ORDER_BITS = 8
"""Two counts a source frame: at 15 frames/s the count wraps after 8.5 s."""
_REFERENCE = 0x60
_SLICE_TYPE, _IDR_SLICE_TYPE = 1, 5
_ALL_P, _ALL_I = 5, 7
_STEP_BACK, _END_OF_LIST = 0, 3


def sequence_set(settings: EncoderSettings, references: int) -> bytes:
    mb_width, mb_height = settings.size_in_macroblocks
    fields = UnitWriter()
    fields.fixed(_REFERENCE | SEQUENCE_SET_TYPE, 8)
    fields.fixed(BASELINE, 8)
    readers = 0x80 if settings.slice_groups > 1 else 0xE0  # the profiles whose decoders can read it
    is_1b = settings.limit.level == H264_LEVEL_1B
    fields.fixed(readers | H264_CONSTRAINT_SET_3 * is_1b, 8)
    fields.fixed(11 if is_1b else settings.limit.level or 0, 8)
    fields.unsigned(0, FRAME_NUM_BITS - 4, 0, ORDER_BITS - 4, references)  # set 0, order type 0
    fields.fixed(0, 1)  # no gaps in frame_num
    fields.unsigned(mb_width - 1, mb_height - 1)
    fields.fixed(0b11, 2)  # frames only, direct_8x8_inference
    right, bottom = -settings.width % 16 // 2, -settings.height % 16 // 2
    fields.fixed(bool(right or bottom), 1)
    if right or bottom:
        fields.unsigned(0, right, 0, bottom)
    fields.fixed(0b1_0000_1, 6)  # usability information: nothing on appearance, then timing
    rate = settings.fps.limit_denominator(0xFFFF)
    fields.fixed(rate.denominator, 32)
    fields.fixed(2 * rate.numerator, 32)
    fields.fixed(0b0_000_11, 6)  # frames may be skipped; no buffer model; restrictions follow
    fields.unsigned(0, 0, 9, 9, 0, references)  # no size limits, vectors under 128 pixels, no reordering
    return fields.unit()


def picture_set(settings: EncoderSettings, quant: int) -> bytes:
    fields = UnitWriter()
    fields.fixed(_REFERENCE | PICTURE_SET_TYPE, 8)
    fields.unsigned(0, 0)
    fields.fixed(0, 2)  # CAVLC, no bottom field order
    fields.unsigned(settings.slice_groups - 1)
    if settings.slice_groups > 1:
        fields.unsigned(MapType.DISPERSED)
    fields.unsigned(0, 0)  # one reference in each list
    fields.fixed(0, 3)  # no weights
    fields.signed(quant - 26, 0, 0)
    fields.fixed(0, 1)  # the default loop filter
    fields.fixed(settings.tracking, 1)  # constrained intra prediction, or a refresh would take in damage
    fields.fixed(0, 1)  # no redundant slices
    return fields.unit()


def slice_header(
    first_mb: int, quant: int, *, base_quant: int, index: int, frame_num: int, intra: bool, older_age: int
) -> str:
    """As binary digits. Source frame 0 is the only IDR picture.

    A predicted picture refers to the one before it, and to one `older_age` pictures back unless that is 0.
    """
    idr = index == 0
    fields = UnitWriter()
    fields.fixed(_REFERENCE | (_IDR_SLICE_TYPE if idr else _SLICE_TYPE), 8)
    fields.unsigned(first_mb, _ALL_I if intra else _ALL_P, 0)
    fields.fixed(frame_num % (1 << FRAME_NUM_BITS), FRAME_NUM_BITS)
    if idr:
        fields.unsigned(0)
    fields.fixed(2 * index % (1 << ORDER_BITS), ORDER_BITS)
    if older_age:
        fields.fixed(0b1_010_1, 5)  # two references, which are named
        fields.unsigned(_STEP_BACK, 0, _STEP_BACK, older_age - 2, _END_OF_LIST)
    elif not intra:
        fields.fixed(0, 2)  # the default list
    fields.fixed(0, 2 if idr else 1)  # the default marking
    fields.signed(quant - base_quant)
    return fields.digits()
