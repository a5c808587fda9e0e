"""The counts of each protocol layer, from the channel up, with a column for each stream."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from emu324.showing.figures import UNKNOWN, figure
from emu324.stored.summary import StreamSummary

# For each layer: a label, the field of `StreamSummary`, and its format unless it is a count.
_LAYERS: dict[str, Sequence[tuple[str, ...]]] = {
    "Channel": (
        ("bits", "channel.bits"),
        ("bits flipped", "channel.bits_flipped"),
        ("blocks", "channel.blocks"),
        ("blocks lost", "channel.blocks_lost"),
        ("blocks repeated", "channel.blocks_duplicated"),
        ("blocks reordered", "channel.blocks_reordered"),
        ("octets slipped", "channel.octets_slipped"),
    ),
    "Multiplex": (
        ("PDUs", "wire.mux.pdus"),
        ("stuffing PDUs", "wire.mux.stuffing"),
        ("headers corrected", "wire.mux.headers_corrected"),
        ("headers lost", "wire.mux.headers_lost"),
        ("flags damaged", "wire.mux.flags_damaged"),
        ("resynchronisations", "wire.mux.resynchronisations"),
        ("octets discarded", "wire.mux.octets_discarded"),
    ),
    "Video SDUs": (
        ("received", "sdus.received"),
        ("failed the CRC", "sdus.crc_failed"),
        ("damaged or lost, sent again whole", "sdus.resent"),
        ("still damaged after that", "sdus.still_damaged"),
        ("repaired", "sdus.repaired"),
        ("repaired exactly", "sdus.repaired_exactly"),
        ("repaired falsely", "sdus.repaired_falsely"),
        ("missing", "sdus.missing"),
    ),
    "Pictures": (
        ("received", "video.pictures"),
        ("late", "video.late"),
        ("headers rebuilt", "video.headers_rebuilt"),
        ("frames frozen", "video.frames_frozen"),
        ("intra requests", "video.intra_requests"),
        ("damage reports", "video.damage_reports"),
        ("PSNR-Y, 5th percentile", "video.psnr_y_p5", ".2f"),
        ("PSNR-U", "video.psnr_u", ".2f"),
        ("PSNR-V", "video.psnr_v", ".2f"),
        ("with false colour", "video.false_colour", ".1%"),
        ("SSIM-Y", "video.ssim_y", ".3f"),
        ("delay, ms", "video.delay_ms", ".0f"),
        ("work at p99, ms", "video.receive_ms_p99", ".1f"),
    ),
    "Macroblocks on screen": (
        ("concealed", "video.known_concealed"),
        ("coarse step: bits lost", "video.macroblocks_lost"),
        ("coarse step: syntax error", "video.macroblocks_broken"),
        ("fine step: found bad", "video.macroblocks_found_bad"),
        ("suspect, but kept", "video.macroblocks_suspect"),
        ("from repaired SDUs", "video.macroblocks_repaired"),
        ("mended late", "video.macroblocks_mended_late"),
        ("refreshed", "video.macroblocks_refreshed"),
    ),
    "Audio": (
        ("frames", "audio.frames"),
        ("failed the CRC", "audio.crc_failed"),
        ("mended", "audio.repaired"),
        ("missing", "audio.missing"),
        ("concealed", "audio.concealed"),
        ("ahead of video, ms", "audio.skew_ms", ".0f"),
        ("ahead as played, ms", "audio.skew_left_ms", "z.0f"),
        ("mouth to ear, ms", "audio.delay_ms", ".0f"),
    ),
    "Control": (
        ("SRP commands", "wire.srp.commands_received"),
        ("repeated", "wire.srp.duplicates"),
        ("failed the CRC", "wire.srp.crc_failed"),
        ("H.245 messages", "wire.h245.received"),
        ("unknown", "wire.h245.unknown"),
    ),
}


@dataclass(frozen=True, slots=True)
class Layer:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


def layer_counts(streams: Sequence[StreamSummary]) -> list[Layer]:
    """Leaves out whatever no stream has a figure for."""
    layers = []
    for title, fields in _LAYERS.items():
        rows = [[label, *(_cell(stream, *field) for stream in streams)] for label, *field in fields]
        if known := [row for row in rows if set(row[1:]) - {UNKNOWN}]:
            layers.append(Layer(title, [stream.name for stream in streams], known))
    return layers


def _cell(stream: StreamSummary, field: str, form: str = ",d") -> str:
    is_absent = getattr(stream, field.partition(".")[0]) is None
    value = None if is_absent else attrgetter(field)(stream)
    return figure(value if value or _is_counted(stream, field) else None, form)


def _is_counted(stream: StreamSummary, field: str) -> bool:
    """Whether a zero there means anything."""
    if field.startswith("channel.") or field in ("video.intra_requests", "video.damage_reports"):
        return stream.is_emulated
    if field.startswith("video.macroblocks_"):
        return stream.video.known_concealed is not None
    return field != "sdus.missing" or stream.sdus.numbered
