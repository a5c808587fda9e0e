"""The bit rates to which the peer's flow control holds us."""

import math

from h223.mux import Multiplexer

WHOLE_MULTIPLEX = "multiplex"
FRAME_S = {"amr": 0.02, "g723": 0.03}
BURST_S = 0.1
"""Video that has not used its rate may save up this much of it."""


class FlowControl:
    def __init__(self, mux: Multiplexer) -> None:
        self.limits: dict[str, int] = {}
        """In bit/s, by `audio`, `video` or `WHOLE_MULTIPLEX`."""
        self._mux = mux
        self._audio_bitrate = 0.0
        self._paced_s: float | None = None

    @property
    def video_bitrate(self) -> float:
        """Sound comes first where the two share a limit."""
        if not self.limits:
            return math.inf
        shared = self.limits.get(WHOLE_MULTIPLEX, math.inf) - self._audio_bitrate
        return max(0.0, min(self.limits.get("video", math.inf), shared))

    def restrict(self, scope: str, bitrate: int | None) -> None:
        """None lifts the restriction."""
        if bitrate is None:
            self.limits.pop(scope, None)
        else:
            self.limits[scope] = bitrate
        if not self.video_bitrate:
            self._mux.drop_waiting_video()
        self._mux.video_allowance_octets = math.inf
        self._paced_s = None

    def admits_audio(self, codec: str, frame: bytes) -> bool:
        """A frame cannot be made smaller here, so sound that is too fast stops."""
        # A codec's nominal rate leaves out the frame's type and padding.
        nominal = 8 * (len(frame) - 1) / FRAME_S[codec]
        admitted = nominal < min(self.limits.get(scope, math.inf) for scope in ("audio", WHOLE_MULTIPLEX))
        self._audio_bitrate = 8 * len(frame) / FRAME_S[codec] if admitted else 0.0
        return admitted

    def pace(self, now_s: float) -> None:
        """Call it for each block while there are limits."""
        # With no rate at all nothing new is queued, and the SDU that has begun may end.
        octets_per_s = self.video_bitrate / 8 or math.inf
        earned = 0.0 if self._paced_s is None or now_s <= self._paced_s else now_s - self._paced_s
        allowance = self._mux.video_allowance_octets + (earned and earned * octets_per_s)
        self._mux.video_allowance_octets = min(allowance, BURST_S * octets_per_s)
        self._paced_s = now_s
