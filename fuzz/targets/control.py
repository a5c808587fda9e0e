"""SRP and H.245, as an endpoint and a monitor hear them from a peer whose framing and CRCs are right.

The first record holds the endpoint's settings. Each other's knobs are the form in which the peer sends
its body, the pause before it, a table entry or a step in sequence numbers, and what our user does next.
"""

from collections.abc import Callable
from typing import get_args

from fuzz.records import Record, choose, pause_s, split
from h223.channels import VIDEO_CODECS
from h223.control.srp import COMMAND, LAST_SEGMENT, MORE_SEGMENTS, NSRP_RESPONSE, WNSRP_COMMAND
from h223.crc import with_crc
from h223.endpoint import Endpoint
from h223.framers import open_framer
from h223.headers import MAX_PAYLOAD_OCTETS
from h223.monitor import Monitor
from h223.sdu import AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED
from h223.settings import EndpointSettings, SrpFlavour

LEVEL = 2
BLOCK_OCTETS = 320
LAYERS = (AL2_SEQUENCED, AL2, AL3, AL3_SEQUENCED)
COMMAND_FORMS = {
    "message": (COMMAND, LAST_SEGMENT),
    "segment": (COMMAND, MORE_SEGMENTS),
    "windowed": (WNSRP_COMMAND, LAST_SEGMENT),
}
FORMS = (*COMMAND_FORMS, "frame", "al2 media", "al3 media")
ACTIONS: tuple[Callable[[Endpoint, float], object], ...] = (
    lambda endpoint, _: endpoint.counts,
    lambda endpoint, _: (endpoint.send_audio(bytes(24)), endpoint.send_video(bytes(90))),
    lambda endpoint, now_s: endpoint.indicate_skew(-80, now_s),
    Endpoint.request_fast_update,
    Endpoint.measure_round_trip,
    Endpoint.hang_up,
)


class Peer:
    def __init__(self) -> None:
        self._framer = open_framer(LEVEL)
        self._sequence = 0

    def stuffing(self) -> bytes:
        return self._framer.stuffing(BLOCK_OCTETS)

    def send(self, record: Record) -> bytes:
        form, number = choose(FORMS, record.knobs[0]), record.knobs[2]
        if form.endswith("media"):
            return self._pdus(number % 16, with_crc(AL2 if form == "al2 media" else AL3, record.body))
        if form == "frame":
            return self._pdus(0, with_crc(AL3, record.body))
        frame_type, mark = COMMAND_FORMS[form]
        sequence = (self._sequence + number) % 256
        self._sequence = sequence + 1
        return self._pdus(0, with_crc(AL3, bytes([frame_type, sequence, mark]) + record.body))

    def acknowledge(self, sequence: int) -> bytes:
        return self._pdus(0, with_crc(AL3, bytes([NSRP_RESPONSE, sequence % 256])))

    def _pdus(self, entry: int, sdu: bytes) -> bytes:
        step = MAX_PAYLOAD_OCTETS
        return b"".join(
            self._framer.pdu(entry, sdu[start : start + step], start + step >= len(sdu))
            for start in range(0, len(sdu), step)
        )


def run(data: bytes) -> None:
    (_, (flavour_knob, layer_knob, codec_knob, _)), *records = split(data)
    settings = EndpointSettings(
        srp=choose(get_args(SrpFlavour), flavour_knob),
        video_layer=choose(LAYERS, layer_knob),
        send_video=(choose(VIDEO_CODECS, codec_knob),),
    )
    endpoint, monitor, peer = Endpoint(settings), Monitor(LEVEL), Peer()
    now_s, line = 0.0, peer.stuffing()
    for number, record in enumerate(records):
        now_s += pause_s(record.knobs[1])
        line += peer.send(record)
        endpoint.receive(line, now_s)
        monitor.receive(line, now_s)
        if record.knobs[3]:
            choose(ACTIONS, record.knobs[3])(endpoint, now_s)
        assert len(endpoint.transmit(BLOCK_OCTETS, now_s)) == BLOCK_OCTETS
        line = peer.acknowledge(number)
    endpoint.flush(now_s)
    monitor.flush(now_s)
    assert monitor.mux_table.keys() == monitor.entries.keys()
