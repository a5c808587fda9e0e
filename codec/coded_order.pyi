from collections.abc import Callable, Iterable, Iterator

from codec.decoder import Decoder
from codec.encoder import Pixels

def coded_order(
    decoder: Decoder, chunks: Iterable[bytes], on_damage: Callable[[int], None] | None
) -> Iterator[tuple[bool, Pixels]]: ...
