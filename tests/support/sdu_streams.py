"""The built-in scene as video SDUs, ways to damage them, and a receiver to give them to."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np

from codec.catalogue import open_encoder
from codec.encoder import EncoderSettings
from codec.media.source import open_source
from codec.packetiser import packetise
from emu324.metrics.luma import psnr_y
from h223.crc import syndrome, with_crc
from h223.sdu import AL2_SEQUENCED, SduReceived
from receiver.pictures import ReceiverSettings
from receiver.video import VideoReceiver

FPS = 15
OCTETS_PER_S = 6900
BLOCK_S = 0.02
STILL, PAN, CUT = 0, 66, 104
"""Where the scene's parts begin, in frames; the cut comes ten frames into the last."""


@dataclass(frozen=True)
class Sent:
    frame: int
    time_s: float
    pdu: bytes
    layer: object = AL2_SEQUENCED
    gaps: tuple = ()

    def flipped(self, *bits):
        """Bits count from the PDU's first, most significant first."""
        pdu = bytearray(self.pdu)
        for bit in bits:
            pdu[bit // 8] ^= 0x80 >> bit % 8
        return replace(self, pdu=bytes(pdu))

    @property
    def payload(self):
        return self.pdu[self.layer.header_octets : -self.layer.crc_octets]

    def arrived(self):
        sequence = self.pdu[0] >> (self.layer.number == 3) if self.layer.header_octets else None
        return SduReceived(
            2, self.layer, self.pdu, self.payload, sequence, not syndrome(self.layer, self.pdu)
        )


@cache
def frames(start=STILL, count=24):
    with open_source(None) as source:
        return list(islice(source, start, start + count))


@cache
def coded(codec, start=STILL, count=24, **settings):
    encoder = open_encoder(codec, EncoderSettings(**{"keyframe_interval": 12, **settings}))
    return [picture for frame in frames(start, count) for picture in encoder.encode(frame)]


def config(codec):
    return open_encoder(codec, EncoderSettings()).config


def framed(payloads, layer=AL2_SEQUENCED, first_sequence=0):
    """Numbers (frame, payload) pairs and queues them on the line."""
    sdus, time_s = [], 0.0
    for number, (frame, payload) in enumerate(payloads, first_sequence):
        sequence = number % layer.sequence_modulus
        header = bytes([sequence << 1 | 1 if layer.number == 3 else sequence])[: layer.header_octets]
        time_s = max(time_s, frame / FPS) + (len(payload) + 7) / OCTETS_PER_S
        sdus.append(Sent(frame, time_s, with_crc(layer, header + payload), layer))
    return sdus


def sent(codec, *, layer=AL2_SEQUENCED, first_sequence=0, **settings):
    pictures = coded(codec, **settings)
    payloads = [(p.index, payload) for p in pictures for payload in packetise(codec, p.data, 100)]
    return framed(payloads, layer, first_sequence)


def of_frame(sdus, frame):
    return [index for index, sdu in enumerate(sdus) if sdu.frame == frame]


def without(sdus, *indices):
    return [sdu for index, sdu in enumerate(sdus) if index not in indices]


def with_flips(sdus, index, *bits):
    return [*sdus[:index], sdus[index].flipped(*bits), *sdus[index + 1 :]]


def noisy(sdus, rate, seed):
    random = np.random.default_rng(seed)
    return [sdu.flipped(*np.flatnonzero(random.random(8 * len(sdu.pdu)) < rate)) for sdu in sdus]


def receive(codec, sdus, method="best", *, off=(), announced=b"", **settings):
    """Returns the pictures and the receiver."""
    receiver = VideoReceiver(codec, ReceiverSettings(method, without=frozenset(off), **settings), announced)
    pictures, now_s = [], 0.0
    for sdu in sdus:
        while now_s + BLOCK_S < sdu.time_s:
            now_s += BLOCK_S
            pictures += receiver.step((), now_s)
        pictures += receiver.receive(sdu.arrived(), sdu.time_s)
    return pictures + receiver.flush(now_s + BLOCK_S), receiver


def by_frame(pictures):
    return {round(picture.time_s * FPS): picture for picture in pictures}


def same_pictures(ours, theirs):
    return len(ours) == len(theirs) and all(
        np.array_equal(one.pixels, other.pixels) and one.time_s == other.time_s
        for one, other in zip(ours, theirs, strict=True)
    )


def mean_psnr(pictures, source):
    """Over every source frame, holding the last picture where one is missing."""
    shown, placed, scores = np.full_like(source[0], 128), by_frame(pictures), []
    for index, frame in enumerate(source):
        if index in placed and placed[index].pixels.shape == frame.shape:
            shown = placed[index].pixels
        scores.append(psnr_y(frame, shown))
    return np.mean(scores)


def mishandled(sdus, seed, ber=2e-4, loss=0.04):
    """With flipped bits, runs of losses, and the odd repeat."""
    random, kept, losing = np.random.default_rng(seed), [], False
    for sdu in noisy(sdus, ber, seed):
        losing = random.random() < (0.6 if losing else loss)
        kept += [] if losing else [sdu] * (1 + (random.random() < 0.01))
    return kept


def outcome(pictures, receiver):
    """All that the receiver has said, in a form that can be compared."""
    return receiver.counts, [
        (
            *(each.time_s, each.ready_s, each.due_s, each.invented, each.repairs),
            *(each.pixels.tobytes(), each.verdicts is not None and each.verdicts.tobytes()),
        )
        for each in pictures
    ]
