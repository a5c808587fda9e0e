"""What a call or a replay measured, as in summary.json. A figure that cannot be known is None."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from channel.line import ChannelCounts
from emu324.stored.faults import FiredFault
from emu324.stored.finding import Finding
from emu324.version import VERSION
from h223.counts import WireCounts

FORMAT = 1
"""Of summary.json and history.json, whatever the kind of run."""

Status = Literal["completed", "failed", "interrupted"]


@dataclass(slots=True)
class SduSummary:
    """Video SDUs. `received` and `crc_failed` count every arrival, as the wire does."""

    received: int = 0
    crc_failed: int = 0
    missing: int = 0
    repaired: int = 0
    repaired_exactly: int | None = None
    repaired_falsely: int | None = None
    one_bit: int | None = None
    """Those that arrived with exactly one payload bit flipped."""
    one_bit_restored: int | None = None
    resent: int | None = None
    """Damaged or lost, and then made good by AL3's retransmission. This and the next are None without it."""
    still_damaged: int | None = None
    """No good copy came in time."""
    numbered: bool = True
    """Without sequence numbers, `missing` cannot be counted."""


@dataclass(slots=True)
class VideoSummary:
    codec: str | None = None
    pictures: int = 0
    late: int = 0
    psnr_y: float | None = None
    psnr_y_clean: float | None = None
    ssim_y: float | None = None
    receive_ms_p99: float | None = None
    width: int | None = None
    height: int | None = None
    frames: int = 0
    """Those shown: one for each source frame, or for each picture where the source is not known."""
    psnr_y_min: float | None = None
    freezes: int | None = None
    freeze_s: float | None = None
    longest_freeze_s: float | None = None
    recoveries: int | None = None
    recovery_s_mean: float | None = None
    recovery_s_max: float | None = None
    macroblocks_concealed: int = 0
    """Every count of macroblocks is over the frames shown, without the frozen ones."""
    headers_rebuilt: int = 0
    intra_requests: int = 0
    refusal: str | None = None
    """Why our decoder could not take the stream. If there are pictures all the same, they are FFmpeg's."""
    damage_reports: int = 0
    """Pictures whose bad macroblocks were reported to the sender."""
    macroblocks_refreshed: int = 0
    macroblocks_mended_late: int = 0
    psnr_u: float | None = None
    psnr_v: float | None = None
    psnr_y_p5: float | None = None
    false_colour: float | None = None
    """The share of frames with a macroblock whose colour the source has nowhere near it."""
    delay_ms: float | None = None
    """From a frame's capture until it is due on screen, on average."""
    frames_frozen: int | None = None
    # By their verdicts. None if only FFmpeg decoded, which gives none.
    macroblocks_lost: int | None = None
    macroblocks_broken: int | None = None
    macroblocks_found_bad: int | None = None
    macroblocks_suspect: int | None = None
    macroblocks_repaired: int | None = None
    # The rest are of a stream that is scored by its content.
    fps: float | None = None
    """New source frames shown in a second."""
    opening_s: float | None = None
    """For how long other pictures were shown before the source. They are not scored."""
    skipped_s: float | None = None
    """How much of the source was passed over."""
    unscored: str | None = None
    """Why there is no score, in a sentence."""
    is_other_source: bool = False
    """The pictures are not the source, as against too few or too damaged to tell."""
    excused: str | None = None
    """Set, to a sentence, if our own errors or faults may be why no picture came or none was recognised."""

    @property
    def known_concealed(self) -> int | None:
        """FFmpeg conceals too, and does not say how much."""
        return self.macroblocks_concealed or (None if self.macroblocks_lost is None else 0)


@dataclass(slots=True)
class AudioSummary:
    codec: str
    frames: int
    crc_failed: int
    missing: int
    concealed: int
    loss: float | None
    skew_ms: float | None
    """How much longer the video took to arrive than the audio, on average."""
    repaired: int = 0
    """Frames that failed the CRC and were played all the same."""
    unreadable: int = 0
    """They passed the CRC, but were no frames of the codec."""
    stoi: float | None = None
    indicated_skew_ms: int | None = None
    """The sender's last word on how far its video trails its audio."""
    skew_left_ms: float | None = None
    """How far the sound as played was ahead of the picture, on average."""
    delay_ms: float | None = None
    """From mouth to ear, on average."""
    unscored: str | None = None
    """Why a stream that is scored by its content has no STOI."""


