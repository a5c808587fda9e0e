"""history.json: each stream's timeline and worst moments, and the H.245 ladder."""

from dataclasses import dataclass

HISTORY = "history.json"
MOMENTS = "moments.npz"


@dataclass(frozen=True, slots=True)
class MessageArrived:
    """An H.245 message: one rung of the ladder."""

    stream: str
    bearer_s: float
    name: str
    detail: str
    """May quote the peer, so it is text and never markup."""


@dataclass(frozen=True, slots=True)
class Step:
    bearer_s: float
    psnr_y: float | None
    psnr_y_min: float | None
    psnr_y_clean: float | None
    frames: int
    frozen: int
    concealed: int
    bits: int
    bits_flipped: int
    blocks: int
    blocks_lost: int
    sdus: int
    crc_failed: int
    refreshed: int = 0
    mended_late: int = 0


@dataclass(frozen=True, slots=True)
class Moment:
    """Pictures and verdicts are names of arrays in moments.npz."""

    time_s: float
    bearer_s: float
    pixels: str
    source: str | None
    baseline: str | None
    verdicts: str | None
    reasons: dict[int, str] | None
    psnr_y: float | None
    psnr_y_clean: float | None
    frozen: bool
    healing: str | None = None


@dataclass(frozen=True, slots=True)
class StoredSound:
    """As in history.json. It names arrays of moments.npz."""

    bearer_s: float
    received: str
    source: str | None = None


@dataclass(frozen=True, slots=True)
class StreamHistory:
    name: str
    step_s: float
    timeline: list[Step]
    worst: list[Moment]
    messages_omitted: int
    sound: StoredSound | None = None


@dataclass(frozen=True, slots=True)
class RunHistory:
    streams: list[StreamHistory]
    ladder: list[MessageArrived]
