"""A capture file, as far as the payloads of its packets."""

import math
from contextlib import suppress

from channel.errors import ChannelError
from channel.traces.carriages import ChunkReader
from channel.traces.files import open_files
from fuzz.targets.files import as_file


def run(data: bytes) -> None:
    with suppress(ChannelError):
        for chunk in ChunkReader(open_files([as_file(data)])[0]):
            assert math.isfinite(chunk.time_s) and chunk.missing >= 0