@dataclass(slots=True)
class SentSummary:
    """What the stream's sender put on the line."""

    pictures: int = 0
    intra_pictures: int = 0
    sdus: int = 0
    video_octets: int = 0
    audio_frames: int = 0
    longest_queue_s: float = 0.0
    """The most video that waited to be sent, as the time that the whole bearer needs for it."""


@dataclass(slots=True)
class StreamSummary:
    name: str
    channel: ChannelCounts = field(default_factory=ChannelCounts)
    sdus: SduSummary = field(default_factory=SduSummary)
    video: VideoSummary = field(default_factory=VideoSummary)
    audio: AudioSummary | None = None
    sent: SentSummary | None = None
    wire: WireCounts | None = None
    """The counts of each layer at the receiving end."""
    emulated: bool | None = None
    """Whether it went through our channel. Results of 0.2.0 and before do not say."""

    @property
    def is_emulated(self) -> bool:
        """A real line's flipped bits cannot be counted."""
        return bool(self.emulated or self.channel.bits_flipped or (self.emulated is None and self.sent))


@dataclass(frozen=True, slots=True)
class Expectation:
    """One of a scenario's limits, against the worst stream."""

    key: str
    limit: float
    measured: float | None
    met: bool

    def __str__(self) -> str:
        measured = "nothing" if self.measured is None else f"{self.measured:.4g}"
        return f"expect.{self.key} is {self.limit:g}, measured {measured}"


@dataclass(slots=True, kw_only=True)
class Summary:
    format: int = FORMAT
    kind: str = "call"
    version: str = VERSION
    seed: int
    scenario: dict[str, Any]
    command: str
    """Repeats the run."""
    status: Status = "completed"
    failure: str | None = None
    clock: Literal["live", "virtual"] = "virtual"
    call_s: float
    """Seconds of media."""
    bearer_s: float
    """Seconds on the line: set-up, media, and the wait for the last picture."""
    wall_s: float
    max_lag_ms: float | None = None
    """How far a live call fell behind the real clock at worst."""
    setup_s: float | None = None
    round_trip_ms: float | None = None
    streams: list[StreamSummary]
    expectations: list[Expectation] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """What is wrong with the call, the worst first."""
    checked: bool = False
    """Whether findings were looked for."""
    interventions: int = 0
    """Uses of the controls during the run, which `command` does not repeat."""
    notes: list[str] = field(default_factory=list)
    """Where a terminal could not do as its scenario says, because of the peer."""
    faults: list[FiredFault] = field(default_factory=list)
    """What our terminals spoilt on purpose."""
    faults_unfired: int = 0
    """The scenario's faults that never met their target. `notes` names them."""
    # The rest are of a call with other equipment.
    cause: str | None = None
    """A short, lasting name for the kind of `failure`."""
    ended_by: str | None = None
    """Who hung up: `us` or `peer`, or else a `proxy`, a session `timer` or the `transport`."""
    sip_status: int | None = None
    """The INVITE's final status."""
    answer_s: float | None = None
    """From the INVITE to its 200."""
    first_picture_s: float | None = None
    """From the start of the bearer to the first picture."""
    added: dict[str, ChannelCounts] = field(default_factory=dict)
    """What we ourselves did to each direction of the bearer."""

    @property
    def is_emulated(self) -> bool:
        """Only then do the scenario's channel and the seed bear on what was received."""
        return bool(self.added) or any(stream.is_emulated for stream in self.streams)

    @property
    def fault(self) -> str | None:
        """In one line, why the run failed or which expectations it missed."""
        missed = "; ".join(str(each) for each in self.expectations if not each.met)
        return self.failure or missed or None

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
