"""What uncompiled code sees of stream.py."""

from collections.abc import Callable, Iterable, Iterator

from codec.decoder import Decoder
from codec.encoder import Pixels

def decode_stream(
    decoder: Decoder, chunks: Iterable[bytes], on_damage: Callable[[int], None] | None = None
) -> Iterator[Pixels]: ...
