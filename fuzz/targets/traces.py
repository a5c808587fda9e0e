"""A capture or a raw dump: its calls, their signalling and their findings. The input is the file."""

import math

from channel.blocks import Gap
from channel.errors import ChannelError
from channel.traces.reading import read_streams
from channel.traces.survey import survey
from emu324.replay.checks import check_trace
from fuzz.targets.files import as_file


def run(data: bytes) -> None:
    try:
        trace = survey(as_file(data), needs_media=False)
    except ChannelError:
        return
    ended = []
    for stream, arrival in read_streams(trace, trace.streams):
        if arrival is None:
            ended.append(stream.number)
        else:
            assert math.isfinite(arrival.time_s)
            assert not isinstance(arrival, Gap) or arrival.missing_octets >= 0
    assert sorted(ended) == [stream.number for stream in trace.streams]
    checks = check_trace(trace)
    assert all(math.isfinite(each.at_s) and each.text.isprintable() for each in checks.finish())
    assert all((rung.name + rung.detail).isprintable() for call in checks.calls for rung in call.signalling)
