"""What each layer has seen. `dataclasses.asdict` gives the whole as JSON."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class MuxCounts:
    """The receiving side of the multiplex layer."""

    pdus: int = 0
    stuffing: int = 0
    headers_corrected: int = 0
    headers_lost: int = 0
    flags_damaged: int = 0
    resynchronisations: int = 0
    octets_discarded: int = 0
    """Filler, noise, and payload that no channel could be found for."""


@dataclass(slots=True)
class LogicalChannelCounts:
    sdus: int = 0
    crc_failed: int = 0
    """Those with a part missing included."""
    octets: int = 0


@dataclass(slots=True)
class SendCounts:
    pdus: int = 0
    stuffing_octets: int = 0
    audio_sdus: int = 0
    video_sdus: int = 0
    audio_overflows: int = 0
    video_overflows: int = 0
    """SDUs dropped because the queue was full."""


@dataclass(slots=True)
class RetransmissionCounts:
    """AL3."""

    requested: int = 0
    recovered: int = 0
    abandoned: int = 0
    resent: int = 0
    combined: int = 0
    """Of those recovered: made from two damaged copies."""


@dataclass(slots=True)
class SrpCounts:
    commands_sent: int = 0
    commands_resent: int = 0
    commands_received: int = 0
    duplicates: int = 0
    responses_received: int = 0
    crc_failed: int = 0
    recovered_by_vote: int = 0


@dataclass(slots=True)
class H245Counts:
    sent: int = 0
    received: int = 0
    unknown: int = 0
    overflows: int = 0
    """Messages dropped because the peer had stopped acknowledging."""


@dataclass(slots=True)
class WireCounts:
    mux: MuxCounts = field(default_factory=MuxCounts)
    channels: dict[int, LogicalChannelCounts] = field(default_factory=dict)
    """Incoming, by logical channel number."""
    sent: SendCounts = field(default_factory=SendCounts)
    retransmission: RetransmissionCounts = field(default_factory=RetransmissionCounts)
    srp: SrpCounts = field(default_factory=SrpCounts)
    h245: H245Counts = field(default_factory=H245Counts)
