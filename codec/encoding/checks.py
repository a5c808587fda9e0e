"""What an encoder refuses, in the same words for every codec, and what it must not send."""

from codec.encoder import EncoderSettings
from codec.errors import MediaError
from codec.packetiser import longest_segment_bits


def check_quant(settings: EncoderSettings, codec: str, lowest: int, highest: int) -> None:
    if settings.quant is not None and not lowest <= settings.quant <= highest:
        raise MediaError(f"the {codec} quantiser must be {lowest} to {highest}, not {settings.quant}")


def has_long_packet(settings: EncoderSettings, data: bytes) -> bool:
    """Whether an MPEG-4 picture has a partitioned packet that its level forbids."""
    most_bits = settings.limit.partitioned_packet_bits
    return settings.data_partitioning and longest_segment_bits("mpeg4", data) > most_bits


def check_even_sides(settings: EncoderSettings, codec: str) -> None:
    if settings.width % 2 or settings.height % 2:
        raise MediaError(f"{codec} needs an even picture size, not {settings.width}x{settings.height}")
