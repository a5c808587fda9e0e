"""The sender's PBDBS: H.263 from the usual encoder, rewritten."""

from collections.abc import Sequence
from dataclasses import replace

from codec.catalogue import open_encoder
from codec.encoder import CodedPicture, EncoderSettings, Pixels, RefreshingEncoder
from codec.pbdbs.layout import SWITCH_POINT_BITS, Form
from codec.pbdbs.rewriter import MAX_GOBS, Rewriter

_PICTURE_OVERHEAD_BITS = 9
_GOB_OVERHEAD_BITS = 4
"""Two bits open the second part, and its first vector costs about two more without its predictor."""


class PbdbsEncoder:
    config = b""

    def __init__(self, settings: EncoderSettings) -> None:
        form = Form[settings.pbdbs_split.upper()]
        gob_bits = _GOB_OVERHEAD_BITS + (SWITCH_POINT_BITS if form == Form.BITS else 0)
        overhead = (_PICTURE_OVERHEAD_BITS + min(settings.height // 16, MAX_GOBS) * gob_bits) * settings.fps
        bitrate = max(settings.bitrate - round(overhead), settings.bitrate // 2)
        # Every GOB will have a header, so the encoder must count them all.
        self._encoder = open_encoder("h263", replace(settings, bitrate=bitrate, segment_octets=1))
        self._rewriter = Rewriter(form)

    def encode(self, pixels: Pixels, *, intra: bool = False, queued_bits: int = 0) -> list[CodedPicture]:
        return self._rewritten(self._encoder.encode(pixels, intra=intra, queued_bits=queued_bits))

    def flush(self) -> list[CodedPicture]:
        return self._rewritten(self._encoder.flush())

    def _rewritten(self, pictures: list[CodedPicture]) -> list[CodedPicture]:
        return [replace(picture, data=self._rewriter.rewrite(picture.data)) for picture in pictures]


class RefreshingPbdbsEncoder(PbdbsEncoder):
    """Over our own H.263 encoder. Rewriting changes no macroblock, so reports pass straight through."""

    def __init__(self, settings: EncoderSettings) -> None:
        super().__init__(settings)
        assert isinstance(self._encoder, RefreshingEncoder)
        self._refreshing = self._encoder

    def report_damage(self, index: int, macroblocks: Sequence[int] | None) -> None:
        self._refreshing.report_damage(index, macroblocks)

    @property
    def bearable_freeze_s(self) -> float:
        return self._refreshing.bearable_freeze_s

    def resize_segments(self, octets: int, bitrate: int) -> None:
        """Every GOB is a segment, whatever its size."""

    def refresh(self, macroblocks: Sequence[int]) -> None:
        self._refreshing.refresh(macroblocks)
