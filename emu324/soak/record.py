"""What a soak keeps of one call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Literal

from emu324.stored.summary import StreamSummary, Summary
from emu324.version import VERSION

Status = Literal["passed", "missed", "failed", "crashed", "hung", "refused"]
"""It missed an expectation; its set-up failed; its process died or stalled; or its input was bad."""

_Combine = Callable[[Sequence[float]], float]

_STREAM_FIGURES: dict[str, tuple[_Combine, Callable[[StreamSummary], float | None]]] = {
    "psnr_y": (fmean, lambda stream: stream.video.psnr_y),
    "psnr_y_clean": (fmean, lambda stream: stream.video.psnr_y_clean),
    "psnr_y_min": (min, lambda stream: stream.video.psnr_y_min),
    "ssim_y": (fmean, lambda stream: stream.video.ssim_y),
    "pictures": (sum, lambda stream: stream.video.pictures),
    "late": (sum, lambda stream: stream.video.late),
    "freezes": (sum, lambda stream: stream.video.freezes),
    "freeze_s": (fmean, lambda stream: stream.video.freeze_s),
    "longest_freeze_s": (max, lambda stream: stream.video.longest_freeze_s),
    "recovery_s_mean": (fmean, lambda stream: stream.video.recovery_s_mean),
    "recovery_s_max": (max, lambda stream: stream.video.recovery_s_max),
    "audio_loss": (fmean, lambda stream: None if stream.audio is None else stream.audio.loss),
    "bits_flipped": (sum, lambda stream: stream.channel.bits_flipped),
    "blocks_lost": (sum, lambda stream: stream.channel.blocks_lost),
    "crc_failed": (sum, lambda stream: stream.sdus.crc_failed),
    "repaired": (sum, lambda stream: stream.sdus.repaired),
    "repaired_falsely": (sum, lambda stream: stream.sdus.repaired_falsely),
    "psnr_u": (fmean, lambda stream: stream.video.psnr_u),
    "psnr_v": (fmean, lambda stream: stream.video.psnr_v),
    "psnr_y_p5": (fmean, lambda stream: stream.video.psnr_y_p5),
    "false_colour": (fmean, lambda stream: stream.video.false_colour),
    "delay_ms": (fmean, lambda stream: stream.video.delay_ms),
    "stoi": (fmean, lambda stream: None if stream.audio is None else stream.audio.stoi),
}
FIGURES = (*_STREAM_FIGURES, "setup_s", "call_s")
"""Over the call's streams. They depend on the scenario and the seed alone, never on the machine."""


@dataclass(slots=True)
class CallRecord:
    status: Status
    fault: str | None = None
    figures: dict[str, float] = field(default_factory=dict)
    wall_s: float | None = None
    receive_ms_p99: float | None = None
    peak_memory_mb: float | None = None
    """Of the process that made the call, since that process began."""
    version: str = VERSION


def record_of(summary: Summary, peak_memory_mb: float) -> CallRecord:
    figures = {"call_s": summary.call_s} | ({} if summary.setup_s is None else {"setup_s": summary.setup_s})
    for name, (combine, read) in _STREAM_FIGURES.items():
        if known := [figure for figure in map(read, summary.streams) if figure is not None]:
            figures[name] = round(combine(known), 6)
    status: Status = "failed" if summary.failure else "missed" if summary.fault else "passed"
    work_ms = max((stream.video.receive_ms_p99 or 0.0 for stream in summary.streams), default=None)
    return CallRecord(status, summary.fault, figures, summary.wall_s, work_ms, peak_memory_mb)
