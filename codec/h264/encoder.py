"""A real-time H.264 Baseline encoder.

Only the first picture is an IDR picture. Later intra pictures refresh everything too, as nothing reaches
back past one, but the order count runs on with the source frames, so a picture's time survives any loss.
"""

import math
from collections import Counter
from functools import partial

from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.analysis import Analysis
from codec.encoding.checks import check_even_sides, check_quant
from codec.encoding.importance import chroma_weight
from codec.encoding.padding import pad_to_macroblocks
from codec.encoding.rate import search_bit_cost
from codec.encoding.refreshing import TrackingEncoder
from codec.encoding.terms import QuantScale, even_terms
from codec.encoding.tracking import Older
from codec.errors import MediaError
from codec.h264 import header_writer
from codec.h264.embedding import CarrierPlan, coding_order
from codec.h264.features import Feature, edge_features, motion_features
from codec.h264.fields import START_CODE, escape
from codec.h264.picture_coder import PictureCoder
from codec.h264.sei import EMBEDDING_NOTICE, RECOVERY_POINT
from codec.h264.slice_groups import MAX_GROUPS, MapType, SliceGroups, group_map

_SCALE = QuantScale(lowest=10, highest=51, per_doubling=6, unit_bit_cost=0.7 / 16)
_TYPICAL_QUANT = 30
_MOST_REFERENCES = 14
"""Fewer than frame_num can count, and as many as pass while a report of damage is on its way."""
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
        breaks = _slice_starts(groups, settings.slice_rows * self._mb_width)
        storable = int(settings.limit.stored_macroblocks) // len(order)
        self._references = max(min(storable, _MOST_REFERENCES), 1) if settings.tracking else 1
        self._coder = PictureCoder(settings, order, breaks, self._references)
        self._plan = CarrierPlan(order, self._mb_width)
        self._analysis = Analysis(settings.width, settings.height)
        super().__init__(settings)
        self._base_quant = _TYPICAL_QUANT if settings.quant is None else settings.quant
        self.config = header_writer.sequence_set(settings, self._references) + header_writer.picture_set(
            settings, self._base_quant
        )
        if settings.embedding:
            self.config += EMBEDDING_NOTICE
        self.features: list[Feature] = []
        """Of the last picture's macroblocks, if embedding: what the next picture will try to carry."""
        self.carried: dict[int, Feature] = {}
        """Those of the picture before that the last picture carries whole, by macroblock."""
        self._frame_num = self._key_frame_num = 0

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        settings = self._settings
        pixels = pad_to_macroblocks(pixels, settings.width, settings.height)
        self._index += 1
        self._rate.drain(queued_bits)
        key = self._keys.is_due(self._index, asked=intra)
        must_go = self._last_index is None or self._index - self._last_index >= _MAX_FRAMES_APART
        if not (must_go or settings.quant is not None or self._rate.has_room(key)):
            return []
        self._coder.load(pixels)
        older_age = self._steer(key)
        data = self._code(pixels, key, older_age, must_go)
        if data is None:
            return []
        older = Older(older_age, self._coder.older_users()) if older_age else None
        pictures = self._accept(self._coder, data, key=key, older=older)
        self._analysis.accept(pad_to_macroblocks(self.reconstruction, settings.width, settings.height))
        if settings.embedding:
            self._take_features(pixels, key)
        if key:
            self._key_frame_num = self._frame_num
        self._frame_num += 1
        return pictures

    def _steer(self, key: bool) -> int:
        """Tells the coder of the damage. Returns the age of the older picture that it may use, or 0."""
        oldest = 0 if key else min(self._references, self._frame_num - self._key_frame_num)
        age, older_costs = self._tracker.sound_picture(oldest) or (0, None)
        forced = self._tracker.due(self._rate.room_bits if self._settings.quant is None else math.inf)
        self._coder.steer(self._tracker.costs(), forced, age, older_costs)
        return age

    def _code(self, pixels: Pixels, key: bool, older_age: int, must_go: bool) -> bytes | None:
        quant, rate, cargoes = self._settings.quant, self._rate, self._plan.cargoes(self.features)
        header = partial(
            header_writer.slice_header,
            base_quant=self._base_quant,
            index=self._index,
            frame_num=self._frame_num,
            intra=key,
            older_age=older_age,
        )
        slice_octets = 0 if self._settings.slice_rows else max(self._segment_octets - _START_OCTETS, 1)
        opening = self.config + RECOVERY_POINT * (self._index > 0) if key else b"\0"

        def on_terms(terms: bytes) -> bytes:
            slices = self._coder.code(key, terms, header, cargoes, slice_octets)
            return opening + b"".join(START_CODE + escape(payload) for payload in slices)

        if quant is not None:
            return on_terms(
                even_terms(self._mb_width * self._mb_height, quant, 0.7 * 2 ** ((quant - 12) / 3))
            )
        novelty, errors = self._analysis.measure(pixels, search_bit_cost(rate.bit_cost))
        if self._last_index is not None:
            self._importance.observe(novelty)
        frames_to_key = self._keys.frames_to_next(self._index, key=key)
        weights = self._importance.weights(rate.bit_cost, frames_to_key - 1)

        def encode(price: float) -> bytes:
            return on_terms(_SCALE.weighted(weights, chroma_weight(key), price))

        data = (
            rate.code_key(encode, frames_to_key)
            if key
            else rate.code_predicted(encode, weights * errors, frames_to_key)
        )
        return rate.code_smallest(encode) if data is None and must_go else data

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
