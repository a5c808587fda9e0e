"""The AVS encoder: which frame becomes which kind of picture, and in what order."""

from collections.abc import Callable

from codec.avs import headers
from codec.avs.clock import choose_clock
from codec.avs.decoder import AvsDecoder
from codec.avs.encoding.picture import commit, encode_slices
from codec.bits import Bits
from codec.encoder import CodedPicture, EncoderSettings, Pixels
from codec.encoding.checks import check_even_sides, check_quant
from codec.encoding.keys import KeySchedule
from codec.encoding.padding import pad_to_macroblocks
from codec.encoding.rate import PictureKind, QuantScale, RateControl
from codec.errors import MediaError
from codec.frame import Frame

_SCALE = QuantScale(lowest=8, highest=63, per_doubling=8, typical=40)
_KINDS: dict[PictureKind, int] = {"I": headers.I_PICTURE, "P": headers.P_PICTURE, "B": headers.B_PICTURE}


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
        self._rate = RateControl(settings, _SCALE)
        self._held: list[tuple[int, Pixels]] = []
        self._next_index = 0
        self._keys = KeySchedule(settings.keyframe_interval)
        self._after_intra = False

    @property
    def config(self) -> bytes:
        return self._config

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        self._rate.queue.drain(queued_bits, frames=0)
        index = self._next_index
        self._next_index += 1
        intra = self._keys.is_due(index, asked=intra)
        if not intra and len(self._held) < self._settings.b_pictures:
            self._held.append((index, pixels.copy()))
            return []
        if self._rate.full:
            self._rate.skip()
            return []
        return self._code_group(index, pixels, "I" if intra else "P")

    def flush(self) -> list[CodedPicture]:
        return self._code_group(*self._held.pop(), "P") if self._held else []

    def _code_group(self, index: int, pixels: Pixels, kind: PictureKind) -> list[CodedPicture]:
        """A reference picture, then the held frames, which are shown before it."""
        pictures = [self._code(index, pixels, kind)]
        self._after_intra = kind == "I"
        if kind == "I":
            self._keys.note_key(index)
        for held_index, held_pixels in self._held:
            if self._rate.full:
                self._rate.skip()
            else:
                pictures.append(self._code(held_index, held_pixels, "B"))
        self._held.clear()
        return pictures

    def _code(self, index: int, pixels: Pixels, kind: PictureKind) -> CodedPicture:
        self._source.load(pad_to_macroblocks(pixels, self._settings.width, self._settings.height))
        # Reaching back past an intra picture would carry old damage over it.
        single_reference = kind != "P" or self._after_intra

        def encode_at(quant: int) -> bytes:
            tools = headers.Tools(_KINDS[kind], quant, single_reference=single_reference)
            header = headers.AvsHeader(self._sequence, tools, self._clock.ticks(index))
            opening = (self._config if header.intra else b"") + headers.write_picture(header, self._sequence)
            return opening + encode_slices(self._decoder, self._source, header, self._settings.slice_rows)

        data = self._rate.code(kind, encode_at)
        reconstruction = commit(self._decoder)
        if self._on_reconstruction is not None:
            self._on_reconstruction(index, reconstruction)
        return CodedPicture(index, data, intra=kind == "I")


def _check(settings: EncoderSettings) -> None:
    check_even_sides(settings, "AVS")
    check_quant(settings, "AVS", 0, _SCALE.highest)
    if settings.slice_rows < 1:
        raise MediaError(f"an AVS slice needs at least one row, not {settings.slice_rows}")
