"""Our baseline H.263 encoder: the headers, around `DctEncoder`."""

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
        self._format, self._clock = SOURCE_FORMATS[settings.width, settings.height], Clock(settings.fps)
        super().__init__(settings, mpeg4=False)
        self._gob_size = self._mb_count // min(settings.height // 16, _MAX_GOBS)

    @property
    def stamp(self) -> tuple[float, int]:
        ticks = self._clock.ticks(self._last_index or 0)
        return ticks * _TICK_S, ticks % 256

    def _can_stamp(self) -> bool:
        return self._clock.can_stamp(self._index)

    def _header(self, key: bool, round_down: bool, first_mb: int, quant: int) -> str:
        opening = f"{_START_CODE}{first_mb // self._gob_size:05b}"
        if first_mb:
            # GFID must change when the picture type does, and only then.
            return f"{opening}{key:02b}{quant:05b}"
        reference = self._clock.ticks(self._index) % 256
        # After the type come four options, and after the quantiser CPM and PEI.
        return f"{opening}{reference:08b}10000{self._format:03b}{not key:b}0000{quant:05b}00"
