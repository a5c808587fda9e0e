"""The multiplex table that we send by, from each entry's definition to its acknowledgement."""

from collections.abc import Callable, Iterable
from typing import Any

from h223.control.descriptions import entries_request, read_entries
from h223.control.messages import Message
from h223.table import WNSRP_ENTRY_NUMBER, Element, Entry

# Our own channels. Each has the table entry of the same number to itself.
AUDIO = 1
VIDEO = 2
REVERSE = 3
"""The way back of the peer's two-way channel: our requests for retransmission, and our video if it asks."""
FIRST_SHARED_ENTRY = 4


class SendingTable:
    def __init__(self, send: Callable[[str, Any], None]) -> None:
        self.acknowledged: set[int] = set()
        self.audio_channel = AUDIO
        self.adds_shared_entries = True
        self._send = send
        self._entries: dict[int, Entry] = {}
        self._sequence = 0

    def provide(self, channels: Iterable[int], shared: tuple[int, int] | None = None) -> None:
        """Defines what is missing. `shared`: an audio AL-PDU's size, and the video channel after it."""
        wanted: dict[Entry, int] = {(Element(number),): number for number in channels}
        if shared is not None and self.adds_shared_entries:
            wanted[Element(self.audio_channel, shared[0]), Element(shared[1])] = FIRST_SHARED_ENTRY
        entries: dict[int, Entry] = {}
        for entry, usual in wanted.items():
            numbers = range(usual if usual < WNSRP_ENTRY_NUMBER else 1, WNSRP_ENTRY_NUMBER)
            free = [number for number in numbers if number not in self._entries and number not in entries]
            if entry not in self._entries.values() and (free or len(entry) == 1):
                # A channel cannot do without its own, so it takes the last of a full table.
                entries[free[0] if free else numbers[-1]] = entry
        self._define(entries)

    def adopt(self, request: Message) -> None:
        """Sends a multiplexEntrySend that was made elsewhere, and keeps to it."""
        entries = {number: entry for number, entry in read_entries(request.body)[0].items() if entry}
        self._entries |= entries
        self._sequence = request.body["sequenceNumber"]
        self._send(request.name, request)

    def forget(self, channel: int) -> None:
        """Its entry will be defined again, and not used until the peer has acknowledged that."""
        if (number := self.own_entry(channel)) is not None:
            del self._entries[number]
            self.acknowledged.discard(number)

    def own_entry(self, channel: int) -> int | None:
        """The one that carries this channel alone."""
        return next((number for number, entry in self._entries.items() if entry == (Element(channel),)), None)

    def carries(self, channel: int) -> bool:
        return self.own_entry(channel) in self.acknowledged

    def shared_entries(self, video_channel: int) -> dict[int, int]:
        """Those that may be used, by the size of the audio AL-PDU."""
        return {
            octets: number
            for number, entry in self._entries.items()
            if (octets := entry[0].count)
            and entry == (Element(self.audio_channel, octets), Element(video_channel))
            and number in self.acknowledged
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
