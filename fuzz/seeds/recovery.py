"""Short calls on each codec, with some SDUs harmed and some messages forged."""

from collections.abc import Iterator
from random import Random

from fuzz.records import Record, join
from fuzz.targets.recovery import CODECS

FRAMES = 12


def recovery_seeds() -> Iterator[bytes]:
    random = Random(0)
    for codec_knob in range(len(CODECS)):
        for method_knob, playout_ms in ((0, 100), (0, 250), (random.randrange(1, 8), 60)):
            frames = [
                Record(random.randbytes(5), random.randbytes(4 * (index % 3 == 2))) for index in range(FRAMES)
            ]
            yield join(Record(knobs=(codec_knob, method_knob, playout_ms, random.randrange(4))), *frames)
