"""When a call with other equipment ends, who ended it, and whether that is a failure."""

import math

from channel.blocks import BLOCK_S, Gap
from codec.media.speech import SPEECH_CODECS
from emu324.call.terminal import Terminal, setup_failure
from emu324.device.witness import Witness
from emu324.stored.summary import StreamSummary

LINGER_S = 1.0
"""The peer's media may have started later than ours, and its last pictures are still on their way."""
HANG_UP_S = 1.0
LAST_ANSWERS_S = 0.1
"""After the session has ended, for our acknowledgements to leave."""
UNEXPLAINED_S = 0.5
"""A peer may fall silent as we hang up. If it did so this long before, it was already gone."""


class Ending:
    """It judges the peer by the wire, since what our terminal misses may be our own doing."""

    def __init__(
        self, terminal: Terminal, witness: Witness, *, timeout_s: float, linger_s: float, added_delay_s: float
    ) -> None:
        """`timeout_s` is the silence that ends a call, and `added_delay_s` is there and back."""
        self.hang_up_s = math.inf
        """When we are to hang up, or did."""
        self.peer_left_s = math.inf
        """When the peer hung up, if it was first to."""
        self._terminal, self._witness = terminal, witness
        self._timeout_s, self._linger_s, self._delay_s = timeout_s, linger_s, added_delay_s
        self._end_s = math.inf
        self._has_hung_up = self._has_blocks = False
        self._held_s = self._block_s = 0.0

    @property
    def heard_s(self) -> float:
        return max(self._witness.heard_s, self._held_s)

    def note(self, now_s: float, has_blocks: bool, is_held: bool) -> None:
        if is_held:
            self._held_s = self._block_s = now_s
        elif has_blocks:
            self._block_s, self._has_blocks = now_s, True

    def listen_for_hang_up(self, now_s: float, has_said_bye: bool = False) -> None:
        """Now and then, and at the end: our terminal may have missed it."""
        if has_said_bye or self._witness.peer_ended_session:
            self._note_peer_left(now_s, HANG_UP_S)
        elif self._terminal.peer_closed_channels and not self._has_hung_up:
            self.peer_left_s = min(self.peer_left_s, now_s)
        elif not self._has_hung_up:
            self.peer_left_s = math.inf

    def is_over(self, now_s: float, stopped: bool) -> bool:
        """Hangs up when the time has come."""
        terminal = self._terminal
        if stopped:
            self._witness.catch_up()
        if terminal.peer_hung_up:
            self._note_peer_left(now_s, LAST_ANSWERS_S)
        if not self._has_hung_up:
            if self.hang_up_s == math.inf and terminal.has_sent_everything:
                self.hang_up_s = now_s + self._linger_s + self._delay_s
            if stopped or self._is_silent(now_s) or terminal.setup_failure or now_s >= self.hang_up_s:
                terminal.endpoint.hang_up(now_s)
                self.hang_up_s, self._has_hung_up = now_s, True
                self._end_s = min(self._end_s, now_s + HANG_UP_S + self._delay_s)
        return now_s >= self._end_s or (stopped and not self._witness.has_heard_peer)

    def ended_by(self, by_signalling: str | None) -> str | None:
        """H.245 hangs up before the signalling does, so it has the first word."""
        return "peer" if self.peer_left_s != math.inf else "us" if self._has_hung_up else by_signalling

    def setup_fault(self) -> tuple[str, str] | None:
        """The cause and the line, if our terminal gave up."""
        words = setup_failure(self._terminal)
        return None if words is None else ("setup-failed" if self._has_blocks else "silent-bearer", words)

    def peer_fault(self, now_s: float, is_closed: bool) -> tuple[str, str] | None:
        """Likewise, if the peer left too soon or without a word."""
        terminal, has_left = self._terminal, self.peer_left_s != math.inf
        if terminal.setup_s is None:
            silence = "" if terminal.endpoint.counts.h245.received else "nothing was received; "
            left = "hung up" if has_left else "closed the connection"
            return (
                "hung-up-in-setup",
                f"{silence}the peer {left} during set-up, at {terminal.endpoint.awaited_step}",
            )
        was_gone = self.heard_s < min(self.hang_up_s, now_s) - UNEXPLAINED_S
        if has_left or not (was_gone or (is_closed and not self._has_hung_up)):
            return None
        return "vanished", f"the peer vanished after {self.heard_s:.1f} s, without hanging up"

    def count_silence_as_lost(self, stream: StreamSummary, now_s: float, block_octets: int) -> None:
        """No later packet came to show the gap, so the clock has to."""
        blocks = math.floor((now_s - self._block_s) / BLOCK_S)
        stream.channel.add_arrival(Gap(0, blocks, blocks * block_octets, now_s))
        if (audio := stream.audio) is not None and audio.frames:
            audio.missing += max(0, math.floor((now_s - self.heard_s) / SPEECH_CODECS[audio.codec].frame_s))
            audio.loss = 1 - (audio.frames - audio.crc_failed) / (audio.frames + audio.missing)

    def _is_silent(self, now_s: float) -> bool:
        if self._terminal.setup_s is None or now_s - self.heard_s < self._timeout_s:
            return False
        self._witness.catch_up()
        return now_s - self.heard_s >= self._timeout_s

    def _note_peer_left(self, now_s: float, wait_s: float) -> None:
        if not self._has_hung_up:
            self.peer_left_s = min(self.peer_left_s, now_s)
        self._end_s = min(self._end_s, now_s + wait_s + self._delay_s)
