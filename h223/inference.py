"""Stands in for H.245 that a monitor has missed: works out table entries and channels from the media."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from h223 import recognition, table
from h223.channels import LogicalChannel, Media
from h223.control.srp import is_frame
from h223.crc import syndrome
from h223.demux.lane import Lane
from h223.demux.sink import ENDS
from h223.recognition import is_convincing
from h223.sdu import AL1, AL2, AL3
from h223.table import CONTROL_ENTRY, Element, Entry

SUPERVISORY_OCTETS = 5
ENOUGH_SAMPLES = 8
PATIENCE_PDUS = 48
"""About half a second. Then a rarely used entry is judged on what there is."""


@dataclass(slots=True)
class HeldPdu:
    entry: int
    octets: bytes
    ends_sdu: bool = False


@dataclass(slots=True)
class _Samples:
    """One channel's octets, cut both ways, as whether it is segmentable is not known yet."""

    slots: list[bytes] = field(default_factory=list)
    sdus: list[bytes] = field(default_factory=list)
    partial: bytes = b""


def held_pdus(backlog: Sequence[tuple[str, tuple[Any, ...]]]) -> list[HeldPdu]:
    """From a router's backlog."""
    pdus: list[HeldPdu] = []
    for method, arguments in backlog:
        if method == "payload":
            pdus.append(HeldPdu(*arguments[:2]))
        elif method == "close":
            pdus[-1].ends_sdu = arguments[0] == ENDS
    return pdus


def infer_entries(
    pdus: Sequence[HeldPdu], entries: Mapping[int, Entry], channels: Mapping[int, LogicalChannel], final: bool
) -> dict[int, Entry]:
    """The undefined entries that are clear. Handsets use audio, video, or one frame and then video."""
    by_entry = defaultdict(list)
    for pdu in pdus:
        if pdu.entry not in entries and pdu.octets:
            by_entry[pdu.entry].append(pdu)
    inferred = {}
    for number, samples in by_entry.items():
        if all(is_frame(pdu.octets) for pdu in samples):
            inferred[number] = CONTROL_ENTRY
        elif final or len(samples) >= ENOUGH_SAMPLES or len(pdus) >= PATIENCE_PDUS:
            inferred[number] = _infer_media_entry(samples, *_channel_numbers(channels))
    return inferred


def stray_entries(
    pdus: Sequence[HeldPdu],
    known: Mapping[int, Entry],
    guesses: Mapping[int, Entry],
    lanes: Mapping[int, Lane],
) -> set[int]:
    """The guesses that would give the video channel octets which it is no better for.

    Where no SDU passes a CRC either way, an entry in steady use is video if no other is known to be.
    """
    _, video = _channel_numbers({number: lane.channel for number, lane in lanes.items()})
    slots = {number: table.slots(entry) for number, entry in {**known, **guesses}.items()}
    held = lanes[video].held if video in lanes else b""

    def good_sdus(without: int | None) -> int:
        samples = defaultdict(_Samples, {video: _Samples(partial=held)})
        for pdu in pdus:
            if pdu.entry != without:
                _share_out(pdu, slots.get(pdu.entry, []), samples)
        return sum(not (syndrome(AL2, sdu) and syndrome(AL3, sdu)) for sdu in samples[video].sdus if sdu)

    good, uses = good_sdus(None), Counter(pdu.entry for pdu in pdus)
    has_video = any(channel == video for number in known for channel, _ in slots[number])
    rest = {number: good_sdus(number) for number, entry in guesses.items() if entry == (Element(video),)}
    return {
        number
        for number, left in rest.items()
        if left >= good and (left or has_video or uses[number] < ENOUGH_SAMPLES)
    }


def _channel_numbers(channels: Mapping[int, LogicalChannel]) -> tuple[int, int]:
    """Those of the open audio and video channels; failing that 1 and 2, as on most handsets."""
    known: dict[Media, int] = {channel.media: number for number, channel in channels.items()}
    audio = known.get("audio") or next(number for number in count(1) if number not in channels)
    video = known.get("video") or next(number for number in count(2) if number not in (*channels, audio))
    return audio, video


