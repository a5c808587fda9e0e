"""A real-time H.264 Baseline encoder.

Only the first picture is an IDR picture. Later intra pictures refresh everything too, as there is one
reference, but the order count runs on with the source frames, so a picture's time survives any loss.
"""

from collections import Counter
from functools import partial

from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.checks import check_even_sides, check_quant
from codec.encoding.padding import pad_to_macroblocks
from codec.encoding.rate import QuantScale, RateControl
from codec.encoding.refreshing import TrackingEncoder
from codec.errors import MediaError
from codec.h264 import header_writer
from codec.h264.embedding import CarrierPlan, coding_order
from codec.h264.features import Feature, edge_features, motion_features
from codec.h264.fields import START_CODE, escape
from codec.h264.picture_coder import PictureCoder
from codec.h264.sei import EMBEDDING_NOTICE, RECOVERY_POINT
from codec.h264.slice_groups import MAX_GROUPS, MapType, SliceGroups, group_map

_SCALE = QuantScale(lowest=10, highest=51, per_doubling=6, typical=30)
_MAX_FRAMES_APART = (1 << header_writer.ORDER_BITS) // 4 - 1
"""Any further, and a decoder would take the order count to have gone backwards."""
_START_OCTETS = len(START_CODE) + 1


class H264Encoder(TrackingEncoder):
    """`slice_rows` rows' worth of macroblocks make a slice; with 0, as many as fit `segment_octets`."""

    def __init__(self, settings: EncoderSettings) -> None:
        _check(settings)
        settings = settings.within_limit("h264")
        self._mb_width, self._mb_height = size = settings.size_in_macroblocks
        groups = group_map(SliceGroups(settings.slice_groups, MapType.DISPERSED), *size)
        order = coding_order(groups)
        slice_octets = 0 if settings.slice_rows else max(settings.segment_octets - _START_OCTETS, 1)
        breaks = _slice_starts(groups, settings.slice_rows * self._mb_width)
        self._coder = PictureCoder(
            settings.width, settings.height, order, breaks, slice_octets, settings.tracking
        )
        self._plan = CarrierPlan(order, self._mb_width)
        self._rate = RateControl(settings, _SCALE)
        super().__init__(settings)
        self._base_quant = _SCALE.typical if settings.quant is None else settings.quant
        self.config = header_writer.sequence_set(settings) + header_writer.picture_set(
            settings, self._base_quant
        )
        if settings.embedding:
            self.config += EMBEDDING_NOTICE
        self.features: list[Feature] = []
        """Of the last picture's macroblocks, if embedding: what the next picture will try to carry."""
        self.carried: dict[int, Feature] = {}
        """Those of the picture before that the last picture carries whole, by macroblock."""
        self._last_index = -1
        self._frame_num = 0

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        self._rate.queue.drain(queued_bits, frames=0)
        self._index += 1
        intra = self._keys.is_due(self._index, asked=intra)
        if self._rate.full and self._index - self._last_index < _MAX_FRAMES_APART:
            self._rate.skip()
            return []
        pixels = pad_to_macroblocks(pixels, self._settings.width, self._settings.height)
        self._coder.load(pixels)
        self._coder.steer(self._tracker.costs(), self._tracker.due(self._rate.room_bits))
        cargoes = self._plan.cargoes(self.features)
        data = self._rate.code("I" if intra else "P", partial(self._code, intra, cargoes))
        pictures = self._accept(self._coder, data, key=intra)
        if self._settings.embedding:
            self._take_features(pixels, intra)
        self._last_index = self._index
        self._frame_num += 1
        return pictures

    def _code(self, intra: bool, cargoes: list[bytes], quant: int) -> bytes:
        header = partial(
            header_writer.slice_header,
            index=self._index,
            frame_num=self._frame_num,
            intra=intra,
            quant_change=quant - self._base_quant,
        )
        slices = self._coder.code(intra, quant, header, cargoes)
        opening = self.config + RECOVERY_POINT * (self._index > 0) if intra else b"\0"
        return opening + b"".join(START_CODE + escape(payload) for payload in slices)

    def _take_features(self, pixels: Pixels, intra: bool) -> None:
        self.carried = self._plan.carried(self.features, self._coder.embedded)
        if intra:
            self.features = edge_features(pixels[: 16 * self._mb_height])
        else:
            self.features = motion_features(self._coder.macroblocks(), self._mb_width)


def _check(settings: EncoderSettings) -> None:
    check_even_sides(settings, "H.264")
    check_quant(settings, "H.264", 0, _SCALE.highest)
    if not 1 <= settings.slice_groups <= MAX_GROUPS:
        raise MediaError(f"H.264 has 1 to {MAX_GROUPS} slice groups, not {settings.slice_groups}")


def _slice_starts(groups: bytes, macroblocks_per_slice: int) -> list[int]:
    """As places in coding order: where each group starts, and at intervals within it."""
    starts: list[int] = []
    place = 0
    for _, size in sorted(Counter(groups).items()):
        starts += range(place, place + size, macroblocks_per_slice or size)
        place += size
    return starts
