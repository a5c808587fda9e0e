"""The figures of a call or a replay as a table, with a column for each stream."""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emu324.showing.figures import UNKNOWN, figure, run_title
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


def _line_row(part: str, whole: str, form: str) -> Callable[[StreamSummary], str]:
    """Of a real line, only what was seen to happen."""

    def cell(stream: StreamSummary) -> str:
        if count := getattr(stream.channel, part):
            return f"{count} ({count / max(1, getattr(stream.channel, whole)):{form}})"
        return "0" if stream.is_emulated else UNKNOWN

    return cell


def _count_row(field: str) -> Callable[[StreamSummary], str]:
    return lambda stream: figure(attrgetter(field)(stream), "d")


def _video(stream: StreamSummary) -> str:
    video = stream.video
    return f"{video.codec or UNKNOWN} {video.width}x{video.height}" if video.width else video.codec or UNKNOWN


def _repairs(stream: StreamSummary) -> str:
    sdus = stream.sdus
    if sdus.repaired and sdus.repaired_exactly is not None:
        return f"{sdus.repaired} ({sdus.repaired_exactly} exact)"
    return str(sdus.repaired)


def _refreshed(stream: StreamSummary) -> str:
    """Unasked, a sender's intra macroblocks are no answer to the damage."""
    video = stream.video
    return str(video.macroblocks_refreshed) if video.damage_reports or video.intra_requests else UNKNOWN


def _freezes(stream: StreamSummary) -> str:
    video = stream.video
    return f"{video.freezes} ({video.freeze_s:.1f} s)" if video.freezes else figure(video.freezes, "d")


def _audio_row(name: str, form: str, unit: str = "") -> Callable[[StreamSummary], str]:
    return lambda stream: figure(getattr(stream.audio, name, None), form, unit)


_ROWS: dict[str, Callable[[StreamSummary], str]] = {
    "video": _video,
    "bits flipped": _line_row("bits_flipped", "bits", ".1e"),
    "blocks lost": _line_row("blocks_lost", "blocks", ".1%"),
    "video SDUs received": _count_row("sdus.received"),
    "  failed the CRC": _count_row("sdus.crc_failed"),
    "damaged or lost SDUs sent again whole": _count_row("sdus.resent"),
    "  still damaged after that": _count_row("sdus.still_damaged"),
    "SDUs repaired": _repairs,
    "SDUs missing": lambda stream: figure(stream.sdus.missing if stream.sdus.numbered else None, "d"),
    "pictures": _count_row("video.pictures"),
    "  late": _count_row("video.late"),
    "macroblocks concealed": _count_row("video.known_concealed"),
    "  coarse step: bits lost": _count_row("video.macroblocks_lost"),
    "  coarse step: syntax error": _count_row("video.macroblocks_broken"),
    "  fine step: found bad": _count_row("video.macroblocks_found_bad"),
    "macroblocks suspect, but kept": _count_row("video.macroblocks_suspect"),
    "macroblocks mended late": _count_row("video.macroblocks_mended_late"),
    "damage reports": _count_row("video.damage_reports"),
    "macroblocks refreshed": _refreshed,
    "intra requests": _count_row("video.intra_requests"),
    "frame rate": lambda stream: figure(stream.video.fps, ".1f", "/s"),
    "opening, not scored": lambda stream: figure(stream.video.opening_s or None, ".1f", " s"),
    "source skipped": lambda stream: figure(stream.video.skipped_s or None, ".1f", " s"),
    "frames frozen": _count_row("video.frames_frozen"),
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
    "audio": _audio_row("codec", "s"),
    "  damaged or lost": _audio_row("loss", ".1%"),
    "  frames mended": _audio_row("repaired", "d"),
    "speech, STOI": _audio_row("stoi", ".3f"),
    "mouth to ear": _audio_row("delay_ms", ".0f", " ms"),
    "video behind audio": _audio_row("skew_ms", ".0f", " ms"),
    "  as played": _audio_row("skew_left_ms", "z.0f", " ms"),
}
_ONLY_IF_ANY = {
    *("macroblocks suspect, but kept", "macroblocks mended late", "macroblocks refreshed"),
    *("damage reports", "intra requests", "frames frozen", "  frames mended"),
}
LIVE_ROWS = {
    "bits flipped": _ROWS["bits flipped"],
    "blocks lost": _ROWS["blocks lost"],
    "video SDUs": _count_row("sdus.received"),
    "  failed the CRC": _count_row("sdus.crc_failed"),
    "  sent again": _count_row("sdus.resent"),
    "  repaired": _count_row("sdus.repaired"),
    "pictures": _ROWS["pictures"],
    "macroblocks concealed": _ROWS["macroblocks concealed"],
    "PSNR-Y": _ROWS["PSNR-Y"],
    "audio damaged or lost": _audio_row("loss", ".1%"),
}
"""Their labels are short, to leave room for the picture."""


def streams_table(
    streams: Sequence[StreamSummary], rows: Mapping[str, Callable[[StreamSummary], str]] = _ROWS
) -> Table:
    """Leaves out a row that no stream has a figure for."""
    table = plain_table("", *(stream.name for stream in streams))
    for label, cell in rows.items():
        cells = [cell(stream) for stream in streams]
        if set(cells) - ({UNKNOWN, "0"} if label in _ONLY_IF_ANY else {UNKNOWN}):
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
    return "; ".join(filter(None, [video.unscored, stream.audio.unscored if stream.audio else None])) or None


def _print_findings(console: Console, findings: Sequence[Finding]) -> None:
    for finding in findings[:MOST_FINDINGS]:
        heading = f"{finding.severity}: {finding.kind}, {finding.place}"
        console.print(plain(heading, _SEVERITY_STYLES[finding.severity]), soft_wrap=True)
        console.print(plain(f"  {finding.text}"), soft_wrap=True)
    if findings[MOST_FINDINGS:]:
        console.print(f"{len(findings) - MOST_FINDINGS} lesser findings are left out; --out keeps them all.")


def print_summary(console: Console, summary: Summary) -> None:
    facts = [f"seed {summary.seed}"] if summary.is_emulated else []
    facts.append(f"{summary.call_s:g} s of media in {summary.wall_s:.1f} s")
    if summary.setup_s is not None:
        facts.append(f"set-up {summary.setup_s:.2f} s")
    if summary.status != "completed":
        facts.append(summary.status)
    console.print(plain(f"{run_title(summary)}: {', '.join(facts)}", "bold"))
    # A call that was never connected has nothing to count.
    shown = 0 if summary.cause and not summary.bearer_s else len(summary.streams)
    for start in range(0, shown, STREAMS_PER_TABLE):
        console.print(streams_table(summary.streams[start : start + STREAMS_PER_TABLE]))
    # A failed set-up has its own line, which says more.
    for stream in () if summary.failure and summary.setup_s is None else summary.streams:
        if warning := _warning(stream, summary.scenario["video"]["buffer_ms"] / 1000):
            console.print(plain(f"{stream.name}: {warning}", "yellow"))
    for fault in summary.faults:
        console.print(plain(f"on purpose, at {fault.at_s:.2f} s: {fault.text}", "cyan"), soft_wrap=True)
    # A replay's other notes have been shown before it ran.
    of_faults = summary.notes[len(summary.notes) - summary.faults_unfired :]
    for note in summary.notes if summary.kind == "call" else of_faults:
        console.print(plain(note, "yellow"), soft_wrap=True)
    _print_findings(console, summary.findings)
    for expectation in summary.expectations:
        verdict, style = ("met", "green") if expectation.met else ("missed", "red")
        console.print(plain(f"{verdict}: {expectation}", style))
