"""What a soak keeps of one call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean
from typing import Literal, NamedTuple

from emu324.stored.summary import StreamSummary, Summary
from emu324.version import VERSION

Status = Literal["passed", "missed", "failed", "crashed", "hung", "overloaded", "refused"]
"""It missed an expectation; it failed; its process died, stalled or lagged too far; or its input was bad."""
OUR_FAULTS = ("crashed", "hung", "overloaded")
"""These may have been the machine's doing, so a resumed soak tries them again."""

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
    "resent": (sum, lambda stream: stream.sdus.resent),
    "missing": (sum, lambda stream: stream.sdus.missing),
    "macroblocks_concealed": (sum, lambda stream: stream.video.known_concealed),
}
FIGURES = (*_STREAM_FIGURES, "setup_s", "call_s")
"""Over the call's streams. They depend on the scenario and the seed alone, never on the machine."""
_CONTENT_FIGURES: dict[str, tuple[_Combine, Callable[[StreamSummary], float | None]]] = {
    "fps": (fmean, lambda stream: stream.video.fps),
    "lip_sync_ms": (
        fmean,
        lambda stream: (
            None if stream.video.fps is None or stream.audio is None else stream.audio.skew_left_ms
        ),
    ),
}
_TIMES = ("answer_s", "first_picture_s", "max_lag_ms")
DEVICE_FIGURES = (*_CONTENT_FIGURES, *_TIMES)
"""A call with a device has these too."""
FAULT_FIGURES = ("faults_fired", "faults_unfired")
"""And these, one whose terminals spoil something on purpose."""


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
    # The rest are of a call with a device.
    started_at: float | None = None
    """Unix time."""
    cause: str | None = None
    sip_status: int | None = None
    findings: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    added: dict[str, int] = field(default_factory=dict)
    """The counts of our channel, over both directions."""
    captures: list[str] = field(default_factory=list)
    """Paths within the soak's folder."""

    @property
    def is_our_fault(self) -> bool:
        return self.status in OUR_FAULTS

    @property
    def devices_findings(self) -> list[str]:
        """The kinds of its errors and warnings."""
        found = (each for each in self.findings if each["whose"] != "ours" and each["severity"] != "note")
        return list(dict.fromkeys(each["kind"] for each in found))

    @property
    def full_cause(self) -> str:
        return f"refused {self.sip_status}" if self.cause == "refused" else self.cause or self.status


class Finished(NamedTuple):
    record: CallRecord
    captures: Mapping[str, bytes] = {}
    """Of a call with a device that did not pass, by the end of their file's name."""
    still: bytes | None = None
    """Of such a call that was scored: its worst frame."""


def local_time(unix_s: float | None) -> str | None:
    if unix_s is None:
        return None
    return datetime.fromtimestamp(unix_s).astimezone().isoformat(timespec="milliseconds")


def record_of(summary: Summary, peak_memory_mb: float) -> CallRecord:
    figures = {"call_s": summary.call_s} | ({} if summary.setup_s is None else {"setup_s": summary.setup_s})
    for name, (combine, read) in (_STREAM_FIGURES | _CONTENT_FIGURES).items():
        if known := [figure for figure in map(read, summary.streams) if figure is not None]:
            figures[name] = round(combine(known), 6)
    status: Status = "failed" if summary.failure else "missed" if summary.fault else "passed"
    work_ms = max((stream.video.receive_ms_p99 or 0.0 for stream in summary.streams), default=None)
    figures |= {name: figure for name in _TIMES if (figure := getattr(summary, name)) is not None}
    if summary.faults or summary.faults_unfired:
        figures |= {"faults_fired": len(summary.faults), "faults_unfired": summary.faults_unfired}
    record = CallRecord(status, summary.fault, figures, summary.wall_s, work_ms, peak_memory_mb)
    missed = (f"expect.{each.key}" for each in summary.expectations if not each.met)
    record.cause, record.sip_status = summary.cause or next(missed, None), summary.sip_status
    return record
