"""What our H.263 and MPEG-4 encoders share, which is all but their headers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from codec.dct.encoding.picture import PictureCoder
from codec.dct.encoding.plan import Plan, Rule
from codec.encoder import CodedPicture, EncoderSettings, Floats, Pixels
from codec.encoding.checks import check_quant, has_long_packet
from codec.encoding.importance import chroma_weight
from codec.encoding.padding import pad_to_macroblocks
from codec.encoding.rate import search_bit_cost
from codec.encoding.refreshing import TrackingEncoder

_MAX_QUANT = 31
_BIT_COST_PER_SQUARED_QUANT = 0.85
_SHRINKING = 1.5
"""The price of a bit rises by this factor until a picture keeps to the limits."""
_MOST_UPDATES = 131
"""Both standards want a macroblock intra-coded once in 132 times that it has coefficients."""
_UPDATE_SPREAD = 16
"""Some are forced this much sooner, so that they do not all fall in one picture."""
_WARY_S = 10.0
"""For so long after a request for intra coding, the peer is taken to meet errors that it cannot report."""
_WARY_SEGMENT_SHARE = 0.3
"""Of an SDU. Such a receiver tends to lose the rest of a segment to one wrong bit."""
_BLIND_GOBS_SHARE = 0.5
"""The same for H.263 where there is no feedback to say whether the line is clean."""


class DctEncoder(TrackingEncoder, ABC):
    config = b""

    def __init__(self, settings: EncoderSettings, *, mpeg4: bool) -> None:
        check_quant(settings, "MPEG-4" if mpeg4 else "H.263", 1, _MAX_QUANT)
        self._mpeg4 = mpeg4
        self._mb_count = count = math.prod(settings.size_in_macroblocks)
        partitioned = mpeg4 and settings.data_partitioning
        self._coder = PictureCoder(settings.width, settings.height, mpeg4, partitioned, settings.limit)
        super().__init__(settings)
        self._wary_until = -1.0
        self._round_down = False
        self._most_updates = (_MOST_UPDATES - np.arange(count) * 7 % _UPDATE_SPREAD).astype(np.uint8)

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        settings = self._settings
        pixels = pad_to_macroblocks(pixels, settings.width, settings.height)
        self._index += 1
        self._rate.drain(queued_bits)
        if intra:
            self._grow_wary()
        key = self._keys.is_due(self._index, asked=intra)
        if not (self._can_stamp() and (settings.quant or self._rate.has_room(key))):
            return []
        # Alternate rounding keeps half-pixel interpolation from brightening the picture.
        round_down = self._mpeg4 and not key and not self._round_down
        self._coder.load(pixels)
        data = self._code(key, round_down, self._keys.frames_to_next(self._index, key=key))
        if data is None:
            return []
        self._round_down = round_down
        return self._accept(self._coder, data, key=key)

    def refresh(self, macroblocks: Sequence[int]) -> None:
        if self._tracker.request(macroblocks):
            self._grow_wary()

    def _code(self, key: bool, round_down: bool, frames_to_key: float) -> bytes | None:
        settings, quant, rate = self._settings, self._settings.quant, self._rate
        bit_cost = _BIT_COST_PER_SQUARED_QUANT * quant**2 if quant else rate.bit_cost
        novelty, errors = self._coder.analyse(search_bit_cost(bit_cost), round_down)
        if self._last_index is not None and not quant:
            self._importance.observe(novelty)
        prefix = self._key_prefix() if key else b""
        plan = self._plan(key, self._importance.weights(bit_cost, frames_to_key - 1), len(prefix))
        header = partial(self._header, key, round_down)
        most_bits = (
            settings.limit.picture_bits((settings.width, settings.height)) if quant else rate.room_bits
        )

        def encode(price: float) -> bytes:
            # Were it to call itself, each picture would leave a cycle, and collecting those stalls calls.
            while True:
                data = prefix + self._coder.code(plan, header, price)
                if 8 * len(data) > most_bits:
                    if not quant:
                        return data
                # Only a single huge macroblock can make a packet too long.
                elif not (self._mpeg4 and has_long_packet(settings, data)):
                    return data
                price *= _SHRINKING

        if quant:
            return encode(bit_cost)
        if key:
            return rate.code_key(encode, frames_to_key)
        return rate.code_predicted(encode, plan.weights * errors, frames_to_key)

    def _plan(self, key: bool, weights: Floats, prefix_octets: int) -> Plan:
        quant = self._settings.quant
        # True is `Rule.NO_INTER_COEFFICIENTS`.
        rules = (self._coder.updates >= self._most_updates).view(np.uint8)
        for mb in self._tracker.due(math.inf if quant else self._rate.room_bits):
            rules[mb] = Rule.MUST_BE_INTRA
        octets = math.ceil(self._segment_share() * self._segment_octets)
        return Plan(
            intra=key,
            weights=weights,
            chroma_weight=chroma_weight(key),
            # At quantiser 1, H.263 cannot reach the larger coefficients.
            quants=(quant, quant) if quant else (1 if self._mpeg4 else 2, _MAX_QUANT),
            bit_cost_per_squared_quant=_BIT_COST_PER_SQUARED_QUANT,
            rules=rules,
            drift=None if key else self._tracker.costs(),
            segment_octets=octets,
            first_segment_octets=octets - prefix_octets if 2 * prefix_octets < octets else octets,
        )

    def _grow_wary(self) -> None:
        self._wary_until = self._index + _WARY_S * float(self._settings.fps)

    def _segment_share(self) -> float:
        # A receiver that reports damage asks for a picture only to start afresh.
        if self._index <= self._wary_until and not self._tracker.loss_rate:
            return _WARY_SEGMENT_SHARE
        return 1 if self._settings.tracking or self._mpeg4 else _BLIND_GOBS_SHARE

    def _can_stamp(self) -> bool:
        """Whether the codec's clock can name this frame."""
        return True

    def _key_prefix(self) -> bytes:
        return b""

    @abstractmethod
    def _header(self, key: bool, round_down: bool, first_mb: int, quant: int) -> str:
        """The binary digits that open the picture, or a later segment of it."""
