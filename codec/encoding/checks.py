"""What an encoder refuses, in the same words for every codec."""

from codec.encoder import EncoderSettings
from codec.errors import MediaError


def check_quant(settings: EncoderSettings, codec: str, lowest: int, highest: int) -> None:
    if settings.quant is not None and not lowest <= settings.quant <= highest:
        raise MediaError(f"the {codec} quantiser must be {lowest} to {highest}, not {settings.quant}")


def check_even_sides(settings: EncoderSettings, codec: str) -> None:
    if settings.width % 2 or settings.height % 2:
        raise MediaError(f"{codec} needs an even picture size, not {settings.width}x{settings.height}")
