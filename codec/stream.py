"""Decodes an elementary stream with no transport around it."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from codec.coded_order import coded_order
from codec.decoder import Decoder
from codec.encoder import Pixels


def decode_stream(
    decoder: Decoder, chunks: Iterable[bytes], on_damage: Callable[[int], None] | None = None
) -> Iterator[Pixels]:
    """Yields I420 pictures in display order. Each chunk must end where a marker begins.

    What cannot be decoded is copied from the reference picture. `on_damage` is told how many macroblocks
    of a picture were not decoded whole, or 0 for a header that could not be read.
    """
    held: list[Pixels] = []
    waiting: list[tuple[Any, int, Pixels]] = []
    for number, (bidirectional, pixels) in enumerate(coded_order(decoder, chunks, on_damage)):
        if (place := decoder.display_place()) is not None:
            key, depth = place
            heapq.heappush(waiting, (key, number, pixels))
            if len(waiting) > depth:
                yield heapq.heappop(waiting)[2]
        elif decoder.reorders and not bidirectional:
            yield from held
            held = [pixels]
        else:
            yield pixels
    yield from held
    yield from (pixels for _, _, pixels in sorted(waiting))
