"""The loop that heals a call: an encoder under any feedback, AL3 on any line, and late mending.

The first record holds the set-up. Each other is one frame: its knobs are a message from the peer, and each
octet of its body is the fate of one SDU, be it a first copy or a retransmission.
"""

from collections import deque
from itertools import chain, repeat

import numpy as np

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.packetiser import packetise
from emu324.call.errorfree import ErrorFreeDecoder
from emu324.call.steering import SteeredEncoder, Steering
from fuzz.records import Record, choose, split
from h223.control.feedback import BadMacroblocks, Feedback, GobsWanted, MacroblocksWanted, PictureWanted
from h223.counts import RetransmissionCounts
from h223.retransmission import MAX_HELD, WINDOW, Resequencer, SendBuffer, information_pdu
from h223.sdu import AL3_SEQUENCED, SduReceived
from receiver.methods import METHOD_NAMES
from receiver.pictures import ReceiverSettings
from receiver.playout.late_mending import LateMending
from receiver.video import VideoReceiver

CODECS = ("h263", "mpeg4", "h264", "pbdbs")
LAYER = AL3_SEQUENCED
WIDTH, HEIGHT, FPS, MAX_SDU = 128, 96, 15, 40
MAX_FRAMES = 24
UNHARMED, LOST, CUT = 160, 180, 200
"""A fate below the first leaves the SDU alone; one above the last flips some of its bits."""

_TEXTURE = np.random.default_rng(0).integers(60, 200, (HEIGHT * 3 // 16, WIDTH // 8), np.uint8)
_SCENE = _TEXTURE.repeat(8, 0).repeat(8, 1)


def run(data: bytes) -> None:
    (_, (codec_knob, method_knob, playout_knob, delay_knob)), *records = split(data)
    codec, delay = choose(CODECS, codec_knob), 1 + delay_knob % 8
    settings = EncoderSettings(WIDTH, HEIGHT, buffer_s=0.2, segment_octets=MAX_SDU, tracking=True)
    encoder = open_encoder(codec, settings)
    steered, clean = SteeredEncoder(encoder, settings), ErrorFreeDecoder(codec, encoder.config)
    receiver = VideoReceiver(
        codec, ReceiverSettings(choose(METHOD_NAMES, method_knob), playout_knob), encoder.config
    )
    mending, counts = LateMending(receiver), RetransmissionCounts()
    delivered: list[SduReceived] = []
    asked: deque[list[bytes]] = deque([] for _ in range(delay))
    resequencer = Resequencer(LAYER, 0.5, counts, delivered.append, lambda pdu: asked[-1].append(pdu))
    resequencer.expect_round_trip(delay / FPS)
    buffer, sequence, now_s = SendBuffer(LAYER, counts), 0, 0.0
    for index, record in enumerate(records[:MAX_FRAMES]):
        now_s = index / FPS
        honest = [
            BadMacroblocks(each.reference, run)
            for each in receiver.feedback.damage.take()
            for run in each.runs
        ]
        coded = steered.encode(np.roll(_SCENE, index, 1), Steering([*honest, *_forged(record)]))
        steered.note_sent(clean.decode(coded, now_s, last=False))
        wanted = [request[0] >> 1 for request in asked.popleft()]
        pdus = [pdu for pdu, _ in buffer.answers(wanted, MAX_SDU * (256 - delay_knob))] if wanted else []
        asked.append([])
        for payload in (sdu for picture in coded for sdu in packetise(codec, picture.data, MAX_SDU)):
            pdus.append(information_pdu(LAYER, sequence, payload))
            buffer.keep(sequence, pdus[-1])
            sequence = (sequence + 1) % LAYER.sequence_modulus
        for pdu, fate in zip(pdus, chain(record.body, repeat(0)), strict=False):
            if not UNHARMED <= fate < LOST:
                resequencer.receive(_arrived(pdu, fate), now_s)
        resequencer.advance(now_s)
        held = resequencer.take_held()
        assert held is None or len(held) <= (MAX_HELD + 1) * (WINDOW + 1)
        assert all(picture.pixels.size for picture in mending.step(delivered, now_s, held))
        delivered.clear()
    mending.flush(now_s)


def _forged(record: Record) -> list[Feedback]:
    kind, reference, first, count = record.knobs
    run = range(first, first + count * count)
    options: list[list[Feedback]] = [
        [],
        [BadMacroblocks(reference, run)],
        [BadMacroblocks(reference + step, run, 256) for step in range(count % 64)],
        [MacroblocksWanted(run, reference or None)],
        [GobsWanted(range(first % 18, first % 18 + 1 + count % 18))],
        [PictureWanted()],
    ]
    return choose(options, kind)


def _arrived(pdu: bytes, fate: int) -> SduReceived:
    if fate < UNHARMED:
        return SduReceived(2, LAYER, pdu, pdu[1:-2], pdu[0] >> 1, crc_ok=True)
    if fate < CUT:
        pdu = pdu[: 1 + fate % len(pdu)]
        return SduReceived(2, LAYER, pdu, pdu[1:], pdu[0] >> 1, crc_ok=False, gaps=(len(pdu),))
    octets = bytearray(pdu)
    for bit in range(fate * 7 % (8 * len(pdu)), 8 * len(pdu), 3 * (fate - CUT) + 5):
        octets[bit // 8] ^= 1 << bit % 8
    return SduReceived(2, LAYER, bytes(octets), bytes(octets[1:-2]), octets[0] >> 1, crc_ok=False)
