"""The sender's queue as every encoder sees it: a leaky bucket of the bits that wait for the line."""

from codec.encoder import EncoderSettings


class SendQueue:
    def __init__(self, settings: EncoderSettings) -> None:
        self._fps, self._buffer_s = settings.fps, settings.buffer_s
        self.waiting_bits = 0.0
        self.set_bitrate(settings.bitrate)

    def set_bitrate(self, bitrate: int) -> None:
        self.frame_bits = float(bitrate / self._fps)
        # A queue shorter than a frame period would leave the line idle.
        self.capacity_bits = max(bitrate * self._buffer_s, self.frame_bits)

    @property
    def room_bits(self) -> float:
        return self.capacity_bits - self.waiting_bits

    def drain(self, queued_bits: int = 0) -> None:
        """Lets a frame period pass. `queued_bits` is the real queue, where the sender can see it."""
        self.waiting_bits = max(self.waiting_bits - self.frame_bits, queued_bits)
