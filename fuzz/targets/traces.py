"""Both passes over a capture or a raw dump, and its findings. The input is the file."""

import math

from channel.blocks import Gap
from channel.errors import ChannelError
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from emu324.replay.checks import Checks
from fuzz.targets.files import as_file


def run(data: bytes) -> None:
    try:
        trace = survey(as_file(data))
    except ChannelError:
        return
    ended, checks = [], Checks(trace.streams, trace.bitrate)
    for stream, arrival in read_streams(trace, trace.streams):
        if arrival is None:
            ended.append(stream.number)
            checks.side(stream).flush(0.0)
            checks.end(stream)
        else:
            assert math.isfinite(arrival.time_s)
            assert not isinstance(arrival, Gap) or arrival.missing_octets >= 0
            checks.side(stream).receive(arrival, arrival.time_s)
    assert all(math.isfinite(finding.at_s) for finding in checks.finish())
    assert sorted(ended) == [stream.number for stream in trace.streams]
