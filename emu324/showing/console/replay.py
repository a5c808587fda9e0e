"""A trace's streams, ladder and layer counts, for the terminal."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import groupby

from rich.console import Console
from rich.text import Text

from emu324.showing.console.tables import plain, plain_table
from emu324.showing.figures import UNKNOWN
from emu324.stored.history import MessageArrived
from emu324.stored.replay import Origin, ReplaySummary, TracedStream
from emu324.stored.summary import StreamSummary

MOST_MOVES = 3
_MUX_LABELS = {
    "pdus": "MUX-PDUs",
    "stuffing": "  stuffing",
    "headers_corrected": "  headers corrected",
    "headers_lost": "  headers lost",
    "flags_damaged": "  flags damaged",
    "resynchronisations": "  resynchronisations",
    "octets_discarded": "  octets discarded",
}


def print_streams(console: Console, origins: Iterable[Origin]) -> None:
    """One line each, never wrapped, so that it can be searched."""
    for origin in origins:
        route = f" {origin.source} > {origin.destination}" if origin.source else ""
        route += "".join(f", then {move}" for move in origin.moves[:MOST_MOVES]) + ", ..." * bool(
            origin.moves[MOST_MOVES:]
        )
        layout = [f"level {origin.level}", "mirrored" if origin.mirrored else "logical order"]
        layout += ["optional header"] if origin.optional_header else []
        layout += [origin.payload_format] if origin.payload_format not in (None, "plain") else []
        layout += [f"{origin.bit_offset} bits in"] if origin.bit_offset else []
        span = f"{origin.duration_s:.1f} s from {origin.start_s:.1f} s"
        line = f"{origin.number}  {origin.name}  {origin.carriage}{route}  {span}  {', '.join(layout)}"
        console.print(plain(line), soft_wrap=True)


def print_notes(console: Console, notes: Iterable[str]) -> None:
    for note in notes:
        console.print(plain(f"note: {note}", "yellow"), soft_wrap=True)


def print_calls(console: Console, summary: ReplaySummary) -> None:
    for call in summary.calls:
        pairs = [
            pair
            for pair in zip(summary.traced, summary.streams, strict=True)
            if pair[0].origin.call == call.number
        ]
        print_streams(console, (traced.origin for traced, _ in pairs))
        if not pairs:
            console.print(plain(f"{call.name or 'The call'} has signalling, and no H.223."))
        elif (legs := len({traced.origin.leg for traced, _ in pairs})) > 1:
            console.print(f"These are {legs} legs of one call, from A's to B's.")
        _print_ladder(console, summary.ladder(call, (rung for traced, _ in pairs for rung in traced.h245)))
        if pairs and not any(traced.h245 for traced, _ in pairs):
            console.print("No H.245 was seen.\n")
        if call.ending:
            console.print(plain(call.ending), soft_wrap=True, end="\n\n")
        for _, leg in groupby(pairs, key=lambda pair: pair[0].origin.leg):
            _print_layers(console, *zip(*leg, strict=True))


def _print_ladder(console: Console, messages: Iterable[MessageArrived]) -> None:
    console.print()
    for message in messages:
        arrow = "A --> B" if message.stream.endswith("a-to-b") else "A <-- B"
        rung = f"{message.bearer_s:8.2f} s  {arrow}  {message.name}  {message.detail}"
        console.print(plain(rung.rstrip()), soft_wrap=True)
    console.print()


def _print_layers(console: Console, traced: Sequence[TracedStream], streams: Sequence[StreamSummary]) -> None:
    columns = [_layer_cells(*pair) for pair in zip(traced, streams, strict=True)]
    table = plain_table("", *(stream.name for stream in streams))
    for label in columns[0]:
        table.add_row(label, *(Text("\n").join(map(plain, column[label] or [UNKNOWN])) for column in columns))
    console.print(table)
    console.print()


def _layer_cells(traced: TracedStream, stream: StreamSummary) -> dict[str, list[str]]:
    assert stream.wire is not None
    wire, mux = stream.wire, asdict(stream.wire.mux)
    channels = []
    for number, channel in traced.channels.items():
        channels.append(f"L{number} {channel.codec}{' (inferred)' if channel.inferred else ''}")
        if counts := wire.channels.get(number):
            channels.append(f"{counts.sdus} SDUs, {counts.crc_failed} bad")
    return {label: [str(mux[key])] for key, label in _MUX_LABELS.items()} | {
        "SRP commands": [str(wire.srp.commands_received)],
        "  repeated": [str(wire.srp.duplicates)],
        "  failed the CRC": [str(wire.srp.crc_failed)],
        "H.245 messages": [str(wire.h245.received)],
        "  unknown": [str(wire.h245.unknown)],
        "multiplex table": [f"{number}: {entry}" for number, entry in traced.mux_table.items()],
        "channels": channels,
    }
