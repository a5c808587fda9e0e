"""A few frames that move and then change, with reports, for each set-up of the encoders."""

from collections.abc import Iterator
from itertools import product
from random import Random

from fuzz.records import Record, join
from fuzz.targets.encoder import RATES, SET_UPS


def encoder_seeds() -> Iterator[bytes]:
    random = Random(0)
    for set_up, rate in product(range(len(SET_UPS)), range(len(RATES))):
        bodies = [random.randbytes(random.randrange(20, 60))] * 4 + [random.randbytes(35)] * 2
        frames = (
            Record(body, (random.randrange(8), random.randrange(30), random.randrange(30), 128 + 6 * index))
            for index, body in enumerate(bodies)
        )
        yield join(Record(b"", (set_up, 12 + rate, random.randrange(256), random.randrange(256))), *frames)
