"""Cuts a TCP stream into SIP messages (RFC 3261 section 18.3), and counts its keep-alives (RFC 5626)."""

import re

from channel.sip.messages import BLANK_LINE, MAX_MESSAGE_OCTETS

PING, PONG = b"\r\n\r\n", b"\r\n"
_LENGTH = re.compile(rb"\n(?:content-length|l)[ \t]*:(?:\r?\n[ \t]|[ \t])*+([^\s]*)", re.IGNORECASE)


class MessageSplitter:
    """One direction of one connection. How the stream is cut into pieces changes nothing."""

    def __init__(self) -> None:
        self.pings = 0
        self.is_broken = False
        """A message was too long, or its length made no sense, so the next one's start cannot be found."""
        self._held = bytearray()
        self._searched = self._line_ends = 0
        self._size: int | None = None

    def feed(self, octets: bytes) -> list[bytes]:
        """The messages that are now whole. Of one that breaks the framing only the head is given."""
        whole = []
        self._held += octets
        while not self.is_broken and (size := self._size or self._measure()) and size <= len(self._held):
            whole.append(bytes(self._held[:size]))
            del self._held[:size]
            self._size, self._searched, self._line_ends = None, 0, 0
        if self.is_broken:
            self._held.clear()
        return whole

    def _measure(self) -> int | None:
        held = self._held
        if held.startswith((b"\r", b"\n")):
            gap = len(held) - len(held.lstrip(b"\r\n"))
            pings, self._line_ends = divmod(self._line_ends + held.count(b"\n", 0, gap), 2)
            self.pings += pings
            del held[:gap]
        blank = BLANK_LINE.search(held, max(0, self._searched - 2), MAX_MESSAGE_OCTETS)
        self._searched = len(held)
        if blank is None:
            self.is_broken = len(held) >= MAX_MESSAGE_OCTETS
            return None
        found = _LENGTH.search(held, 0, blank.end())
        stated = found[1] if found else b"0"
        self._size = blank.end() + (int(stated) if stated.isdigit() and len(stated) < 20 else 1 << 20)
        self.is_broken = self._size > MAX_MESSAGE_OCTETS
        return blank.end() if self.is_broken else self._size
