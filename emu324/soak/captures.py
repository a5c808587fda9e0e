"""Keeps the captures of a soak's failed calls, up to a bound."""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from emu324.soak.record import CallRecord
from emu324.stored.folder import list_as_results, stand_in_for

FOLDER = "failed"
MAX_PER_CAUSE = 50
"""So that a flood of one kind leaves room for the rare ones."""
MAX_OCTETS = 500 << 20


class CaptureShelf:
    def __init__(self, folder: Path, earlier: Iterable[CallRecord]) -> None:
        self._folder = folder
        self._kept = Counter(record.full_cause for record in earlier if record.captures)
        self._octets = sum(path.stat().st_size for path in folder.glob(f"{FOLDER}/*.pcap"))

    @property
    def has_room(self) -> bool:
        return self._octets < MAX_OCTETS

    def keep(self, name: str, record: CallRecord, captures: Mapping[str, bytes]) -> None:
        """`captures` are by the end of their file's name. The record is told where they are."""
        octets = sum(map(len, captures.values()))
        if (
            not captures
            or self._kept[record.full_cause] >= MAX_PER_CAUSE
            or self._octets + octets > MAX_OCTETS
        ):
            return
        self._kept[record.full_cause] += 1
        self._octets += octets
        record.captures = [f"{FOLDER}/{name}{ending}.pcap" for ending in captures]
        (self._folder / FOLDER).mkdir(exist_ok=True)
        list_as_results(self._folder, record.captures)
        for file, content in zip(record.captures, captures.values(), strict=True):
            with stand_in_for(self._folder / file) as unfinished:
                unfinished.write_bytes(content)
