"""The AVS encoder: which frame becomes which kind of picture, and in what order."""

import math
from collections.abc import Callable

from codec.avs import headers
from codec.avs.clock import choose_clock
from codec.avs.decoder import AvsDecoder
from codec.avs.encoding.picture import commit, encode_slices
from codec.bits import Bits
from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.analysis import Analysis
from codec.encoding.checks import check_even_sides, check_quant
from codec.encoding.importance import Importance, chroma_weight
from codec.encoding.keys import KeySchedule
from codec.encoding.padding import pad_to_macroblocks
from codec.encoding.rate import RateControl, search_bit_cost
from codec.encoding.terms import QuantScale, even_terms
from codec.errors import MediaError
from codec.frame import Frame

_BIT_WORTH = 0.37
"""The root of a bit's price, as a share of the quantiser's step."""
_SCALE = QuantScale(lowest=8, highest=63, per_doubling=8, unit_bit_cost=_BIT_WORTH**2)


class AvsEncoder:
    """`on_reconstruction` is given each frame's number and the pixels that a decoder will show for it."""

    def __init__(
        self, settings: EncoderSettings, on_reconstruction: Callable[[int, Pixels], object] | None = None
    ) -> None:
        _check(settings)
        self._settings = settings
        self._on_reconstruction = on_reconstruction
        self._source = Frame(settings.width, settings.height)
        self._clock = choose_clock(settings.fps, settings.b_pictures)
        self._sequence = headers.Sequence(
            settings.width, settings.height, self._clock.frame_rate_code, low_delay=not settings.b_pictures
        )
        buffer_bits = round(settings.bitrate * settings.buffer_s)
        self._config = headers.write_sequence(self._sequence, settings.bitrate, buffer_bits)
        self._decoder = AvsDecoder()
        self._decoder.configure(Bits(self._config), 0, 8 * len(self._config))
        self._rate = RateControl(settings)
        self._mb_count = math.prod(settings.size_in_macroblocks)
        self._analysis, self._importance = (
            Analysis(settings.width, settings.height),
            Importance(self._mb_count),
        )
        self._has_reference = False
        self._held: list[tuple[int, Pixels]] = []
        self._next_index = 0
        self._keys = KeySchedule(settings.keyframe_interval)
        self._after_intra = False

    @property
    def config(self) -> bytes:
        return self._config

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        index = self._next_index
        self._next_index += 1
        key = self._keys.is_due(index, asked=intra)
        if not key and len(self._held) < self._settings.b_pictures:
            self._held.append((index, pixels.copy()))
            return []
        return self._code_group(index, pixels, headers.I_PICTURE if key else headers.P_PICTURE, queued_bits)

    def flush(self) -> list[CodedPicture]:
        return self._code_group(*self._held.pop(), headers.P_PICTURE, 0) if self._held else []

    def _code_group(self, index: int, pixels: Pixels, kind: int, queued_bits: int) -> list[CodedPicture]:
        """A reference picture, then the held frames, which are shown before it. Each has a frame's time."""
        self._rate.drain(queued_bits)
        if not (pictures := self._code(index, pixels, kind)):
            return []
        self._after_intra = kind == headers.I_PICTURE
        if self._after_intra:
            self._keys.note_key(index)
        for held in self._held:
            self._rate.drain()
            pictures += self._code(*held, headers.B_PICTURE)
        self._held.clear()
        return pictures

    def _code(self, index: int, pixels: Pixels, kind: int) -> list[CodedPicture]:
        """Gives nothing if the frame has to be skipped."""
        settings, key = self._settings, kind == headers.I_PICTURE
        if settings.quant is None and not self._rate.has_room(key):
            return []
        pixels = pad_to_macroblocks(pixels, settings.width, settings.height)
        self._source.load(pixels)
        if settings.quant is None:
            data = self._code_to_fit(index, pixels, kind)
        else:
            bit_cost = (_BIT_WORTH * self._decoder.quant_step(settings.quant)) ** 2
            data = self._write(
                index, kind, settings.quant, even_terms(self._mb_count, settings.quant, bit_cost)
            )
        if data is None:
            return []
        reconstruction = commit(self._decoder)
        if kind != headers.B_PICTURE:
            self._analysis.accept(pad_to_macroblocks(reconstruction, settings.width, settings.height))
            self._has_reference = True
        if self._on_reconstruction is not None:
            self._on_reconstruction(index, reconstruction)
        return [CodedPicture(index, data, key)]

    def _code_to_fit(self, index: int, pixels: Pixels, kind: int) -> bytes | None:
        rate, key = self._rate, kind == headers.I_PICTURE

        def encode(price: float) -> bytes:
            terms = _SCALE.weighted(weights, chroma_weight(key), price)
            return self._write(index, kind, _SCALE.quant(price), terms)

        if kind == headers.B_PICTURE:
            # Its errors last for one frame, wherever they are.
            weights = self._importance.weights(rate.bit_cost, 0)
            return rate.code_bidirectional(encode)
        novelty, errors = self._analysis.measure(pixels, search_bit_cost(rate.bit_cost))
        if self._has_reference:
            self._importance.observe(novelty)
        frames_to_key = self._keys.frames_to_next(index, key=key)
        weights = self._importance.weights(rate.bit_cost, frames_to_key - 1)
        if key:
            return rate.code_key(encode, frames_to_key)
        return rate.code_predicted(encode, weights * errors, frames_to_key, len(self._held))

    def _write(self, index: int, kind: int, quant: int, terms: bytes) -> bytes:
        # Reaching back past an intra picture would carry old damage over it.
        tools = headers.Tools(kind, quant, single_reference=kind != headers.P_PICTURE or self._after_intra)
        header = headers.AvsHeader(self._sequence, tools, self._clock.ticks(index))
        opening = (self._config if header.intra else b"") + headers.write_picture(header, self._sequence)
        is_fixed = self._settings.quant is not None
        return opening + encode_slices(
            self._decoder, self._source, header, self._settings.slice_rows, terms, is_fixed
        )


def _check(settings: EncoderSettings) -> None:
    check_even_sides(settings, "AVS")
    check_quant(settings, "AVS", 0, _SCALE.highest)
    if settings.slice_rows < 1:
        raise MediaError(f"an AVS slice needs at least one row, not {settings.slice_rows}")
