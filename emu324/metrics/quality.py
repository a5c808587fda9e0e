"""Picture quality over a call: means, freezes, and the time taken to recover from damage."""

import math
from dataclasses import dataclass

from emu324.events import FrameShown
from emu324.metrics.percentiles import Distribution
from emu324.stored.summary import VideoSummary

NOTICEABLE_FREEZE_S = 0.15
"""One or two missing pictures at 15 a second pass for jerkiness; three are seen as a stop."""
DAMAGED_DB = 3.0
"""Below the error-free picture: the channel now adds as much noise as the coding did."""
RECOVERED_DB = 1.0
VISUALLY_LOSSLESS_DB = 42.0
"""Differences above this cannot be seen. It matters where the error-free decode is itself the source."""
PERCENTILE_RESOLUTION_DB = 0.005


@dataclass(slots=True)
class Spells:
    """Counts stretches of time in some state, the one still going included."""

    shortest_s: float = 0.0
    count: int = 0
    total_s: float = 0.0
    longest_s: float = 0.0
    current_s: float = 0.0

    def extend(self, step_s: float) -> None:
        was_counted = self.current_s > self.shortest_s
        self.current_s += step_s
        self.longest_s = max(self.longest_s, self.current_s)
        if was_counted:
            self.total_s += step_s
        elif self.current_s > self.shortest_s:
            self.count += 1
            self.total_s += self.current_s


class Quality:
    def __init__(self) -> None:
        self._frames = 0
        self._psnr_sum = self._clean_sum = self._ssim_sum = 0.0
        self._psnr_u_sum = self._psnr_v_sum = self._delay_sum_ms = 0.0
        self._falsely_coloured = self._timed = self._frozen = 0
        self._psnr_min = math.inf
        self._psnrs = Distribution(PERCENTILE_RESOLUTION_DB)
        self._clean_known = False
        self._reached_s: float | None = None
        self._freezes = Spells(NOTICEABLE_FREEZE_S)
        self._dips = Spells()

    def add(self, frame: FrameShown) -> None:
        """Takes scored frames in order."""
        if frame.psnr_y is None or frame.ssim_y is None:
            return
        self._frames += 1
        self._psnr_sum += frame.psnr_y
        self._ssim_sum += frame.ssim_y
        if frame.psnr_y < self._psnr_min:
            self._psnr_min = frame.psnr_y
        self._psnrs.add(frame.psnr_y)
        self._psnr_u_sum += frame.psnr_u or 0.0
        self._psnr_v_sum += frame.psnr_v or 0.0
        self._falsely_coloured += frame.false_colour or 0
        if frame.delay_ms is not None:
            self._timed += 1
            self._delay_sum_ms += frame.delay_ms
        # The line's clock, since a real gateway's temporal references jump about.
        last_s = frame.bearer_s if self._reached_s is None else self._reached_s
        self._reached_s = frame.bearer_s if frame.bearer_s > last_s else last_s
        step_s = self._reached_s - last_s
        if frame.frozen:
            self._frozen += 1
            self._freezes.extend(step_s)
        else:
            self._freezes.current_s = 0.0
        if frame.psnr_y_clean is not None:
            self._clean_known = True
            self._clean_sum += frame.psnr_y_clean
        if loss_db(frame) > (RECOVERED_DB if self._dips.current_s else DAMAGED_DB):
            self._dips.extend(step_s)
        else:
            self._dips.current_s = 0.0

    def describe(self, video: VideoSummary) -> None:
        """Fills in the figures that need the source."""
        if not self._frames:
            return
        freezes, dips = self._freezes, self._dips
        video.psnr_y, video.psnr_y_min = self._psnr_sum / self._frames, self._psnr_min
        video.psnr_y_clean = self._clean_sum / self._frames if self._clean_known else None
        video.ssim_y = self._ssim_sum / self._frames
        video.psnr_u, video.psnr_v = self._psnr_u_sum / self._frames, self._psnr_v_sum / self._frames
        video.psnr_y_p5 = self._psnrs.percentile(5)
        video.false_colour = self._falsely_coloured / self._frames
        video.delay_ms = round(self._delay_sum_ms / self._timed, 1) if self._timed else None
        video.freezes, video.freeze_s = freezes.count, round(freezes.total_s, 3)
        video.longest_freeze_s, video.frames_frozen = round(freezes.longest_s, 3), self._frozen
        video.recoveries, video.recovery_s_max = dips.count, round(dips.longest_s, 3)
        video.recovery_s_mean = round(dips.total_s / dips.count, 3) if dips.count else None


def loss_db(frame: FrameShown) -> float:
    """How far the channel took a frame below its error-free quality."""
    if frame.psnr_y is None or frame.psnr_y == frame.psnr_y_clean:
        return 0.0
    ceiling_db = VISUALLY_LOSSLESS_DB if frame.psnr_y_clean is None else frame.psnr_y_clean
    return max(0.0, min(ceiling_db, VISUALLY_LOSSLESS_DB) - frame.psnr_y)
