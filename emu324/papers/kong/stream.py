"""The experiment's MPEG-4 stream, and one picture's journey through H.223."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from random import Random

from codec.catalogue import open_encoder
from codec.encoder import CodedPicture, EncoderSettings
from codec.packetiser import packetise
from emu324.papers.clips import Clip
from h223.channels import LogicalChannel
from h223.counts import MuxCounts
from h223.demux import open_deframer
from h223.demux.router import Router
from h223.framers import open_framer
from h223.headers import FLAG
from h223.retransmission import information_pdu
from h223.sdu import AL2_SEQUENCED, SduReceived
from h223.table import Element
from receiver.pictures import VideoCounts
from receiver.pieces import Assembly
from receiver.reassembly.sequence import SequenceTracker

BIT_ERROR_RATE = 5e-4
SOURCE_FRAMES = 300
FRAME_STEP = 2
"""A call codes every second frame of the 30 frames/s source."""
FPS = Fraction(30, FRAME_STEP)
BITRATE = 48_000
SDU_OCTETS = 100

_LEVEL = 2
_VIDEO = LogicalChannel(1, "video", "mpeg4", AL2_SEQUENCED, segmentable=True)
_ENTRY = 1


@dataclass(frozen=True, slots=True)
class Stream:
    clip: Clip
    packet_octets: int
    """The size of video packet to aim for; decoding can start again only where one begins."""


@cache
def encode(stream: Stream) -> tuple[bytes, list[CodedPicture]]:
    """The configuration and the pictures."""
    clip = stream.clip
    settings = EncoderSettings(clip.width, clip.height, FPS, BITRATE, segment_octets=stream.packet_octets)
    encoder = open_encoder("mpeg4", settings)
    frames = clip.frames(SOURCE_FRAMES // FRAME_STEP, FPS)
    return encoder.config, [picture for frame in frames for picture in encoder.encode(frame)]


def bearer_octets(picture: CodedPicture) -> bytes:
    """The picture on a level 2 line, with stuffing after it for the demultiplexer to confirm its end by."""
    framer = open_framer(_LEVEL)
    sdus = packetise("mpeg4", picture.data, SDU_OCTETS)
    pdus = (information_pdu(_VIDEO.layer, number % 256, sdu) for number, sdu in enumerate(sdus))
    return FLAG + b"".join(framer.pdu(_ENTRY, pdu, True) for pdu in pdus) + framer.stuffing(10)


def receive(bearer: bytes, seed: int) -> Assembly:
    """What the receiver makes of the picture's octets after independent bit errors."""
    sdus: list[SduReceived] = []
    counts = MuxCounts()
    router = Router(counts)
    router.define(_ENTRY, (Element(_VIDEO.number),))
    router.open(_VIDEO, sdus.append)
    deframer = open_deframer(_LEVEL, router, counts)
    deframer.feed(_with_errors(bearer, seed))
    deframer.flush()
    tracker = SequenceTracker(VideoCounts())
    return Assembly([piece for sdu in sdus for piece in tracker.pieces(sdu, 0.0)], ends_whole=True)


def _with_errors(bearer: bytes, seed: int) -> bytes:
    random = Random(seed)
    damaged = bytearray(bearer)
    bit = -1
    while (bit := bit + 1 + int(random.expovariate(BIT_ERROR_RATE))) < 8 * len(bearer):
        damaged[bit >> 3] ^= 1 << (bit & 7)
    return bytes(damaged)
