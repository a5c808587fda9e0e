"""Holds a call to its scenario's `expect` table."""

from collections.abc import Callable

from emu324.stored.finding import count_at_least
from emu324.stored.summary import Expectation, StreamSummary, Summary
from scenarios import Scenario


def _psnr_loss_db(stream: StreamSummary) -> float | None:
    video = stream.video
    return None if video.psnr_y is None or video.psnr_y_clean is None else video.psnr_y_clean - video.psnr_y


_FIGURES: dict[str, Callable[[Summary, StreamSummary], float | None]] = {
    "min_psnr_y": lambda _, stream: stream.video.psnr_y,
    "max_psnr_loss_db": lambda _, stream: _psnr_loss_db(stream),
    "min_ssim_y": lambda _, stream: stream.video.ssim_y,
    "min_psnr_u": lambda _, stream: stream.video.psnr_u,
    "min_psnr_v": lambda _, stream: stream.video.psnr_v,
    "min_psnr_y_p5": lambda _, stream: stream.video.psnr_y_p5,
    "max_false_colour": lambda _, stream: stream.video.false_colour,
    "max_delay_ms": lambda _, stream: stream.video.delay_ms,
    "max_late": lambda _, stream: stream.video.late,
    "max_freeze_s": lambda _, stream: stream.video.longest_freeze_s,
    "max_recovery_s": lambda _, stream: stream.video.recovery_s_max,
    "max_setup_s": lambda summary, _: summary.setup_s,
    "max_audio_loss": lambda _, stream: None if stream.audio is None else stream.audio.loss,
    "min_stoi": lambda _, stream: None if stream.audio is None else stream.audio.stoi,
    "max_receive_ms_p99": lambda _, stream: stream.video.receive_ms_p99,
    "max_errors": lambda summary, _: count_at_least(summary.findings, "error"),
    "max_warnings": lambda summary, _: count_at_least(summary.findings, "warning"),
}


def check_expectations(scenario: Scenario, summary: Summary) -> list[Expectation]:
    """Each stated limit against the worst stream. A figure that could not be measured misses its limit."""
    checked = []
    for key, limit in scenario.expect:
        if limit is None:
            continue
        figures = [_FIGURES[key](summary, stream) for stream in summary.streams or [StreamSummary("")]]
        known = [figure for figure in figures if figure is not None]
        if not known or len(known) < len(figures):
            checked.append(Expectation(key, limit, None, met=False))
        elif key.startswith("min_"):
            checked.append(Expectation(key, limit, min(known), min(known) >= limit))
        else:
            checked.append(Expectation(key, limit, max(known), max(known) <= limit))
    return checked