def _infer_media_entry(samples: list[HeldPdu], audio: int, video: int) -> Entry:
    lone = [pdu for pdu in samples if not pdu.ends_sdu and syndrome(AL2, pdu.octets) == 0]
    others = [pdu for pdu in samples if pdu not in lone]
    sizes = Counter(size for pdu in others for size in _leading_frame_sizes(pdu.octets))
    size, leading = sizes.most_common(1)[0] if sizes else (0, 0)
    lone_sizes = {len(pdu.octets) for pdu in lone}
    if leading and (size in lone_sizes or leading == len(samples) or is_convincing(leading, len(samples))):
        return Element(audio, size), Element(video)
    if len(lone) < len(samples) and not is_convincing(len(lone), len(samples)):
        return (Element(video),)
    # Video may yet follow a frame on this entry; allowing for that is safe if no frame can be longer.
    if max(lone_sizes) in recognition.FULL_RATE_AMR_PDU_OCTETS:
        return Element(audio, max(lone_sizes)), Element(video)
    return (Element(audio),)


def _leading_frame_sizes(octets: bytes) -> list[int]:
    """The sizes of a good audio frame at the front, with something after it."""
    longest = min(len(octets) - 1, recognition.LONGEST_AUDIO_PDU_OCTETS)
    return [size for size in range(2, longest + 1) if recognition.audio_readings(octets[:size])]


def infer_channels(
    pdus: Sequence[HeldPdu], entries: Mapping[int, Entry], open_numbers: set[int], final: bool
) -> list[LogicalChannel]:
    """The unopened channels that are clear. While an entry is undefined, any channel may have holes."""
    if any(pdu.entry not in entries and pdu.octets for pdu in pdus):
        return []
    samples: dict[int, _Samples] = defaultdict(_Samples)
    slots = {number: table.slots(entry) for number, entry in entries.items()}
    for pdu in pdus:
        _share_out(pdu, slots.get(pdu.entry, []), samples)
    unopened = sorted(samples.keys() - open_numbers)
    return [channel for number in unopened if (channel := _infer_channel(number, samples[number], final))]


def _share_out(pdu: HeldPdu, slots: list[tuple[int, int]], samples: dict[int, _Samples]) -> None:
    start = 0
    for channel, octets in slots:
        piece = pdu.octets[start : start + octets]
        found = samples[channel]
        found.slots.append(piece)
        found.partial += piece
        start += octets
        if start >= len(pdu.octets):
            if pdu.ends_sdu:
                found.sdus.append(found.partial)
                found.partial = b""
            return


def _is_retransmission_request(pdu: bytes) -> bool:
    """Only the other direction's H.245 describes the channel that these travel on."""
    return len(pdu) > AL3.crc_octets and syndrome(AL3, pdu) == 0 and not pdu[0] & 1


def _infer_channel(number: int, samples: _Samples, final: bool) -> LogicalChannel | None:
    if audio := recognition.recognise_audio(samples.slots):
        return LogicalChannel(number, "audio", *audio, segmentable=False, inferred=True)
    if not samples.sdus and (final or len(samples.slots) >= PATIENCE_PDUS // 2):
        frames_layer = recognition.recognise_layer(samples.slots)
        if frames_layer is not None:
            return LogicalChannel(number, "data", "unknown", frames_layer, segmentable=False, inferred=True)
    if (
        any(map(_is_retransmission_request, samples.sdus))
        and max(map(len, samples.sdus)) <= SUPERVISORY_OCTETS
    ):
        return LogicalChannel(number, "data", "al3", AL3, segmentable=True, inferred=True)
    layer = recognition.recognise_layer(samples.sdus)
    if layer is None and not final:
        return None
    layer = layer or AL1
    payloads = (sdu[layer.header_octets : len(sdu) - layer.crc_octets] for sdu in samples.sdus)
    codec = recognition.recognise_video(b"".join(payloads), pictures_needed=1 if final else 2)
    return LogicalChannel(number, "video", codec, layer, segmentable=True, inferred=True) if codec else None
