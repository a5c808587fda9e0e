"""The experiment under each reading of its errors that the text allows.

Each picture is decoded whole, and the macroblocks that a reading loses are then struck out. For slices
that is the same as losing their bits. A single macroblock cannot be lost from a real stream, whose
codes would fall out of step, so striking it out is also all that the paper can have done.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from random import Random
from statistics import fmean

from codec.decoder import Decoder
from codec.encoder import Pixels
from codec.h264.decoder import H264Decoder
from codec.h264.features import Feature
from emu324.metrics.luma import psnr_y
from emu324.papers.clips import Clip
from emu324.papers.jiang.stream import Stream, sent_stream
from emu324.papers.jiang.trial import CEILING, JM, PROPOSED
from receiver.concealment.jiang import EmbeddedConcealment
from receiver.concealment.jm import JmConcealment
from receiver.embedded import Lookahead
from receiver.open_picture import OpenPicture
from receiver.pictures import VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.reassembly.headers import HeaderReader

COMPARED = (JM, PROPOSED, CEILING)


@dataclass(frozen=True, slots=True)
class Reading:
    name: str
    loses_slices: bool
    """Else single macroblocks."""
    propagates: bool
    """Else each picture is decoded and concealed on the error-free pictures before it."""
    refreshes: bool = True
    """Else only the first picture is intra, which is JM's default."""


AS_TABLE_3 = Reading("slices, propagating", True, True)
READINGS = (
    AS_TABLE_3,
    Reading("slices, clean reference", True, False),
    Reading("macroblocks, propagating", False, True),
    Reading("macroblocks, clean reference", False, False),
    Reading("macroblocks, propagating, one I picture", False, True, refreshes=False),
)

Task = tuple[Reading, Clip, float, int]
"""With the share lost, and a seed."""


class _Carriers(Lookahead):
    """The next picture, without the bits in the macroblocks that it will lose."""

    def __init__(self) -> None:
        super().__init__()
        self.lost: set[int] = set()
        self.given: list[Feature] | None = None

    def features(self, decoder: Decoder) -> dict[int, Feature]:
        return super().features(decoder) if self.given is None else dict(enumerate(self.given))

    def parities(self, decoder: H264Decoder, following: Assembly) -> dict[int, list[int]]:
        return {mb: bits for mb, bits in super().parities(decoder, following).items() if mb not in self.lost}


def run_trial(task: Task) -> dict[str, float]:
    """The mean luma PSNR, by receiver."""
    reading, clip, *_ = task
    sources = [picture.source for picture in sent_stream(clip, False, reading.refreshes).pictures]
    return {name: fmean(map(psnr_y, sources, receive(task, name))) for name in COMPARED}


def receive(task: Task, name: str) -> Iterator[Pixels]:
    reading, clip, *_ = task
    stream, losses = sent_stream(clip, name != JM, reading.refreshes), _draw_losses(task)
    clean = None if reading.propagates else _error_free(clip, name != JM, reading.refreshes)
    return _decode(stream, losses, clean, name)


def _draw_losses(task: Task) -> list[set[int]]:
    """By picture; the first is spared."""
    reading, clip, loss, seed = task
    random, count = Random(seed), clip.width * clip.height // 256
    unit = clip.width // 16 if reading.loses_slices else 1
    losses: list[set[int]] = [set()]
    for _ in sent_stream(clip, False, reading.refreshes).pictures[1:]:
        starts = [start for start in range(0, count, unit) if random.random() < loss]
        losses.append({start + offset for start in starts for offset in range(unit)})
    return losses


@cache
def _error_free(clip: Clip, embedding: bool, refreshes: bool) -> list[Pixels]:
    stream = sent_stream(clip, embedding, refreshes)
    return list(_decode(stream, [set()] * len(stream.pictures), None, JM))


def _decode(
    stream: Stream, losses: list[set[int]], clean: list[Pixels] | None, name: str
) -> Iterator[Pixels]:
    decoder, carriers = H264Decoder(), _Carriers()
    picture, headers = OpenPicture(decoder), HeaderReader(decoder, VideoCounts())
    headers.configure_out_of_band(stream.config)
    embedded, jm = EmbeddedConcealment(carriers), JmConcealment()
    assemblies = [
        Assembly([Piece(b"".join(sent.slices), True, 0.0)], ends_whole=True) for sent in stream.pictures
    ]
    following = zip([*assemblies[1:], None], [*losses[1:], set()], strict=True)
    for index, (assembly, lost) in enumerate(zip(assemblies, losses, strict=True)):
        picture.load(assembly)
        chosen = headers.read(picture)
        assert chosen is not None
        decoder.begin_picture(chosen.header)
        picture.decode(salvage=True)
        decoder.macroblocks[sorted(lost)] = 0
        carriers.following, carriers.lost = next(following)
        carriers.given = stream.pictures[index].features if name == CEILING else None
        if lost and name != JM:
            embedded.process(picture)
        jm.process(picture)
        yield picture.finish()
        if clean is not None:
            decoder.current.load(clean[index])
            decoder.current.extend_edges()
