"""The multiplex table that we send by, from each entry's definition to its acknowledgement."""

from collections.abc import Callable, Iterable
from typing import Any

from h223.control.descriptions import entries_request
from h223.table import WNSRP_ENTRY_NUMBER, Element, Entry

# Each of these channels has the table entry of the same number to itself.
AUDIO = 1
VIDEO = 2
REVERSE = 3
"""The way back of the peer's two-way channel: our requests for retransmission, and our video if it asks."""
FIRST_SHARED_ENTRY = 4


class SendingTable:
    def __init__(self, send: Callable[[str, Any], None]) -> None:
        self.acknowledged: set[int] = set()
        self._send = send
        self._entries: dict[int, Entry] = {}
        self._shared: dict[tuple[int, int], int] = {}
        self._sequence = 0

    def provide(self, channels: Iterable[int], shared: tuple[int, int] | None = None) -> None:
        """Defines what is missing. `shared`: an audio AL-PDU's size, and the video channel after it."""
        entries: dict[int, Entry] = {n: (Element(n),) for n in channels if n not in self._entries}
        number = FIRST_SHARED_ENTRY + len(self._shared)
        if shared is not None and shared not in self._shared and number < WNSRP_ENTRY_NUMBER:
            self._shared[shared] = number
            entries[number] = (Element(AUDIO, shared[0]), Element(shared[1]))
        self._define(entries)

    def forget(self, number: int) -> None:
        """It will be defined again, and not used until the peer has acknowledged that."""
        self._entries.pop(number, None)
        self.acknowledged.discard(number)

    def shared_entries(self, video_channel: int) -> dict[int, int]:
        """Those that may be used, by the size of the audio AL-PDU."""
        return {
            octets: number
            for (octets, channel), number in self._shared.items()
            if channel == video_channel and number in self.acknowledged
        }

    def take_ack(self, numbers: list[int]) -> None:
        self.acknowledged |= self._entries.keys() & numbers

    def answer_request(self, numbers: list[int]) -> None:
        """To requestMultiplexEntry."""
        known = {number: self._entries[number] for number in numbers if number in self._entries}
        unknown = [number for number in numbers if number not in known and number <= WNSRP_ENTRY_NUMBER]
        if known:
            self._send("requestMultiplexEntryAck", {"entries": list(known)})
            self._define(known)
        if unknown := unknown[:WNSRP_ENTRY_NUMBER]:
            rejections = [{"entry": number, "cause": ("unspecifiedCause", None)} for number in unknown]
            self._send("requestMultiplexEntryReject", {"entries": unknown, "rejections": rejections})

    def _define(self, entries: dict[int, Entry]) -> None:
        if entries:
            self._entries |= entries
            self._sequence = (self._sequence + 1) % 256
            self._send("multiplexEntrySend", entries_request(self._sequence, entries))
