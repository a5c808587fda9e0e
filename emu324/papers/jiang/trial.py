"""One trial: the same slices lost on the way to each receiver."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from statistics import fmean
from typing import NamedTuple

from codec.decoder import Decoder
from codec.encoder import Pixels
from codec.h264.decoder import H264Decoder
from codec.h264.features import Feature
from emu324.metrics.luma import psnr_y
from emu324.papers.clips import Clip
from emu324.papers.jiang.stream import FPS, Stream, sent_stream
from receiver.concealment.jiang import EmbeddedConcealment
from receiver.concealment.jm import JmConcealment
from receiver.embedded import Lookahead
from receiver.methods import build_method
from receiver.open_picture import OpenPicture
from receiver.pictures import ReceiverSettings, VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.pipeline import Pipeline
from receiver.stage import Method


class Receiver(NamedTuple):
    method: str
    embedding: bool


JM = "JM"
PROPOSED = "proposed"
JM_EMBEDDED = "JM on the embedded stream"
CEILING = "every feature, free"
BEST = "best"
BEST_EMBEDDED = "best on the embedded stream"
RECEIVERS = {
    JM: Receiver("jm", False),
    PROPOSED: Receiver("jiang", True),
    JM_EMBEDDED: Receiver("jm", True),
    BEST: Receiver("best", False),
    BEST_EMBEDDED: Receiver("best", True),
}

Task = tuple[Clip, float, int]
"""A clip, the share of slices lost, and a seed."""


class _SideChannel(Lookahead):
    """No real receiver has this: it shows what the features would be worth if all were carried."""

    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self._pictures = iter(stream.pictures)
        self._open = next(self._pictures)

    def features(self, decoder: Decoder) -> dict[int, Feature]:
        return dict(enumerate(self._open.features))

    def learn(self, picture: OpenPicture) -> None:
        self._open = next(self._pictures, self._open)


class _Recovery:
    """Counts the carried features that come out as they went in."""

    def __init__(self, stream: Stream) -> None:
        self.lookahead = Lookahead()
        self.exact = 0
        self._expected = (picture.carried for picture in stream.pictures[1:])

    def learn(self, picture: OpenPicture) -> None:
        found = self.lookahead.features(picture.decoder)
        self.exact += len(found.items() & next(self._expected, {}).items())


def _arrivals(stream: Stream, loss: float, seed: int) -> list[Assembly]:
    """The first picture and the parameter sets are spared."""
    random = Random(seed)
    assemblies = []
    for index, picture in enumerate(stream.pictures):
        assembly, lost = Assembly(), False
        for data in picture.slices:
            after_gap, lost = lost, index > 0 and random.random() < loss
            if not lost:
                assembly.pieces.append(Piece(data, True, float(index / FPS), after_gap))
        assembly.ends_whole = not lost
        assemblies.append(assembly)
    return assemblies


def _decode(stream: Stream, method: Method, loss: float, seed: int) -> Iterator[Pixels]:
    """One picture per source frame: where nothing arrived, the last one stays."""
    pipeline = Pipeline(H264Decoder(), VideoCounts(), stream.config, playout_s=1.0)
    assemblies = _arrivals(stream, loss, seed)
    for assembly, following in zip(assemblies, [*assemblies[1:], None], strict=True):
        if method.lookahead is not None:
            method.lookahead.following = following
        if assembly.pieces:
            shown = pipeline.decode(assembly, method, assembly.pieces[0].arrival_s)[-1].pixels
        yield shown


def receive(task: Task, name: str) -> list[Pixels]:
    clip, loss, seed = task
    if name == CEILING:
        stream = sent_stream(clip, True)
        side_channel = _SideChannel(stream)
        method = Method([EmbeddedConcealment(side_channel), JmConcealment()], learners=[side_channel])
    else:
        stream = sent_stream(clip, RECEIVERS[name].embedding)
        method = build_method(ReceiverSettings(RECEIVERS[name].method))
    return list(_decode(stream, method, loss, seed))


def run_trial(task: Task) -> dict[str, list[float]]:
    """Each frame's luma PSNR, by receiver."""
    sources = [picture.source for picture in sent_stream(task[0], False).pictures]
    return {name: list(map(psnr_y, sources, receive(task, name))) for name in (*RECEIVERS, CEILING)}


@dataclass(frozen=True, slots=True)
class Embedding:
    plain_kbit_per_s: float
    embedded_kbit_per_s: float
    share_carried: float
    share_recovered: float
    """Of those carried, on a clean channel."""

    @property
    def rate_cost(self) -> float:
        return self.embedded_kbit_per_s / self.plain_kbit_per_s - 1


def measure_embedding(clip: Clip) -> Embedding:
    stream = sent_stream(clip, True)
    recovery = _Recovery(stream)
    for _ in _decode(stream, Method([], learners=[recovery], lookahead=recovery.lookahead), 0, 0):
        pass
    carried = [len(picture.carried) for picture in stream.pictures[1:]]
    return Embedding(
        sent_stream(clip, False).kbit_per_s,
        stream.kbit_per_s,
        fmean(carried) / len(stream.pictures[0].features),
        recovery.exact / max(sum(carried), 1),
    )
