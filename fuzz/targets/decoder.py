"""A decoder alone. The input is an elementary stream."""

from collections.abc import Iterable
from contextlib import suppress

from codec.catalogue import open_decoder
from codec.encoder import Pixels
from codec.errors import UnsupportedStreamError
from codec.stream import decode_stream

FEW_SAMPLES = 100_000


def run(codec: str, data: bytes) -> None:
    with suppress(UnsupportedStreamError):
        check_pictures(decode_stream(open_decoder(codec), [data]), FEW_SAMPLES)


def check_pictures(pictures: Iterable[Pixels], enough_samples: int) -> None:
    """A few octets can ask for a picture of megabytes. More of those would cost time and show nothing new."""
    for pixels in pictures:
        assert pixels.size
        enough_samples -= pixels.size
        if enough_samples < 0:
            return
