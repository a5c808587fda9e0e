"""The files that `--keep` writes of the line itself: the capture, and the errors that each direction met."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from channel.blocks import Arrival
from channel.line import BlockHit, ChannelCounts
from channel.recording import ErrorExporter
from channel.traces.writer import CallPcapWriter


class LineCapture:
    def __init__(self, folder: Path, streams: Sequence[str], bitrate: int, files: ExitStack) -> None:
        """The errors of `streams` are exported. The files close with `files`."""
        self._pcap = CallPcapWriter(files.enter_context((folder / "call.pcap").open("wb")), bitrate=bitrate)
        self._exporters = [
            ErrorExporter(
                files.enter_context((folder / stream / ErrorExporter.BITS_NAME).open("wb")),
                files.enter_context((folder / stream / ErrorExporter.BLOCKS_NAME).open("wb")),
            )
            for stream in streams
        ]

    @property
    def packets(self) -> int:
        return self._pcap.packets

    def add_arrivals(self, arrivals: Sequence[list[Arrival]]) -> None:
        """One list for each direction, here and below."""
        for direction, arrived in enumerate(arrivals):
            self._pcap.write(direction, arrived)

    def add_errors(self, errors: Sequence[list[BlockHit]]) -> None:
        for exporter, hits in zip(self._exporters, errors, strict=False):
            exporter.write(hits)

    def finish(self, counts: Sequence[ChannelCounts]) -> None:
        self._pcap.finish()
        for exporter, totals in zip(self._exporters, counts, strict=False):
            exporter.finish(totals)
