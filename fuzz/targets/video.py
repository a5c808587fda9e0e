"""A decoder inside the receiver. The first record holds the set-up, and each other an SDU."""

from collections.abc import Iterator
from enum import IntFlag

from fuzz.records import Record, choose, pause_s, split
from fuzz.targets.decoder import check_pictures
from h223.crc import syndrome, with_crc
from h223.sdu import AL1, AL2, AL2_SEQUENCED, AL3, AL3_SEQUENCED, Layer, SduReceived
from receiver.methods import BEST_STAGES, METHOD_NAMES
from receiver.pictures import PictureDecoded, ReceiverSettings
from receiver.video import VideoReceiver

ROUTES = (*METHOD_NAMES, "best", "best")
"""The largest method gets more than one share of the inputs."""
LAYERS = (AL2_SEQUENCED, AL2, AL3, AL3_SEQUENCED, AL1, Layer(3, header_octets=2))
ENOUGH_SAMPLES = 2_000_000


class Fate(IntFlag):
    """An SDU's first knob. The second is the pause before it, and the last two say where or which."""

    FLIPPED = 1
    """One bit is wrong, so a repair exists."""
    BAD_CRC = 2
    HEADLESS = 4
    CUT = 8
    AFTER_LOSS = 16
    SEAM = 32
    DOUBTFUL_END = 64
    METHOD_SWITCHED = 128


def run(codec: str, data: bytes) -> None:
    (config, (route_knob, layer_knob, stage_knob, _)), *records = split(data)
    without = frozenset(stage for bit, stage in enumerate(BEST_STAGES) if stage_knob >> bit & 1)
    receiver = VideoReceiver(codec, ReceiverSettings(choose(ROUTES, route_knob), without=without), config)
    pictures = _receive(receiver, choose(LAYERS, layer_knob), records)
    check_pictures((picture.pixels for picture in pictures), ENOUGH_SAMPLES)


def _receive(receiver: VideoReceiver, layer: Layer, records: list[Record]) -> Iterator[PictureDecoded]:
    now_s, number = 0.0, 0
    for record in records:
        fate, pause, _, which = record.knobs
        for _ in range(2):
            now_s += pause_s(pause) / 2
            yield from receiver.step((), now_s)
        if fate & Fate.METHOD_SWITCHED:
            receiver.switch_method(choose(METHOD_NAMES, which))
        if fate & Fate.AFTER_LOSS:
            number += which
        yield from receiver.receive(_sdu(layer, number, record), now_s)
        receiver.feedback.requests.take(now_s)
        number += 1
    yield from receiver.flush(now_s)


def _sdu(layer: Layer, number: int, record: Record) -> SduReceived:
    """Keeps to what the demultiplexer can hand on: marks of damage never come with a good CRC."""
    fate, place = record.knobs[0], int.from_bytes(record.knobs[2:])
    numbering = (number % layer.sequence_modulus) << layer.retransmits | layer.retransmits
    pdu = bytearray(with_crc(layer, numbering.to_bytes(layer.header_octets) + record.body) or b"\0")
    if fate & Fate.FLIPPED:
        pdu[place // 8 % len(pdu)] ^= 1 << place % 8
    if fate & Fate.BAD_CRC:
        pdu[-1] ^= record.knobs[2] | 1
    start = 0 if fate & Fate.HEADLESS else layer.header_octets
    stop = len(pdu) if fate & Fate.CUT else max(0, len(pdu) - layer.crc_octets)
    gaps = (0,) * bool(fate & Fate.HEADLESS) + (len(pdu),) * bool(fate & Fate.CUT)
    sequence = int.from_bytes(pdu[:start]) >> layer.retransmits if start else None
    crc_ok = not gaps and not syndrome(layer, bytes(pdu))
    sdu = SduReceived(2, layer, bytes(pdu), bytes(pdu[start:stop]), sequence, crc_ok, gaps)
    if not crc_ok:
        sdu.seams = (place % len(pdu),) if fate & Fate.SEAM and place % len(pdu) else ()
        sdu.doubtful_end = bool(fate & Fate.DOUBTFUL_END)
    return sdu
