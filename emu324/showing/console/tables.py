"""The figures of a call or a replay as a table, with a column for each stream."""

from collections.abc import Callable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emu324.showing.figures import UNKNOWN, figure
from emu324.stored.finding import Finding
from emu324.stored.summary import StreamSummary, Summary

MOST_FINDINGS = 30
_SEVERITY_STYLES = {"error": "bold red", "warning": "yellow", "note": "cyan"}
STREAMS_PER_TABLE = 2
"""One call's two directions fill 80 columns."""


def plain(text: str, style: str = "") -> Text:
    """Text from a user, a file or a peer: neither markup nor an escape sequence in it takes effect."""
    return Text("".join(each if each.isprintable() else "?" for each in text), style)


def plain_table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for column, heading in enumerate(headings):
        lines = Text("\n").join(map(plain, heading.split("\n")))
        table.add_column(lines, justify="right" if column else "left", overflow="fold")
    return table


def print_location(console: Console, folder: Path, remark: str = "") -> None:
    console.print(plain(f"Results are in {folder}{remark}"), soft_wrap=True)


def _share(part: int, whole: int, form: str) -> str:
    return f"{part} ({part / whole:{form}})" if part and whole else str(part)


def _video(stream: StreamSummary) -> str:
    video = stream.video
    return f"{video.codec or UNKNOWN} {video.width}x{video.height}" if video.width else video.codec or UNKNOWN


def _repairs(stream: StreamSummary) -> str:
    sdus = stream.sdus
    if sdus.repaired and sdus.repaired_exactly is not None:
        return f"{sdus.repaired} ({sdus.repaired_exactly} exact)"
    return str(sdus.repaired)


def _freezes(stream: StreamSummary) -> str:
    video = stream.video
    return f"{video.freezes} ({video.freeze_s:.1f} s)" if video.freezes else figure(video.freezes, "d")


def _audio(stream: StreamSummary) -> str:
    audio = stream.audio
    if audio is None:
        return UNKNOWN
    state = f"damaged or lost, {audio.repaired} mended" if audio.repaired else "lost"
    return f"{audio.codec}, {figure(audio.loss, '.1%')} {state}"


def _audio_row(name: str, form: str, unit: str = "") -> Callable[[StreamSummary], str]:
    return lambda stream: figure(getattr(stream.audio, name, None), form, unit)


_ROWS: dict[str, Callable[[StreamSummary], str]] = {
    "video": _video,
    "bits flipped": lambda stream: _share(stream.channel.bits_flipped, stream.channel.bits, ".1e"),
    "blocks lost": lambda stream: _share(stream.channel.blocks_lost, stream.channel.blocks, ".1%"),
    "SDUs received": lambda stream: str(stream.sdus.received),
    "  failed the CRC": lambda stream: str(stream.sdus.crc_failed),
    "  repaired": _repairs,
    "  missing": lambda stream: str(stream.sdus.missing),
    "pictures": lambda stream: str(stream.video.pictures),
    "  late": lambda stream: str(stream.video.late),
    "macroblocks concealed": lambda stream: str(stream.video.macroblocks_concealed),
    "intra requests": lambda stream: str(stream.video.intra_requests),
    "damage reports": lambda stream: figure(stream.video.damage_reports or None, "d"),
    "macroblocks refreshed": lambda stream: figure(stream.video.macroblocks_refreshed or None, "d"),
    "macroblocks mended late": lambda stream: figure(stream.video.macroblocks_mended_late or None, "d"),
    "freezes": _freezes,
    "longest recovery": lambda stream: figure(stream.video.recovery_s_max, ".1f", " s"),
    "PSNR-Y": lambda stream: figure(stream.video.psnr_y, ".2f", " dB"),
    "  without errors": lambda stream: figure(stream.video.psnr_y_clean, ".2f", " dB"),
    "  5th percentile": lambda stream: figure(stream.video.psnr_y_p5, ".2f", " dB"),
    "PSNR-U": lambda stream: figure(stream.video.psnr_u, ".2f", " dB"),
    "PSNR-V": lambda stream: figure(stream.video.psnr_v, ".2f", " dB"),
    "frames with false colour": lambda stream: figure(stream.video.false_colour, ".1%"),
    "SSIM-Y": lambda stream: figure(stream.video.ssim_y, ".4f"),
    "delay to the screen": lambda stream: figure(stream.video.delay_ms, ".0f", " ms"),
    "work per picture, p99": lambda stream: figure(stream.video.receive_ms_p99, ".1f", " ms"),
    "audio": _audio,
    "speech, STOI": _audio_row("stoi", ".3f"),
    "mouth to ear": _audio_row("delay_ms", ".0f", " ms"),
    "video behind audio": _audio_row("skew_ms", ".0f", " ms"),
    "  as played": _audio_row("skew_left_ms", "z.0f", " ms"),
}
LIVE_ROWS = (
    "bits flipped",
    "blocks lost",
    "SDUs received",
    "  failed the CRC",
    "  repaired",
    "pictures",
    "PSNR-Y",
    "audio",
)


