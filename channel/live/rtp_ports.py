"""Finds each SIP call its RTP and RTCP ports."""

import socket
from collections.abc import Container
from contextlib import suppress

from channel.live.sockets import bind_rtp


class RtpPorts:
    def __init__(self, host: str, allowed: range | None) -> None:
        self._host, self._allowed = host, allowed
        self._turn = 0
        # A lone port stays ours, or a call would find it still held by one that has only just ended.
        self._lone = bind_rtp(host, allowed[0]) if allowed and len(allowed) == 1 else []

    def take(self, in_use: Container[int]) -> list[socket.socket]:
        """Those of a range are taken in turn, so that one call's last packets do not reach the next."""
        if self._allowed is None:
            return bind_rtp(self._host, 0)
        for _ in self._allowed:
            port, self._turn = self._allowed[self._turn], (self._turn + 1) % len(self._allowed)
            if port not in in_use:
                with suppress(OSError):
                    return [each.dup() for each in self._lone] or bind_rtp(self._host, port)
        raise OSError("every port of ?rtp= is in use; give it a wider range, as FIRST-LAST")

    def close(self) -> None:
        for each in self._lone:
            each.close()
