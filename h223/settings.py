"""How one terminal behaves on the wire."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from codec.limits.video import PICTURE_CLOCK_HZ, SIZES
from h223.channels import AUDIO_CODECS, MAX_SDU_OCTETS, VIDEO_CODECS
from h223.errors import WireError
from h223.formats import VideoFormat, VideoLimit, fit
from h223.sdu import AL2_SEQUENCED, Layer

SrpFlavour = Literal["srp", "nsrp", "wnsrp"]

RETRANSMISSION_WAIT_S = 0.5
"""A mobile call's round trip, with room for the request and the SDU to wait their turn."""
TERMINAL_TYPES = {"auto": 128, "master": 255, "slave": 0}
"""By the role wanted. The higher type is master, and H.324 gives terminals 128."""
USUAL_RECEIVE_BITRATE = 384_000
"""The fastest circuit that 3G has."""


@dataclass(frozen=True, slots=True)
class EndpointSettings:
    level: int = 2
    """The highest H.223 level to offer; the call runs at the lower of the two ends'."""
    seed: int = 0
    """Draws the master-slave number. Two ends with one seed and one clock tie, and set-up fails."""
    send_video: tuple[str, ...] = ("h263",)
    """Best first; empty sends none. Where `pbdbs` is offered and refused, `h263` is tried next."""
    send_audio: tuple[str, ...] = ("g723",)
    accept_video: tuple[str, ...] = VIDEO_CODECS
    accept_audio: tuple[str, ...] = AUDIO_CODECS
    video_configs: Mapping[str, bytes] = field(default_factory=dict)
    """The encoder's sequence headers, by codec."""
    picture_size: tuple[int, int] = (176, 144)
    video_bitrate: int = 48_000
    video_layer: Layer = AL2_SEQUENCED
    srp: SrpFlavour = "nsrp"
    max_sdu: int = 100
    """The largest video SDU that the caller means to send; see `ChannelOpened.max_sdu`."""
    max_queued_video_octets: int = 64_000
    vendor: str = "emu324"
    setup_timeout_s: float = 15.0
    retransmission_wait_s: float = RETRANSMISSION_WAIT_S
    """How long AL3 waits for an SDU to come again, until the round trip is known."""
    tracks_errors: bool = False
    """Whether to tell the peer that our encoder takes reports of bad macroblocks."""
    optional_header: bool = False
    """Whether to start with level 2's. It is dropped for a peer without it, and taken up if one insists."""
    tie_break: int = 0
    """Joins `seed` after a tie. A live terminal draws it at random, as its peer may have the same seed."""
    frame_rate: float = 15.0
    receive_bitrate: int = USUAL_RECEIVE_BITRATE
    """The most video that we offer to take."""
    audio_frame_octets: int | None = None
    """Of the first of `send_audio`, where that is not its codec's usual size."""
    receive_size: tuple[int, int] = SIZES["cif"]
    receive_frame_rate: float = PICTURE_CLOCK_HZ
    receive_sdu: int = MAX_SDU_OCTETS
    insists_on_header: bool = False
    """Whether to keep the optional header though the peer starts without it."""
    terminal_type: int = TERMINAL_TYPES["auto"]

    def __post_init__(self) -> None:
        if self.level not in (0, 1, 2):
            raise WireError(f"H.223 level {self.level} is not one of 0, 1 and 2")
        if self.srp not in get_args(SrpFlavour):
            raise WireError(f"{self.srp!r} is not one of {', '.join(get_args(SrpFlavour))}")
        if not 1 <= self.max_sdu <= MAX_SDU_OCTETS:
            raise WireError(f"an SDU size of {self.max_sdu} octets is outside 1 to {MAX_SDU_OCTETS}")
        _require_known(self.send_video + self.accept_video, VIDEO_CODECS)
        _require_known(self.send_audio + self.accept_audio, AUDIO_CODECS)

    @property
    def video_choices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.send_video + ("h263",) * ("pbdbs" in self.send_video)))

    def fit_video(self, codec: str, limits: Sequence[VideoLimit], _: str | None) -> VideoFormat | None:
        """The `VideoFitter` for a caller whose encoder follows whatever `ChannelOpened` says."""
        config = self.video_configs.get(codec, b"")
        return fit(VideoFormat(codec, self.picture_size, self.frame_rate, self.video_bitrate, config), limits)


def _require_known(codecs: tuple[str, ...], known: tuple[str, ...]) -> None:
    for codec in codecs:
        if codec not in known:
            raise WireError(f"codec {codec!r} is not one of {', '.join(known)}")
