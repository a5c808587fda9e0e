"""The sender's queue as every encoder sees it: a leaky bucket of the bits that wait for the line."""

from codec.encoder import EncoderSettings


class SendQueue:
    def __init__(self, settings: EncoderSettings) -> None:
        self.frame_bits = float(settings.bitrate / settings.fps)
        # A queue shorter than a frame period would leave the line idle.
        self.capacity_bits = max(settings.bitrate * settings.buffer_s, self.frame_bits)
        self.waiting_bits = 0.0

    @property
    def room_bits(self) -> float:
        return self.capacity_bits - self.waiting_bits

    def drain(self, queued_bits: int = 0, frames: int = 1) -> None:
        """Lets frame periods pass. `queued_bits` is the real queue, where the sender can see it."""
        self.waiting_bits = max(self.waiting_bits - frames * self.frame_bits, queued_bits)
