"""Converts between H.245's descriptions of channels and table entries and our own."""

from dataclasses import replace
from typing import Any

from h223.channels import LogicalChannel
from h223.control.capabilities import read_codec
from h223.headers import TABLE_ENTRIES
from h223.sdu import AL1, AL2, AL2_SEQUENCED, Layer
from h223.table import MAX_NESTING, Element, Entry, nesting

_LAYERS = {"al1NotFramed": AL1} | {layer.name: layer for layer in (AL1, AL2, AL2_SEQUENCED)}


def read_layer(adaptation: dict[str, Any]) -> Layer | None:
    name, parameters = adaptation["layer"]
    return Layer(3, min(parameters["controlOctets"], 2)) if name == "al3" else _LAYERS.get(name)


def read_channel(request: dict[str, Any]) -> LogicalChannel | None:
    """The forward channel of an openLogicalChannel; None if it is on no adaptation layer of ours."""
    return _read_direction(request["channel"], request["forward"], "reverse" in request)


def read_reverse(request: dict[str, Any], number: int) -> LogicalChannel | None:
    """The way back of a two-way channel, whose number is the answering end's to choose."""
    if "reverse" not in request:
        return None
    channel = _read_direction(
        number, {"multiplex": request["forward"]["multiplex"], **request["reverse"]}, True
    )
    # With no media it carries only requests for retransmission.
    return replace(channel, codec="al3") if channel and channel.codec == "nullData" else channel


def _read_direction(number: int, direction: dict[str, Any], two_way: bool) -> LogicalChannel | None:
    form, adaptation = direction["multiplex"]
    if form != "h223" or (layer := read_layer(adaptation)) is None:
        return None
    resends = not layer.retransmits or (two_way and adaptation["layer"][1]["sendBufferSize"] > 0)
    media, value = direction["dataType"]
    if media in ("audio", "video"):
        codec, config = read_codec(value)
    else:
        media, codec, config = (
            "data",
            (value["application"][0] if media == "data" else media) or "unknown",
            b"",
        )
    return LogicalChannel(number, media, codec, layer, adaptation["segmentable"], config, may_resend=resends)


def channel_request(
    channel: LogicalChannel, capability: tuple[str, Any], send_buffer_octets: int
) -> dict[str, Any]:
    layer = channel.layer
    al3 = {"controlOctets": layer.header_octets, "sendBufferSize": send_buffer_octets}
    adaptation = {
        "layer": (layer.name, al3 if layer.number == 3 else None),
        "segmentable": channel.segmentable,
    }
    request = {
        "channel": channel.number,
        "forward": {"dataType": (channel.media, capability), "multiplex": ("h223", adaptation)},
    }
    if layer.retransmits:
        # The way back carries no media, only requests for retransmission.
        request["reverse"] = {"dataType": ("nullData", None), "multiplex": ("h223", adaptation)}
    return request


def read_entries(request: dict[str, Any]) -> tuple[dict[int, Entry | None], list[int]]:
    """The usable entries of a multiplexEntrySend (None withdraws one), and the numbers of the rest."""
    usable: dict[int, Entry | None] = {}
    too_deep = []
    for descriptor in request["descriptors"]:
        number = descriptor["entry"]
        # Its four bits can also say 16, and decoding does not check.
        if number >= TABLE_ENTRIES:
            continue
        entry = _read_elements(descriptor["elements"]) if "elements" in descriptor else None
        if entry is not None and nesting(entry) > MAX_NESTING:
            too_deep.append(number)
        else:
            usable[number] = entry
    return usable, too_deep


def _read_elements(elements: list[dict[str, Any]]) -> Entry:
    read = []
    for element in elements:
        form, target = element["target"]
        read.append(Element(target if form == "channel" else _read_elements(target), element["count"][1]))
    return tuple(read)


def entries_request(sequence_number: int, entries: dict[int, Entry]) -> dict[str, Any]:
    descriptors = [{"entry": number, "elements": _elements(entry)} for number, entry in entries.items()]
    return {"sequenceNumber": sequence_number, "descriptors": descriptors}


def _elements(entry: Entry) -> list[dict[str, Any]]:
    return [
        {
            "target": ("channel", item.target)
            if isinstance(item.target, int)
            else ("subList", _elements(item.target)),
            "count": ("finite", item.count) if item.count else ("untilClosingFlag", None),
        }
        for item in entry
    ]
