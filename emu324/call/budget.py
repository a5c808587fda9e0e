"""How much of the bearer is left for video."""

from emu324.errors import InputError
from h223.headers import MAX_PAYLOAD_OCTETS
from h223.sdu import AL2_SEQUENCED
from scenarios import Scenario

FRAMING_OCTETS = {0: 2, 1: 3, 2: 5}
"""A flag and a header for each MUX-PDU, by H.223 level."""
ZERO_INSERTION = 1 / 62
"""What level 0 adds to random bits."""
SDU_FILL = 0.7
"""SDUs end where a segment does, so on average they use this share of the size allowed."""
CONTROL_SHARE = 0.005
"""Room for intra requests and their acknowledgements."""
MIN_VIDEO_BITRATE = 4000
G723_FRAME_OCTETS, G723_FRAME_S = 24, 0.03
LIGHT_AMR_OCTETS = 16
"""Up to 5.9 kbit/s: with AL2, 900 octets a second against G.723.1's 867."""


def video_bitrate(
    scenario: Scenario, audio_frame_octets: int = 0, audio_frame_s: float = 1.0, max_sdu: int = 0
) -> int:
    """The scenario's own figure if it has one. Otherwise what audio and the layers below leave."""
    if scenario.video.bitrate is not None:
        return scenario.video.bitrate
    h223 = scenario.h223
    framing = FRAMING_OCTETS[h223.level] + (h223.optional_header and h223.level == 2)
    octets_per_s = scenario.bearer.bitrate / 8 * (1 - CONTROL_SHARE - ZERO_INSERTION * (h223.level == 0))
    if audio_frame_octets:
        octets_per_s -= _audio_octets_per_s(audio_frame_octets, audio_frame_s, framing)
    sdu_octets = max(
        1.0, min(SDU_FILL * (max_sdu or scenario.largest_sdu), octets_per_s / scenario.video.fps)
    )
    overhead = (h223.video_layer.overhead_octets + framing) / sdu_octets
    if sdu_octets > MAX_PAYLOAD_OCTETS:
        overhead += framing / MAX_PAYLOAD_OCTETS
    bitrate = int(8 * octets_per_s / (1 + overhead)) // 100 * 100
    if bitrate < MIN_VIDEO_BITRATE:
        raise InputError(
            f"a bearer of {scenario.bearer.bitrate} bit/s leaves under {MIN_VIDEO_BITRATE} for video; "
            "raise bearer.bitrate or set audio.codec=none"
        )
    return bitrate


def _audio_octets_per_s(frame_octets: int, frame_s: float, framing: int) -> float:
    """A frame rides in the video's MUX-PDU while video waits, so its framing is only a margin.

    AMR that fits in G.723.1's allowance gets no more: the video is then the same with either codec.
    """
    overhead = AL2_SEQUENCED.overhead_octets + framing
    allowance = (frame_octets + overhead) / frame_s
    if frame_octets <= LIGHT_AMR_OCTETS:
        return min(allowance, (G723_FRAME_OCTETS + overhead) / G723_FRAME_S)
    return allowance