def streams_table(streams: Sequence[StreamSummary], rows: Sequence[str] = tuple(_ROWS)) -> Table:
    """Leaves out a row that no stream has a figure for."""
    table = plain_table("", *(stream.name for stream in streams))
    for label in rows:
        cells = [_ROWS[label](stream) for stream in streams]
        if set(cells) != {UNKNOWN}:
            table.add_row(label, *map(plain, cells))
    return table


def _warning(stream: StreamSummary, buffer_s: float) -> str | None:
    """Explains a poor result that the table alone would leave a puzzle."""
    video, sent = stream.video, stream.sent
    if not video.pictures:
        what = (
            "no picture" if stream.sdus.received or (stream.wire and stream.wire.h245.received) else "nothing"
        )
        return video.refusal or f"{what} was received"
    if video.late and sent is not None and sent.longest_queue_s > buffer_s:
        return (
            f"the video outran the bearer, and {sent.longest_queue_s:.1f} s of it waited to be sent; "
            "raise bearer.bitrate or receiver.playout_ms"
        )
    return None


def _print_findings(console: Console, findings: Sequence[Finding]) -> None:
    for finding in findings[:MOST_FINDINGS]:
        heading = f"{finding.severity}: {finding.kind}, {finding.place}"
        console.print(plain(heading, _SEVERITY_STYLES[finding.severity]), soft_wrap=True)
        console.print(plain(f"  {finding.text}"), soft_wrap=True)
    if findings[MOST_FINDINGS:]:
        console.print(f"{len(findings) - MOST_FINDINGS} lesser findings are left out; --out keeps them all.")


def print_summary(console: Console, summary: Summary) -> None:
    facts = [f"seed {summary.seed}", f"{summary.call_s:g} s of media in {summary.wall_s:.1f} s"]
    if summary.setup_s is not None:
        facts.append(f"set-up {summary.setup_s:.2f} s")
    if summary.status != "completed":
        facts.append(summary.status)
    console.print(plain(f"{summary.scenario['name']}: {', '.join(facts)}", "bold"))
    for start in range(0, len(summary.streams), STREAMS_PER_TABLE):
        console.print(streams_table(summary.streams[start : start + STREAMS_PER_TABLE]))
    # A failed set-up has its own line, which says more.
    for stream in () if summary.failure and summary.setup_s is None else summary.streams:
        if warning := _warning(stream, summary.scenario["video"]["buffer_ms"] / 1000):
            console.print(plain(f"{stream.name}: {warning}", "yellow"))
    # A replay's notes have been shown before it ran.
    for note in summary.notes if summary.kind == "call" else ():
        console.print(plain(note, "yellow"), soft_wrap=True)
    _print_findings(console, summary.findings)
    for expectation in summary.expectations:
        verdict, style = ("met", "green") if expectation.met else ("missed", "red")
        console.print(plain(f"{verdict}: {expectation}", style))
