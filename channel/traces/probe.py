"""Looks for H.223 in a run of octets and, where there is none, for what is there instead."""

import re
from collections import Counter

import numpy as np

from h223.alignment import Alignment, Realigner, find_alignment
from h223.events import MessageReceived
from h223.monitor import Monitor
from h223.sdu import SduReceived

WINDOW_OCTETS = 32_000
MAX_PROBED_OCTETS = 2_400_000
"""Five minutes of bearer: a call that has not started by then has stopped ringing."""
MIN_LEVEL_0_SDUS = 8
STUFFING_PERIOD = 5
IDLE_SHARE = 0.1
"""Sound and compressed data hardly ever repeat one five-octet pattern; an idle bearer does nothing else."""
MIN_RHYTHM_GROUPS = 100
"""A shorter window is judged as if it had this many, so that a few chance repeats prove nothing."""
MIN_HEADERS = 6
"""Packet headers between the same hosts, or in an unbroken chain: far more than chance gives."""

_SIGNATURES = {
    b"#!AMR": "AMR audio",
    b"YUV4MPEG2": "Y4M video",
    b"\x00\x00\x80": "a bare H.263 stream, which `emu324 decode` reads",
    b"\x00\x00\x01": "a bare video stream, which `emu324 decode` reads",
    b"\x00\x00\x00\x01": "a bare video stream, which `emu324 decode` reads",
}
_IPV4_HEADER = re.compile(rb"\x45.{5}[\0\x40]\0.[\x06\x11\x2f].{10}", re.DOTALL)
_TEXT = bytes(range(0x20, 0x7F)) + b"\t\r\n"


class Probe:
    def __init__(self) -> None:
        self.alignment: Alignment | None = None
        self.transcoded = False
        """It has the rhythm of level 2 stuffing but not the values, as after A-law to mu-law conversion."""
        self._window = bytearray()
        self._probed = 0
        self._head = b""
        self._constant = True
        self._wrapping: str | None = None

    @property
    def wants_more(self) -> bool:
        return self.alignment is None and self._wrapping is None and self._probed < MAX_PROBED_OCTETS

    def feed(self, octets: bytes) -> None:
        self._window += octets
        if len(self._window) >= WINDOW_OCTETS:
            self.finish()

    def finish(self) -> None:
        """Judges what has been fed since the last whole window."""
        window, self._window = bytes(self._window), bytearray()
        if window and self.wants_more:
            self._probed += len(window)
            self._head = self._head or window[:256]
            self._wrapping = _find_wrapping(window)
            self.alignment = None if self._wrapping else _find_call(window)
            self._constant &= window.count(self._head[0]) == len(window)
            self.transcoded |= self.alignment is None and _has_stuffing_rhythm(window)

    def content(self) -> str | None:
        """What the octets are, if not H.223 and if that can be told."""
        if not self._head:
            return "nothing"
        if self._wrapping:
            return self._wrapping
        if self.transcoded:
            return "H.223 that was transcoded as audio, which cannot be undone"
        if self._constant:
            return f"only the filler octet 0x{self._head[0]:02X}"
        known = (name for signature, name in _SIGNATURES.items() if self._head.startswith(signature))
        return next(known, None if self._head.translate(None, _TEXT) else "text")


def _find_wrapping(window: bytes) -> str | None:
    """H.223 may show between the headers of a format that we do not read, and would play as if ruined."""
    hosts = Counter(header[-8:] for header in _IPV4_HEADER.findall(window))
    if any(count >= MIN_HEADERS and len(set(pair)) > 2 for pair, count in hosts.items()):
        return "IP packets in a capture format that is not read; convert it with editcap -F pcapng"
    starts = [0]
    while len(starts) <= MIN_HEADERS and window[starts[-1] + 2 : starts[-1] + 3] == b"\x80":
        starts.append(starts[-1] + 2 + int.from_bytes(window[starts[-1] : starts[-1] + 2]))
    return "RTP framed for TCP (RFC 4571), which is not read" if len(starts) > MIN_HEADERS else None


def _find_call(window: bytes) -> Alignment | None:
    """Level 0's framing is so slight that repetitive data can imitate it, so its content must check too."""
    alignment = find_alignment(window)
    if alignment is None or alignment.level > 0:
        return alignment
    monitor = Monitor(level=0)
    events = monitor.receive(Realigner(alignment).feed(window), 0.0) + monitor.flush(0.0)
    intact = {event.pdu for event in events if isinstance(event, SduReceived) and event.crc_ok}
    has_h245 = any(isinstance(event, MessageReceived) for event in events)
    return alignment if has_h245 or len(intact) >= MIN_LEVEL_0_SDUS else None


def _has_stuffing_rhythm(window: bytes) -> bool:
    """Looks for two flag octets and three equal header octets, over and over."""
    groups = np.frombuffer(window, np.uint8)[: len(window) // STUFFING_PERIOD * STUFFING_PERIOD]
    groups = groups.reshape(-1, STUFFING_PERIOD)
    repeats = (groups[1:] == groups[:-1]).all(axis=1)
    changes = (groups[1:] != np.roll(groups[1:], 1, axis=1)).sum(axis=1)
    return bool((repeats & (changes == 3)).sum() > IDLE_SHARE * max(len(groups), MIN_RHYTHM_GROUPS))
