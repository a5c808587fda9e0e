"""The demultiplexer. The first record says who listens and at which level; the others are the bearer."""

from fuzz.records import Record, choose, pause_s, split
from h223.endpoint import Endpoint
from h223.monitor import Monitor
from h223.settings import EndpointSettings
from tests.support.wire_demux import Demultiplexer

LISTENERS = ("monitor", "detecting monitor", "endpoint")
GAP_BEFORE = 1
"""In a block's first knob. The second is the pause before it."""
BLOCK_OCTETS = 160


def run(data: bytes) -> None:
    (_, (listener_knob, level_knob, *_)), *blocks = split(data)
    listener, level = choose(LISTENERS, listener_knob), choose(range(3), level_knob)
    if listener == "endpoint":
        _listen(Endpoint(EndpointSettings(level=level)), blocks)
    else:
        _listen(Monitor(level if listener == "monitor" else None), blocks)


def deframer(data: bytes) -> None:
    """With a fixed table. Where the bearer is cut into blocks must change nothing."""
    (_, (_, level_knob, *_)), *blocks = split(data)
    level = choose(range(3), level_knob)
    by_block, by_run, unbroken = Demultiplexer(level), Demultiplexer(level), b""
    for block in blocks:
        if block.knobs[0] & GAP_BEFORE:
            by_block.feed(None)
            by_run.feed(unbroken, None)
            unbroken = b""
        by_block.feed(block.body)
        unbroken += block.body
    by_run.feed(unbroken)
    for each in (by_block, by_run):
        each.deframer.flush()
        each.router.flush()
    assert by_block.sdus == by_run.sdus


def _listen(listener: Endpoint | Monitor, blocks: list[Record]) -> None:
    now_s = 0.0
    for block in blocks:
        now_s += pause_s(block.knobs[1])
        if block.knobs[0] & GAP_BEFORE:
            listener.receive_gap(BLOCK_OCTETS, now_s)
        listener.receive(block.body, now_s)
        if isinstance(listener, Endpoint):
            assert len(listener.transmit(BLOCK_OCTETS, now_s)) == BLOCK_OCTETS
    listener.flush(now_s)
