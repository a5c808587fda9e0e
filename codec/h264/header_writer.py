"""The parameter sets and slice headers that our encoder writes."""

from codec.encoder import EncoderSettings
from codec.h264.configuration import PICTURE_SET_TYPE, SEQUENCE_SET_TYPE
from codec.h264.fields import UnitWriter
from codec.h264.parameters import BASELINE
from codec.h264.slice_groups import MapType

FRAME_NUM_BITS = 4
ORDER_BITS = 8
"""Two counts a source frame: at 15 frames/s the count wraps after 8.5 s."""
_REFERENCE = 0x60
_SLICE_TYPE, _IDR_SLICE_TYPE = 1, 5
_ALL_P, _ALL_I = 5, 7
_LEVELS = (
    # level_idc, macroblocks a second, macroblocks a picture, kbit/s (table A-1)
    (10, 1485, 99, 64),
    (11, 3000, 396, 192),
    (12, 6000, 396, 384),
    (13, 11880, 396, 768),
    (20, 11880, 396, 2000),
    (30, 40500, 1620, 10000),
    (31, 108000, 3600, 14000),
    (40, 245760, 8192, 20000),
)
_HIGHEST_LEVEL = 51


def _level(settings: EncoderSettings) -> int:
    mb_width, mb_height = settings.size_in_macroblocks
    needs = (mb_width * mb_height * float(settings.fps), mb_width * mb_height, settings.bitrate / 1000)
    fitting = (level for level, *limits in _LEVELS if all(a <= b for a, b in zip(needs, limits, strict=True)))
    return next(fitting, _HIGHEST_LEVEL)


def sequence_set(settings: EncoderSettings) -> bytes:
    mb_width, mb_height = settings.size_in_macroblocks
    fields = UnitWriter()
    fields.fixed(_REFERENCE | SEQUENCE_SET_TYPE, 8)
    fields.fixed(BASELINE, 8)
    fields.fixed(0x80 if settings.slice_groups > 1 else 0xE0, 8)  # the profiles whose decoders can read it
    fields.fixed(_level(settings), 8)
    fields.unsigned(0, FRAME_NUM_BITS - 4, 0, ORDER_BITS - 4, 1)  # set 0, order type 0, one reference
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
    fields.unsigned(0, 0, 9, 9, 0, 1)  # no size limits, vectors under 128 pixels, no reordering, one picture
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


def slice_header(first_mb: int, *, index: int, frame_num: int, intra: bool, quant_change: int) -> str:
    """As binary digits. Source frame 0 is the only IDR picture."""
    idr = index == 0
    fields = UnitWriter()
    fields.fixed(_REFERENCE | (_IDR_SLICE_TYPE if idr else _SLICE_TYPE), 8)
    fields.unsigned(first_mb, _ALL_I if intra else _ALL_P, 0)
    fields.fixed(frame_num % (1 << FRAME_NUM_BITS), FRAME_NUM_BITS)
    if idr:
        fields.unsigned(0)
    fields.fixed(2 * index % (1 << ORDER_BITS), ORDER_BITS)
    fields.fixed(0, 0 if intra else 2)  # the default reference list
    fields.fixed(0, 2 if idr else 1)  # the default marking
    fields.signed(quant_change)
    return fields.digits()
