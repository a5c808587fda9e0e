"""The report of a call or a replay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any
from zipfile import BadZipFile

import numpy as np

from emu324.errors import InputError
from emu324.showing.figures import figure, run_title
from emu324.showing.markup.charts import Chart
from emu324.showing.markup.counters import layer_counts
from emu324.showing.markup.rendering import source_label
from emu324.showing.report.findings import call_of, leg_of, place_findings
from emu324.showing.report.sound import SoundView, sound_view
from emu324.showing.report.timeline import Still, is_damaged, stills, timeline_charts
from emu324.showing.report.verdict import Verdict
from emu324.showing.report.vmaf import mean_vmaf
from emu324.stored.finding import count_at_least
from emu324.stored.folder import SUMMARY
from emu324.stored.history import HISTORY, MOMENTS, RunHistory, StreamHistory
from emu324.stored.reading import read_record
from emu324.stored.replay import Origin, Relayed, ReplaySummary
from emu324.stored.summary import StreamSummary, Summary

MOST_STREAMS = 8
"""Of a capture with more, the most damaged are shown."""


@dataclass(frozen=True, slots=True)
class Tile:
    label: str
    value: str
    note: str = ""


@dataclass(frozen=True, slots=True)
class StreamView:
    summary: StreamSummary
    origin: Origin | None
    tiles: Sequence[Tile]
    charts: Sequence[Chart]
    stills: Sequence[Still]
    is_damaged: bool
    sound: SoundView | None


def page_values(folder: Path, kind: str) -> dict[str, Any]:
    summary = read_record(folder / SUMMARY, ReplaySummary if kind == "replay" else Summary)
    history = read_record(folder / HISTORY, RunHistory)
    shown = _most_damaged(summary.streams)
    try:
        with np.load(folder / MOMENTS) as arrays:
            views = [_view(folder, summary, stream, history, arrays) for stream in shown]
    except (BadZipFile, EOFError, KeyError, ValueError):
        raise InputError(f"{folder / MOMENTS} is damaged, or from another run") from None
    calls = [
        _call(name, list(streams), history)
        for name, streams in groupby(shown, lambda each: call_of(each.name))
    ]
    if isinstance(summary, ReplaySummary):
        calls = _with_signalling(calls, summary)
    listed = place_findings(summary.findings, calls)
    return {
        "title": run_title(summary),
        "notes": [note for note in summary.notes if all(note != each.text for each in summary.findings)],
        "findings": listed,
        "summary": summary,
        "verdict": _verdict(summary),
        "method": _method(summary),
        "source_label": source_label(kind),
        "streams": views,
        "calls": calls,
    }


def _most_damaged(streams: Sequence[StreamSummary]) -> list[StreamSummary]:
    ranked = sorted(streams, key=_hit, reverse=True)
    names = {stream.name for stream in ranked[:MOST_STREAMS]}
    return [stream for stream in streams if stream.name in names]


def _resent(stream: StreamSummary) -> int:
    return 0 if stream.wire is None else stream.wire.retransmission.recovered


def _hit(stream: StreamSummary) -> int:
    return stream.sdus.crc_failed + stream.sdus.missing + _resent(stream)


def _listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)


def _method(summary: Summary) -> str:
    return str(summary.scenario.get("receiver", {}).get("method"))


def _relay_table(hops: Sequence[Relayed]) -> tuple[list[str], list[list[str]]]:
    rows = {
        "relay": [hop.box for hop in hops],
        "octets": [f"{hop.octets:,}" for hop in hops],
        **{key: [f"{getattr(hop, key):,}" for hop in hops] for key in ("lost", "added", "changed")},
        "delay": [figure(hop.delay_ms, ".1f", " ms") for hop in hops],
        "added jitter": [figure(hop.added_jitter_ms, ".1f", " ms") for hop in hops],
    }
    return [f"{hop.before} → {hop.after}" for hop in hops], [[label, *cells] for label, cells in rows.items()]


def _with_signalling(calls: list[dict[str, Any]], summary: ReplaySummary) -> list[dict[str, Any]]:
    shown, with_media = {call["name"]: call for call in calls}, {each.origin.call for each in summary.traced}
    without = [traced for traced in summary.calls if traced.number not in with_media][:MOST_STREAMS]
    shown |= {traced.name: {"name": traced.name, "ladder": []} for traced in without}
    for traced in (each for each in summary.calls if each.name in shown):
        shown[traced.name] |= {
            "ladder": summary.ladder(traced, shown[traced.name]["ladder"]),
            "traced": traced,
            "relayed": _relay_table(traced.relayed),
        }
    return list(shown.values())


def _call(name: str, streams: list[StreamSummary], history: RunHistory) -> dict[str, Any]:
    names = {stream.name for stream in streams}
    # A call that sends video one way still has H.245 both ways.
    belongs = [each for each in history.streams if each.name in names or not name]
    names |= {each.name for each in belongs}
    return {
        "name": name,
        "layers": [layer_counts(list(leg)) for _, leg in groupby(streams, lambda each: leg_of(each.name))],
        "ladder": [message for message in history.ladder if message.stream in names or not name],
        "omitted": sum(each.messages_omitted for each in belongs),
    }


def _view(
    folder: Path, summary: Summary, stream: StreamSummary, run: RunHistory, arrays: Mapping[str, Any]
) -> StreamView:
    history: StreamHistory = {each.name: each for each in run.streams}[stream.name]
    traced = summary.traced if isinstance(summary, ReplaySummary) else []
    origin = next((each.origin for each in traced if each.origin.name == stream.name), None)
    tiles = _tiles(stream)
    if (vmaf := mean_vmaf(folder, stream.name)) is not None:
        tiles.insert(1, Tile("VMAF", f"{vmaf:.1f}", "of 100"))
    pictures = stills(history, arrays, _method(summary))
    is_hit = any(map(is_damaged, history.worst))
    sound = None if history.sound is None else sound_view(history.sound, arrays)
    return StreamView(stream, origin, tiles, timeline_charts(history), pictures, is_hit, sound)


def _tiles(stream: StreamSummary) -> list[Tile]:
    video, sdus, channel, audio = stream.video, stream.sdus, stream.channel, stream.audio
    tiles = []
    if video.psnr_y is not None:
        clean = "against unimpaired" if video.fps is None else "against the source"
        if video.psnr_y_clean is not None:
            clean = f"{video.psnr_y_clean:.1f} dB without errors"
        tiles.append(Tile("Luma PSNR", f"{video.psnr_y:.1f} dB", clean))
    if video.false_colour is not None:
        chroma = f"of frames; Cb {video.psnr_u or 0:.1f}, Cr {video.psnr_v or 0:.1f} dB"
        tiles.append(Tile("False colour", f"{video.false_colour:.1%}", chroma))
    if video.delay_ms is not None:
        tiles.append(Tile("Delay", f"{video.delay_ms:,.0f} ms", "until due on screen"))
    tiles.append(Tile("Pictures", f"{video.pictures:,}", f"{video.late:,} late"))
    if video.fps is not None:
        skipped = f"{video.skipped_s:.1f} s skipped" if video.skipped_s else "a second"
        tiles.append(Tile("Frame rate", f"{video.fps:.1f}", skipped))
    if video.freeze_s is not None:
        longest = f"longest {video.longest_freeze_s or 0:.1f} s" if video.freezes else "no freeze"
        tiles.append(Tile("Frozen", f"{video.freeze_s:.1f} s", longest))
    if stream.is_emulated:
        rate = f"{channel.bits_flipped / channel.bits:.1e}" if channel.bits_flipped and channel.bits else "0"
        lost = f"{channel.blocks_lost / max(1, channel.blocks):.1%} of blocks lost"
        tiles.append(Tile("Emulated bit errors", rate, lost))
    fates = {"sent again": _resent(stream), "repaired": sdus.repaired, "missing": sdus.missing}
    tiles.append(Tile("Failed the CRC", f"{sdus.crc_failed:,}", _listed(fates) or "video SDUs"))
    if (concealed := video.known_concealed) is not None:
        tiles.append(Tile("Concealed", f"{concealed:,}", "macroblocks on screen"))
    if audio is not None and audio.loss is not None:
        label, mended = (
            ("Audio hit", f", {audio.repaired:,} mended") if audio.repaired else ("Audio lost", "")
        )
        tiles.append(Tile(label, f"{audio.loss:.1%}", audio.codec + mended))
    if audio is not None and audio.stoi is not None:
        tiles.append(Tile("Speech", f"{audio.stoi:.3f}", "STOI, of 1"))
    return tiles


def _verdict(summary: Summary) -> Verdict:
    if summary.failure:
        return Verdict(False, "Failed", summary.failure)
    if not summary.streams:
        return Verdict(False, "The capture has signalling, and no H.223", "")
    if not any(stream.video.pictures for stream in summary.streams):
        refusal = next((stream.video.refusal for stream in summary.streams if stream.video.refusal), "")
        return Verdict(False, "No picture was received", refusal)
    if summary.status == "interrupted":
        return Verdict(False, f"Interrupted after {summary.call_s:.1f} s", _quality(summary.streams))
    missed = sum(not each.met for each in summary.expectations)
    headline = f"Missed {missed} of {len(summary.expectations)} expectations" if missed else "Completed"
    if summary.expectations and not missed:
        headline = "Met every expectation"
    errors = count_at_least(summary.findings, "error")
    if headline == "Completed" and (faults := count_at_least(summary.findings, "warning")):
        headline += f", with {faults} {'fault' if faults == 1 else 'faults'} found"
    return Verdict(not missed and not errors, headline, _quality(summary.streams))


def _quality(streams: Sequence[StreamSummary]) -> str:
    counts = {
        "failed the CRC": sum(stream.sdus.crc_failed for stream in streams),
        "damaged or lost ones sent again whole": sum(map(_resent, streams)),
        "repaired": sum(stream.sdus.repaired for stream in streams),
        "missing": sum(stream.sdus.missing for stream in streams),
    }
    story = _listed(counts)
    sentences = [f"Video SDUs: {story}." if story else "No video SDU was found damaged or missing."]
    if concealed := sum(stream.video.macroblocks_concealed for stream in streams):
        sentences.append(f"Macroblocks concealed on screen: {concealed:,}.")
    videos = [stream.video for stream in streams]
    if scores := [(video.psnr_y, video.psnr_y_clean) for video in videos if video.psnr_y is not None]:
        losses = [clean - psnr for psnr, clean in scores if clean is not None]
        cost = f", {fmean(losses):.1f} dB less than without errors" if any(losses) else ""
        sentences.insert(0, f"The picture scored {fmean(psnr for psnr, _ in scores):.1f} dB{cost}.")
    if longest_s := max(video.longest_freeze_s or 0 for video in videos):
        sentences.append(f"The longest freeze lasted {longest_s:.1f} s.")
    reasons = (media.unscored for stream in streams for media in (stream.video, stream.audio) if media)
    sentences += [f"{reason[0].upper()}{reason[1:]}." for reason in reasons if reason]
    return " ".join(sentences)
