"""Our baseline H.263 encoder: the headers, around `DctEncoder`."""

from fractions import Fraction

from codec.dct.encoder import DctEncoder
from codec.encoder import EncoderSettings
from codec.errors import MediaError

_SOURCE_FORMATS = {(128, 96): 1, (176, 144): 2, (352, 288): 3, (704, 576): 4, (1408, 1152): 5}
_TICKS_PER_S = Fraction(30000, 1001)
_TICK_S = float(1 / _TICKS_PER_S)
_START_CODE = "0" * 16 + "1"
_MAX_GOBS = 18


class H263Encoder(DctEncoder):
    def __init__(self, settings: EncoderSettings) -> None:
        if (settings.width, settings.height) not in _SOURCE_FORMATS:
            raise MediaError(f"baseline H.263 has no picture size of {settings.width}x{settings.height}")
        super().__init__(settings, mpeg4=False)
        self._format = _SOURCE_FORMATS[settings.width, settings.height]
        self._ticks_per_frame = float(_TICKS_PER_S / settings.fps)
        self._gob_size = self._mb_count // min(settings.height // 16, _MAX_GOBS)

    @property
    def _ticks(self) -> int:
        return round(self._index * self._ticks_per_frame)

    @property
    def stamp(self) -> tuple[float, int]:
        ticks = round((self._last_index or 0) * self._ticks_per_frame)
        return ticks * _TICK_S, ticks % 256

    def _can_stamp(self) -> bool:
        """Above 29.97 frames/s two frames can fall on one tick, which goes to the nearer."""
        return round(self._ticks / self._ticks_per_frame) == self._index

    def _header(self, key: bool, round_down: bool, first_mb: int, quant: int) -> str:
        opening = f"{_START_CODE}{first_mb // self._gob_size:05b}"
        if first_mb:
            # GFID must change when the picture type does, and only then.
            return f"{opening}{key:02b}{quant:05b}"
        # After the type come four options, and after the quantiser CPM and PEI.
        return f"{opening}{self._ticks % 256:08b}10000{self._format:03b}{not key:b}0000{quant:05b}00"
