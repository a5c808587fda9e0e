"""Fills the bearer: control first, then audio, then video, then stuffing.

A video SDU goes in one MUX-PDU where it fits, so that a ruined header costs one SDU and never two. An
audio frame rides at the front of that PDU if the table has an entry for its size.
"""

import math
from collections import deque

from h223.counts import SendCounts
from h223.framers import open_framer
from h223.headers import MAX_PAYLOAD_OCTETS, SIGNATURE

PAYLOAD_OCTETS_BESIDE_AUDIO = 160
"""A PDU cannot be interrupted; this keeps an audio frame's wait to about 20 ms at 64 kbit/s."""
MAX_QUEUED_FRAMES = 50
"""A second of audio. Later than that it is of no use in a conversation."""
MAX_QUEUED_URGENT = 64
"""Whatever is dropped here is asked for again: SRP and AL3 both have timers."""
MIN_SIGNED_STUFFING_OCTETS = 32
"""Leaves, beside the signature, the run of 21 plain flags that OpenCORE looks for."""
MIN_PAYLOAD_OCTETS = 8
"""However small a PDU the peer asks for."""
LONGEST_HEADER_OCTETS = 4


class Multiplexer:
    """Takes AL-PDUs. The entry numbers are set by the owner, once the peer has acknowledged them."""

    def __init__(self, level: int, counts: SendCounts, optional_header: bool = False) -> None:
        self.audio_entry: int | None = None
        self.video_entry: int | None = None
        self.shared_entries: dict[int, int] = {}
        """By the size of the audio AL-PDU that goes before the video."""
        self.queued_video_octets = 0
        self.signs = False
        """Whether stuffing bears `SIGNATURE`. For level 0 only."""
        self.video_allowance_octets = math.inf
        """Flow control: video waits while this is spent, and the owner tops it up."""
        self._max_payload_octets = MAX_PAYLOAD_OCTETS
        self._framer = open_framer(level, optional_header)
        self._counts = counts
        self._urgent: deque[tuple[int, bytes]] = deque()
        self._audio: deque[bytes] = deque()
        self._video: deque[bytes] = deque()
        self._video_begun = False
        self._unsent = b""

    def switch_level(self, level: int, optional_header: bool) -> None:
        self._framer = open_framer(level, optional_header)

    def limit_pdus(self, octets: int) -> None:
        """With their headers. An audio frame cannot be split, and goes alone if it is too long."""
        self._max_payload_octets = min(
            max(octets - LONGEST_HEADER_OCTETS, MIN_PAYLOAD_OCTETS), MAX_PAYLOAD_OCTETS
        )

    def stuff(self, octets: int) -> None:
        """Sends that much stuffing before any further PDU."""
        self._unsent += self._stuffing(octets)

    @property
    def urgent_waiting(self) -> bool:
        return bool(self._urgent)

    def send_urgent(self, entry: int, pdu: bytes) -> None:
        """An SDU of a segmentable channel that has `entry` to itself and goes before media."""
        if len(self._urgent) < MAX_QUEUED_URGENT:
            self._urgent.append((entry, pdu))

    def send_audio(self, pdu: bytes) -> bool:
        if len(self._audio) >= MAX_QUEUED_FRAMES:
            return False
        self._audio.append(pdu)
        return True

    def send_video(self, pdu: bytes) -> None:
        self._video.append(pdu)
        self.queued_video_octets += len(pdu)

    def resend_video(self, pdu: bytes) -> None:
        """Goes before all video that has not begun to leave."""
        self._video.insert(self._video_begun, pdu)
        self.queued_video_octets += len(pdu)

    def drop_waiting_video(self) -> None:
        """The SDU that has begun to leave still ends."""
        while len(self._video) > self._video_begun:
            self.queued_video_octets -= len(self._video.pop())

    def stop_audio(self) -> None:
        self._audio.clear()
        self.audio_entry = None

    def stop_video(self) -> None:
        self._video.clear()
        self.video_entry = None
        self.queued_video_octets = 0
        self._video_begun = False

    def transmit(self, octets: int) -> bytes:
        line = self._unsent
        while len(line) < octets:
            if self._urgent:
                line += self._urgent_pdu()
            elif self._audio or (self._video and self.video_allowance_octets > 0.0):
                line += self._media_pdu()
            else:
                line += self._stuffing(octets - len(line))
        self._unsent = line[octets:]
        return line[:octets]

    def _stuffing(self, octets: int) -> bytes:
        stuffing = b""
        if self.signs and octets >= MIN_SIGNED_STUFFING_OCTETS:
            stuffing = self._framer.stuffing(SIGNATURE.index(0))
            stuffing += b"".join(self._framer.pdu(0, b"", False) for _ in range(SIGNATURE.count(0)))
        stuffing += self._framer.stuffing(octets - len(stuffing))
        self._counts.stuffing_octets += len(stuffing)
        return stuffing

    def _urgent_pdu(self) -> bytes:
        entry, pdu = self._urgent.popleft()
        length = self._framer.safe_length(pdu[: self._max_payload_octets], 0)
        if length < len(pdu):
            self._urgent.appendleft((entry, pdu[length:]))
        self._counts.pdus += 1
        return self._framer.pdu(entry, pdu[:length], length == len(pdu))

    def _media_pdu(self) -> bytes:
        self._counts.pdus += 1
        framer, audio, video = self._framer, self._audio, self._video
        frame, frame_octets, entry = b"", 0, self.video_entry
        if audio:
            frame = audio.popleft()
            entry = self.shared_entries.get(frame_octets := len(frame))
        room = self._max_payload_octets
        if self.audio_entry is not None and room > PAYLOAD_OCTETS_BESIDE_AUDIO:
            room = PAYLOAD_OCTETS_BESIDE_AUDIO
        # While another frame waits, video must not come between the two.
        if entry is None or audio or not video or self.video_allowance_octets <= 0.0 or frame_octets >= room:
            assert self.audio_entry is not None
            return framer.pdu(self.audio_entry if entry is None else entry, frame, False)
        payload = frame + video.popleft()
        length = whole = len(payload)
        if whole > room or framer.avoids_flags:
            length = framer.safe_length(payload[:room], frame_octets)
        self._video_begun = is_cut = length < whole
        if is_cut:
            video.appendleft(payload[length:])
            payload = payload[:length]
        self.queued_video_octets -= length - frame_octets
        self.video_allowance_octets -= length - frame_octets
        return framer.pdu(entry, payload, not is_cut)
