"""What the speed benchmarks share: their inputs, and timing our decoders in turns with PyAV's."""

import os
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import av

from codec.catalogue import open_decoder
from codec.media.foreign import FFMPEG_NAMES
from codec.media.packets import padded_packet
from codec.stream import decode_stream
from emu324 import MediaCache, Scenario, load_scenario
from emu324.call.sender import Sender

DATA = Path(os.environ.get("EMU324_TEST_DATA", Path(__file__).parents[2] / "shared"))
PASSES = 9
LEAST_SPEED_RATIO = 0.5
"""The bar for H.264 and AVS: our speed over PyAV's."""


def soak_scenario(codec: str = "h263") -> Scenario:
    clip = DATA / "clips" / "foreman_qcif.mkv"
    source = clip if clip.exists() else None
    # A soak mends no sound unless it scores it.
    keys = {"video.codec": codec, "video.source": source, "call.feedback": False, "audio.mending": False}
    return load_scenario("clean").with_keys(keys)


def best_seconds(
    *works: Callable[[], object], clock: Callable[[], float] = time.process_time, passes: int = PASSES
) -> list[float]:
    best = [float("inf")] * len(works)
    for _ in range(passes):
        for index, work in enumerate(works):
            started_s = clock()
            work()
            best[index] = min(best[index], clock() - started_s)
    return best


def sent_pictures(scenario: Scenario, cache: MediaCache) -> list[bytes]:
    return [b"".join(unit.sdus) for unit in Sender(scenario, cache).video.units if unit.sdus]


def pyav_decode(codec: str, packets: list[av.Packet], *, to_arrays: bool) -> None:
    context = av.CodecContext.create(FFMPEG_NAMES[codec], "r")
    context.thread_count = 1
    for packet in packets:
        for frame in context.decode(packet):
            if to_arrays:
                frame.to_ndarray()


def our_decode(codec: str, pictures: list[bytes]) -> None:
    deque(decode_stream(open_decoder(codec), pictures), maxlen=0)


def decoding_seconds(codec: str, pictures: list[bytes]) -> tuple[float, float]:
    """Ours and PyAV's, both to arrays."""
    ours_s, theirs_s = best_seconds(
        partial(our_decode, codec, pictures),
        partial(pyav_decode, codec, list(map(padded_packet, pictures)), to_arrays=True),
    )
    return ours_s, theirs_s
