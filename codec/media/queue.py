"""The sender's queue as an encoder must see it: the bits waiting for a line of constant rate."""

from codec.encoder import EncoderSettings

# A backlog is to be worked off by the next key picture, or in this time if that is sooner.
_CLEARING_S = 1.3
# The weight of the newest predicted picture in the running complexity.
_SMOOTHING = 0.3


class QueueModel:
    def __init__(self, settings: EncoderSettings) -> None:
        self.bits_per_frame = float(settings.bitrate / settings.fps)
        # A buffer shorter than a frame period would leave the line idle.
        self.capacity_bits = max(settings.bitrate * settings.buffer_s, self.bits_per_frame + 1)
        self.room_bits = self.capacity_bits
        self.idle_bits = -self.bits_per_frame
        """What the line could have carried while the queue was empty, from the first frame on."""
        self._clearing_frames = float(_CLEARING_S * settings.fps)
        self._complexity = 0.0

    @property
    def is_empty(self) -> bool:
        return self.room_bits >= self.capacity_bits

    def drain_one_frame(self) -> None:
        self.idle_bits += max(0.0, self.room_bits + self.bits_per_frame - self.capacity_bits)
        self.room_bits = min(self.capacity_bits, self.room_bits + self.bits_per_frame)

    def note_queue(self, queued_bits: int) -> None:
        self.room_bits = min(self.room_bits, self.capacity_bits - queued_bits)

    def learn(self, predicted_bits: int, quant: float) -> None:
        """A picture's bits times its quantiser stay much the same within a scene."""
        self._complexity += _SMOOTHING * (predicted_bits * quant - self._complexity)

    def clearing_quant(self, frames_to_key: float) -> float:
        """The quantiser at which pictures like the recent ones would empty the queue in time."""
        frames = max(1.0, min(frames_to_key, self._clearing_frames))
        allowed_bits = self.bits_per_frame - (self.capacity_bits - self.room_bits) / frames
        return self._complexity / max(allowed_bits, 1)
