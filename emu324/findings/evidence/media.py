"""What one logical channel has carried."""

from collections import deque
from typing import NamedTuple

from emu324.findings.blame import Lapses
from emu324.findings.evidence.moments import Moment, Tally
from emu324.findings.evidence.video import VideoLog
from h223.channels import VIDEO_CODECS, LogicalChannel
from h223.sdu import SduReceived

RATE_WINDOW_MARKS = 6
"""Five seconds, at one mark to a second."""
SHORTEST_WINDOW_S = 1.5
BURST_S = 0.75
"""A rate is held to its limit as if its window were this much longer, for the encoder's buffer."""


class _Mark(NamedTuple):
    moment: Moment
    bearer_octets: int
    octets: int
    pictures: int
    clock_s: float


class Peak(NamedTuple):
    sure: float = 0.0
    """With the allowance for a burst."""
    measured: float = 0.0
    moment: Moment = Moment(0.0)


class ChannelLog:
    def __init__(self, channel: LogicalChannel, opened: Moment, max_sdu: int, lapses: Lapses) -> None:
        self.channel, self.opened, self.max_sdu = channel, opened, max_sdu
        self.closed: Moment | None = None
        self.first: Moment | None = None
        self.last = opened
        """Both are of intact SDUs."""
        self.sdus = self.octets = self.largest = 0
        self.damaged, self.oversized = Tally(), Tally()
        self.damaged_octets = 0
        self.bitrate = self.frame_rate = Peak()
        self.video = VideoLog(channel, lapses) if channel.codec in VIDEO_CODECS else None
        self._lapses = lapses
        self._marks: deque[_Mark] = deque(maxlen=RATE_WINDOW_MARKS)

    def add(self, sdu: SduReceived, moment: Moment) -> None:
        if not sdu.crc_ok:
            if not sdu.gaps:
                self.damaged.add(moment)
                self.damaged_octets += len(sdu.pdu)
            if self.video is not None:
                self.video.lose()
            return
        size = len(sdu.payload)
        self.sdus += 1
        self.octets += size
        since_s, self.last = self.last.at_s, moment
        if size > self.largest or size > self.max_sdu:
            self.first, self.largest = self.first or moment, max(size, self.largest)
            # Two SDUs that a lapse has joined pass an 8-bit CRC now and then.
            if size > self.max_sdu and not self._lapses.hide(since_s, moment.at_s):
                self.oversized.add(moment, size)
        if self.video is not None:
            for picture in self.video.headers.feed(sdu.payload):
                self.video.add(picture, moment)

    def forget_time(self) -> None:
        self._marks.clear()
        if self.video is not None:
            self.video.forget_time()

    def mark(self, moment: Moment, bearer_octets: int, bearer_bitrate: float) -> None:
        """Takes the rates over the last few marks. Packets can bunch, so octets tell the time too."""
        if self.first is None:
            return
        video = self.video
        now = _Mark(
            moment, bearer_octets, self.octets, *((video.pictures, video.clock_s) if video else (0, 0.0))
        )
        self._marks.append(now)
        then = self._marks[0]
        span_s = max(
            moment.at_s - then.moment.at_s, 8 * (bearer_octets - then.bearer_octets) / bearer_bitrate
        )
        if span_s < SHORTEST_WINDOW_S:
            return
        bits, pictures = 8 * (now.octets - then.octets), now.pictures - then.pictures
        self.bitrate = max(
            self.bitrate, Peak(bits / (span_s + BURST_S), bits / span_s, then.moment), key=_sure
        )
        # Pictures that had queued come fast, and their references show that they were not taken so.
        span_s = max(span_s, now.clock_s - then.clock_s)
        peak = Peak(pictures / (span_s + BURST_S), pictures / span_s, then.moment)
        self.frame_rate = max(self.frame_rate, peak, key=_sure)


def _sure(peak: Peak) -> float:
    return peak.sure
