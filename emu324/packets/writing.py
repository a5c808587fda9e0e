"""A list of packets as a capture that a replay and Wireshark can read."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

from scapy.packet import Packet

from channel.blocks import BLOCK_S, DEFAULT_BITRATE, DIRECTIONS, Block, block_octets
from channel.traces.writer import CallPcapWriter
from emu324.errors import InputError
from emu324.packets.base import WirePacket
from emu324.packets.control import H245
from emu324.packets.multiplex import MuxPdu, to_bearer
from emu324.packets.reading import call_of
from h223.channels import CONTROL, LogicalChannel
from h223.control import messages
from h223.control.descriptions import read_entries
from h223.control.srp import COMMAND, NSRP_RESPONSE, segments
from h223.crc import with_crc
from h223.framers import Level2Framer
from h223.headers import FLAG, MAX_PAYLOAD_OCTETS, TABLE_ENTRIES
from h223.sdu import AL3
from h223.table import CONTROL_ENTRY, Element, Entry, slots

MAX_SPAN_S = 24 * 3600
"""Beyond this, some packet has the time at which it was made, and not one of the call's."""
_FRAMING_OCTETS = 5
_LEADING_BLOCKS = 2


def write(path: str | PathLike[str], packets: Iterable[Packet]) -> None:
    """Takes one call's SDUs as `read` gives them, one bearer's MUX-PDUs, or any of scapy's own packets."""
    packets = list(packets)
    ours = [each for each in packets if isinstance(each, WirePacket)]
    if not packets or not all(isinstance(each, Packet) for each in packets) or 0 < len(ours) < len(packets):
        raise InputError("give packets of one kind: SDUs, MUX-PDUs, or packets of a network")
    if not ours:
        # Without these, scapy knows no link type.
        import scapy.layers.inet  # noqa: F401
        from scapy.utils import wrpcap

        wrpcap(str(path), packets)
    elif pdus := [each for each in ours if isinstance(each, MuxPdu)]:
        if len({each.stream for each in pdus} - {None}) > 1:
            raise InputError("MUX-PDUs make one direction's bearer: choose those of one .stream")
        Path(path).write_bytes(to_bearer(pdus))
    else:
        _write_call(Path(path), ours)


def _write_call(path: Path, sdus: Sequence[WirePacket]) -> None:
    """The multiplex is made anew at level 2, and the SRP frames around the messages."""
    if any(each.stream is None or each.channel is None for each in sdus):
        raise InputError("an SDU has no stream or channel: copy one from read(), or give it .placed(...)")
    if len({call_of(each.stream or "") for each in sdus}) > 1:
        raise InputError("the SDUs are of several calls: choose those of one by .stream")
    start_s, end_s = (float(choose(each.time for each in sdus)) for choose in (min, max))
    if end_s - start_s > MAX_SPAN_S:
        raise InputError("the SDUs' times span more than a day: give each a .time within the call")
    lines = _Line(), _Line()
    for sdu in sorted(sdus, key=lambda each: each.time):
        direction = int((sdu.stream or "").endswith(DIRECTIONS[1]))
        lines[direction].add(sdu, float(sdu.time) - start_s, lines[1 - direction])
    # A PDU for each SDU takes a little more room than the sender may have needed.
    needed = max(8 * line.octets for line in lines) / max(1.0, end_s - start_s)
    bitrate = DEFAULT_BITRATE * max(1, math.ceil(needed / DEFAULT_BITRATE))
    used = [(direction, line) for direction, line in enumerate(lines) if line.is_used]
    with path.open("wb") as file:
        pcap, blocks = CallPcapWriter(file, bitrate), 0
        while any(line.is_busy for _, line in used):
            blocks += 1
            for direction, line in used:
                octets = line.transmit(block_octets(bitrate), (blocks - _LEADING_BLOCKS) * BLOCK_S)
                pcap.write(direction, [Block(blocks, octets, blocks * BLOCK_S)])


class _Line:
    def __init__(self) -> None:
        self.octets, self.is_used = 0, False
        self._framer = Level2Framer()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._unsent, self._unsent_pdu_octets = FLAG, 0
        self._entries: dict[int, Entry | None] = {0: CONTROL_ENTRY}
        self._commands = 0

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting) or self._unsent_pdu_octets > 0

    def add(self, sdu: WirePacket, time_s: float, opposite: "_Line") -> None:
        assert sdu.channel is not None
        self.is_used = True
        if sdu.channel != CONTROL:
            self._queue(sdu.channel, bytes(sdu), time_s)
        elif isinstance(sdu, H245):
            for message in messages.decode(octets := bytes(sdu)):
                if message.readable and message.name == "multiplexEntrySend":
                    self._entries |= read_entries(message.body)[0]
            for segment in segments(octets):
                number, self._commands = self._commands % 256, self._commands + 1
                self._queue(CONTROL, with_crc(AL3, bytes([COMMAND, number]) + segment), time_s)
                opposite._queue(CONTROL, with_crc(AL3, bytes([NSRP_RESPONSE, number])), time_s)

    def transmit(self, octets: int, now_s: float) -> bytes:
        while len(self._unsent) < octets and self._waiting and self._waiting[0][0] <= now_s:
            self._unsent += self._waiting.popleft()[1]
            # The next header confirms that a PDU has ended.
            self._unsent_pdu_octets = len(self._unsent) + _FRAMING_OCTETS
        line = self._unsent + self._framer.stuffing(max(0, octets - len(self._unsent)))
        self._unsent, self._unsent_pdu_octets = line[octets:], self._unsent_pdu_octets - octets
        return line[:octets]

    def _queue(self, channel: LogicalChannel, pdu: bytes, time_s: float) -> None:
        if not channel.segmentable and len(pdu) > MAX_PAYLOAD_OCTETS:
            raise InputError(
                f"a frame of {len(pdu)} octets on channel {channel.number} does not fit a MUX-PDU"
            )
        for start in range(0, len(pdu), MAX_PAYLOAD_OCTETS):
            part = pdu[start : start + MAX_PAYLOAD_OCTETS]
            ends = channel.segmentable and start + len(part) == len(pdu)
            self._waiting.append(
                (time_s, self._framer.pdu(self._entry(channel.number, len(part)), part, ends))
            )
            self.octets += len(part) + _FRAMING_OCTETS

    def _entry(self, channel: int, octets: int) -> int:
        """One that starts with enough room for the channel; or else a new one, which a monitor will infer."""
        for number, entry in self._entries.items():
            if entry is not None and (first := slots(entry)[0])[0] == channel and first[1] >= octets:
                return number
        number = min(set(range(TABLE_ENTRIES)) - self._entries.keys(), default=0)
        if not number:
            raise InputError(f"the call's table has no entry that carries channel {channel} alone")
        self._entries[number] = (Element(channel),)
        return number
