"""Our MPEG-4 Simple Profile encoder: the headers, around `DctEncoder`."""

from codec.dct.encoder import DctEncoder
from codec.encoder import EncoderSettings
from codec.encoding.checks import check_even_sides
from codec.errors import MediaError

_START_CODE = b"\0\0\1"
_SEQUENCE, _GROUP, _VISUAL_OBJECT, _VIDEO_OBJECT, _LAYER = 0xB0, 0xB3, 0xB5, 0x00, 0x20
_VOP_START = f"{0x1B6:032b}"
_MAX_TICKS_PER_S = 0xFFFF


class Mpeg4Encoder(DctEncoder):
    """The configuration and a group header precede each key picture."""

    def __init__(self, settings: EncoderSettings) -> None:
        check_even_sides(settings, "MPEG-4")
        if settings.fps.numerator > _MAX_TICKS_PER_S:
            raise MediaError(f"MPEG-4's clock cannot count {settings.fps} frames/s")
        settings = settings.within_limit("mpeg4")
        super().__init__(settings, mpeg4=True)
        self._ticks_per_s, self._ticks_per_frame = settings.fps.as_integer_ratio()
        self.config = b"".join(
            [
                _START_CODE + bytes([_SEQUENCE, settings.limit.level or 0]),
                _unit(_VISUAL_OBJECT, "1 0001 001 0001 0"),  # version 1, priority 1, video, no signal type
                _START_CODE + bytes([_VIDEO_OBJECT]),
                _unit(_LAYER, self._layer()),
            ]
        )

    @property
    def stamp(self) -> tuple[float, int]:
        ticks = (self._last_index or 0) * self._ticks_per_frame
        return ticks * (1 / self._ticks_per_s), ticks % self._ticks_per_s

    def _layer(self) -> str:
        settings = self._settings
        return (
            "0 00000001 1 0001 001"  # no random access; a simple object of version 1 and priority 1
            "0001 1 01 1 0 00"  # square pixels; 4:2:0, low delay, no buffer model; rectangular
            f"1 {self._ticks_per_s:016b} 1 0"  # frames may be skipped
            f"1 {settings.width:013b} 1 {settings.height:013b} 1"
            "0 1 0 0 0 1 0"  # no interlace, overlap, sprites, other depths, matrices or estimates; markers
            f"{'10' if settings.data_partitioning else '0'} 0"  # no reversible codes or scalability
        )

    def _time(self, index: int) -> tuple[int, int]:
        """Whole seconds, and ticks."""
        return divmod(index * self._ticks_per_frame, self._ticks_per_s)

    def _key_prefix(self) -> bytes:
        minutes, seconds = divmod(self._time(self._index)[0], 60)
        time_code = f"{minutes // 60 % 24:05b} {minutes % 60:06b} 1 {seconds:06b}"
        return self.config + _unit(_GROUP, time_code + "1 0")  # closed, with no broken link

    def _header(self, key: bool, round_down: bool, first_mb: int, quant: int) -> str:
        fcode = 1 if key else self._coder.fcode
        if first_mb:
            return f"{1:0{16 + fcode}b}{_field(first_mb, self._mb_count)}{quant:05b}0"
        seconds, ticks = self._time(self._index)
        new_seconds = 0 if key else seconds - self._time(self._last_index or 0)[0]
        time = f"{'1' * new_seconds}01{_field(ticks, self._ticks_per_s)}1"
        # The VOP is coded, and intra DC always has its own codes.
        if key:
            return f"{_VOP_START}00{time}1000{quant:05b}"
        return f"{_VOP_START}01{time}1{round_down:b}000{quant:05b}{fcode:03b}"


def _field(value: int, count: int) -> str:
    """In as many bits as `count` values need."""
    return f"{value:0{max((count - 1).bit_length(), 1)}b}"


def _unit(code: int, fields: str) -> bytes:
    digits = fields.replace(" ", "") + "0"
    digits += "1" * (-len(digits) % 8)
    return _START_CODE + bytes([code]) + int(digits, 2).to_bytes(len(digits) // 8)
