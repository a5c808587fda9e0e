"""The picture sizes and the clock of baseline H.263, as its encoders need them."""

from codec.encoder import EncoderSettings
from codec.errors import MediaError
from codec.media.stamps import H263_TICK_S

SOURCE_FORMATS = {(128, 96): 1, (176, 144): 2, (352, 288): 3, (704, 576): 4, (1408, 1152): 5}


def check_size(settings: EncoderSettings) -> None:
    if (settings.width, settings.height) not in SOURCE_FORMATS:
        raise MediaError(f"baseline H.263 has no picture size of {settings.width}x{settings.height}")


class Clock:
    def __init__(self, settings: EncoderSettings) -> None:
        self._ticks_per_frame = float(1 / (settings.fps * H263_TICK_S))
        self._least_ticks = (settings.limit.intervals or {}).get((settings.width, settings.height), 1)

    def ticks(self, index: int) -> int:
        return round(index * self._ticks_per_frame)

    def can_stamp(self, index: int) -> bool:
        """Above 29.97 frames/s two frames can fall on one tick, which goes to the nearer.

        Likewise 15 frames/s now and then falls a tick short of an agreed interval of two.
        """
        if self._least_ticks > 1:
            return self.ticks(index) - self.ticks(index - 1) >= self._least_ticks
        return round(self.ticks(index) / self._ticks_per_frame) == index
