"""What an endpoint or a monitor reports. `time_s` is on the clock that the caller gave."""

from dataclasses import dataclass

from h223.channels import LogicalChannel, Media
from h223.control.feedback import Feedback
from h223.formats import VideoFormat
from h223.sdu import SduReceived


@dataclass(frozen=True, slots=True)
class LevelDetected:
    time_s: float
    level: int


@dataclass(frozen=True, slots=True)
class MessageSent:
    """An H.245 message, reported once however often the link has to repeat it."""

    time_s: float
    name: str
    detail: str
    """A few words for a ladder diagram. They may quote the peer, so they are text, never markup."""
    octets: bytes


@dataclass(frozen=True, slots=True)
class MessageReceived:
    time_s: float
    name: str
    detail: str
    octets: bytes


@dataclass(frozen=True, slots=True)
class ChannelOpened:
    """An outgoing channel is open once the peer knows both it and its table entries, so no SDU is early.

    An incoming one is always reported before its first SDU.
    """

    time_s: float
    channel: LogicalChannel
    outgoing: bool
    max_sdu: int | None = None
    """Outgoing only: the smaller of our setting and what the peer can take."""
    video: VideoFormat | None = None
    """Outgoing video only: what the peer has agreed to, which the encoder must keep to."""


@dataclass(frozen=True, slots=True)
class ChannelClosed:
    time_s: float
    channel: LogicalChannel
    outgoing: bool


@dataclass(frozen=True, slots=True)
class MediumUnavailable:
    """We have sound or video to send, and no channel for it."""

    time_s: float
    media: Media
    reason: str


@dataclass(frozen=True, slots=True)
class FlowRestricted:
    """The peer's flow control, which the endpoint enforces."""

    time_s: float
    scope: str
    """audio, video or multiplex."""
    bitrate: int | None
    """None lifts the restriction."""


@dataclass(frozen=True, slots=True)
class SetupCompleted:
    """Capabilities and roles are agreed, and every channel that we send on is open."""

    time_s: float


@dataclass(frozen=True, slots=True)
class SetupFailed:
    time_s: float
    step: str
    """level detection, capability exchange, master-slave determination, multiplex table or
    channel opening."""
    reason: str


@dataclass(frozen=True, slots=True)
class FastUpdateRequested:
    """The far decoder wants an intra picture."""

    time_s: float
    channel: int


@dataclass(frozen=True, slots=True)
class FeedbackReceived:
    """What the far decoder asks for or reports, fast updates included."""

    time_s: float
    channel: int
    feedback: Feedback


@dataclass(frozen=True, slots=True)
class SdusHeld:
    """All that AL3 now holds back behind a missing SDU, in order. Each comes again unless it is replaced."""

    channel: int
    sdus: tuple[SduReceived, ...]


@dataclass(frozen=True, slots=True)
class UserInputReceived:
    time_s: float
    text: str


@dataclass(frozen=True, slots=True)
class RoundTripMeasured:
    time_s: float
    delay_s: float


@dataclass(frozen=True, slots=True)
class SkewIndicated:
    """The sender says that its video leaves this long after the audio that belongs with it."""

    time_s: float
    skew_ms: int


@dataclass(frozen=True, slots=True)
class SessionEnded:
    time_s: float
    by_peer: bool


Event = (
    SduReceived
    | LevelDetected
    | MessageSent
    | MessageReceived
    | ChannelOpened
    | ChannelClosed
    | MediumUnavailable
    | FlowRestricted
    | SetupCompleted
    | SetupFailed
    | FastUpdateRequested
    | FeedbackReceived
    | SdusHeld
    | UserInputReceived
    | RoundTripMeasured
    | SkewIndicated
    | SessionEnded
)
