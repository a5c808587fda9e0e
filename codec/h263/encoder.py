"""Our baseline H.263 encoder: the headers, around `DctEncoder`."""

from functools import cache

from codec.dct.encoder import DctEncoder
from codec.encoder import EncoderSettings
from codec.h263.baseline import SOURCE_FORMATS, Clock, check_size
from codec.media.stamps import H263_TICK_S

_TICK_S = float(H263_TICK_S)
_START_CODE = "0" * 16 + "1"
_MAX_GOBS = 18


class H263Encoder(DctEncoder):
    def __init__(self, settings: EncoderSettings) -> None:
        check_size(settings)
        self._format, self._clock = SOURCE_FORMATS[settings.width, settings.height], Clock(settings)
        super().__init__(settings.within_limit("h263"), mpeg4=False)
        self._gob_size = self._mb_count // min(settings.height // 16, _MAX_GOBS)

    @property
    def stamp(self) -> tuple[float, int]:
        ticks = self._clock.ticks(self._last_index or 0)
        return ticks * _TICK_S, ticks % 256

    def _can_stamp(self) -> bool:
        return self._clock.can_stamp(self._index)

    def _header(self, key: bool, round_down: bool, first_mb: int, quant: int) -> str:
        if first_mb:
            return _gob_header(first_mb // self._gob_size, key, quant)
        reference = self._clock.ticks(self._index) % 256
        # After the type come four options, and after the quantiser CPM and PEI.
        return f"{_START_CODE}00000{reference:08b}10000{self._format:03b}{not key:b}0000{quant:05b}00"


@cache
def _gob_header(number: int, key: bool, quant: int) -> str:
    """GFID must change when the picture type does, and only then."""
    return f"{_START_CODE}{number:05b}{key:02b}{quant:05b}"
