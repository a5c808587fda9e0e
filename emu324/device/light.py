"""The receiver of a light call: it counts what comes, and decodes no picture."""

from collections.abc import Sequence

from emu324.findings.evidence.headers import HeaderReader
from h223.channels import VIDEO_CODECS, LogicalChannel
from h223.sdu import SduReceived
from receiver.direction import Receiver
from receiver.pictures import ReceiverSettings
from receiver.reassembly.sequence import SequenceTracker


class CountingReceiver(Receiver):
    """A picture is counted if its header comes intact. Any damage makes it ask for a key picture."""

    def __init__(self, settings: ReceiverSettings) -> None:
        super().__init__(settings, mends_speech=False)
        self._headers: HeaderReader | None = None
        self._sequence = SequenceTracker(self.counts)

    def _open_video(self, channel: LogicalChannel, now_s: float) -> None:
        self.video_channel, self._video_number = channel, channel.number
        self.video_numbers.add(channel.number)
        self._sequence = SequenceTracker(self.counts)
        self._headers = HeaderReader(channel.codec, channel.config) if channel.codec in VIDEO_CODECS else None
        if self._headers is None:
            self.counts.refusal = f"we cannot find the pictures in {channel.codec}"

    def _decode(self, sdus: list[SduReceived], held: Sequence[SduReceived] | None, now_s: float) -> None:
        self.watcher.note_sdus(sdus)
        if (headers := self._headers) is None:
            return
        for sdu in sdus:
            for piece in self._sequence.pieces(sdu, now_s):
                if piece.after_gap or not sdu.crc_ok:
                    headers.lose()
                    self.feedback.requests.note_lost(1)
                for picture in headers.feed(sdu.payload) if sdu.crc_ok else ():
                    self.counts.pictures += 1
                    if picture.intra:
                        self.feedback.requests.forget()
