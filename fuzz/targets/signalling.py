"""A capture's signalling, on through its ladder and findings. Each record is one packet's payload."""

import math
import struct
from collections import Counter
from contextlib import suppress

from channel.traces.calls import CallFinder
from channel.traces.files import Capture
from channel.traces.flows import Flow
from channel.traces.iax2 import full_frame
from channel.traces.signalling.log import SignallingLog, loose_claim
from emu324.findings.recorded import RecordedCheck
from emu324.stored.replay import TracedCall
from fuzz.records import choose, pause_s, split

KINDS = ("SIP", "SIP over TCP", "IAX2", "RTCP")
_PAIRS = ((1, 2), (2, 1), (1, 9), (9, 1), (9, 2), (2, 9))
HOPS = [Flow("RTP", bytes([192, 0, 2, a, 192, 0, 2, b]), struct.pack("!HH", 5060, 5060)) for a, b in _PAIRS]
_MEDIA = HOPS[0]._replace(ports=struct.pack("!HH", 40000, 40002))


def dialogs(data: bytes) -> tuple[SignallingLog, Capture]:
    log, capture, sent = SignallingLog(), Capture(()), Counter[Flow]()
    for packet, (body, (kind, hop, pause, slip)) in enumerate(split(data), 1):
        flow, now_s = choose(HOPS, hop), capture.end_s + pause_s(pause)
        capture.end_s = now_s
        match choose(KINDS, kind):
            case "SIP":
                log.sip.take(flow, body, now_s, packet)
            case "SIP over TCP" if body:
                sequence = (sent[flow] + int.from_bytes([slip], signed=True)) % 2**32
                log.sip.take_segment(flow, sequence, body, now_s, packet)
                sent[flow] += len(body)
            case "IAX2" if frame := full_frame(body):
                log.iax2.take(flow, frame, now_s, packet)
            case "RTCP":
                with suppress(struct.error):
                    log.take_rtcp(body, now_s)
    log.claims(_MEDIA, 1, 9)
    loose_claim(log.dialogs, _MEDIA, 1, 9)
    return log, capture


def run(data: bytes) -> None:
    log, capture = dialogs(data)
    for call in CallFinder(capture, log, (), 64_000).calls(()):
        check = RecordedCheck(call, (), 64_000)
        assert all(math.isfinite(each.at_s) and each.text.isprintable() for each in check.findings())
        assert all(
            (each.name + each.detail).isprintable()
            for each in TracedCall.of(call, *check.ending()).signalling
        )
