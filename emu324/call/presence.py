"""Notices a peer that has gone without hanging up."""

import math

from channel.blocks import BLOCK_S, Gap
from codec.media.speech import SPEECH_CODECS
from emu324.stored.summary import StreamSummary

UNEXPLAINED_S = 0.5
"""A peer may fall silent as we hang up. If it did so this long before, it was already gone."""


class Presence:
    def __init__(self) -> None:
        self.heard_s = 0.0
        """When H.223 last came. A gateway goes on sending filler for a handset that has gone."""
        self._units = 0
        self._block_s = 0.0

    def note(self, now_s: float, units_heard: int, has_blocks: bool, is_held: bool) -> None:
        if units_heard > self._units or is_held:
            self._units, self.heard_s = units_heard, now_s
        if has_blocks or is_held:
            self._block_s = now_s

    def was_gone_by(self, time_s: float) -> bool:
        return self.heard_s < time_s - UNEXPLAINED_S

    def count_as_lost(self, stream: StreamSummary, now_s: float, block_octets: int) -> None:
        """No later packet came to show the gap, so the clock has to."""
        blocks = math.floor((now_s - self._block_s) / BLOCK_S)
        stream.channel.add_arrival(Gap(0, blocks, blocks * block_octets, now_s))
        if (audio := stream.audio) is not None and audio.frames:
            audio.missing += math.floor((now_s - self.heard_s) / SPEECH_CODECS[audio.codec].frame_s)
            audio.loss = 1 - (audio.frames - audio.crc_failed) / (audio.frames + audio.missing)
