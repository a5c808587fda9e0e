"""One trial: the same damaged pictures through each receiver."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

import numpy as np

from codec.avs.decoder import AvsDecoder
from emu324.metrics.luma import psnr_y
from emu324.papers.clips import Clip
from emu324.papers.yang.damage import SLICES, Hit, hit_units
from emu324.papers.yang.stream import FPS, FRAMES, SentPicture, sent_pictures
from receiver.concealment.plain import MeanConcealment
from receiver.concealment.yang import AdaptiveConcealment
from receiver.methods import build_method
from receiver.pictures import PictureDecoded, ReceiverSettings, Verdict, VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.pipeline import Pipeline
from receiver.stage import Method

CLEAN = "no errors"
UNCONCEALED = "no concealment"
MEAN_VECTOR = "syntax, mean vector"
SYNTAX_ONLY = "syntax, adaptive"
TWO_STEP = "two-step, adaptive"
RECEIVERS: dict[str, Callable[[], Method]] = {
    UNCONCEALED: lambda: build_method(ReceiverSettings("none")),
    MEAN_VECTOR: lambda: Method([MeanConcealment()]),
    SYNTAX_ONLY: lambda: Method([AdaptiveConcealment()]),
    TWO_STEP: lambda: build_method(ReceiverSettings("yang")),
}

Damage = list[list[Hit | None]]
"""By picture in coding order, then by slice."""


@dataclass(frozen=True, slots=True)
class Score:
    psnr_db: list[float]
    """By frame."""
    offsets: list[int | None]
    """For each slice hit, how many macroblocks after the error the receiver put it; None if it saw none."""
    cpu_s: float


def draw_damage(clip: Clip, seed: int | None, unit: str = SLICES) -> Damage:
    """Without a seed there is none."""
    random = Random(seed)
    return [
        [None if seed is None else hit_units(each, unit, random) for each in picture.slices]
        for picture in sent_pictures(clip)[:FRAMES]
    ]


def receive(clip: Clip, damage: Damage, method: Method) -> dict[int, PictureDecoded]:
    """The pictures by frame number. Each slice travels as a packet with a checksum; headers arrive whole."""
    pipeline = Pipeline(AvsDecoder(), VideoCounts(), config=b"", playout_s=1.0)
    pictures = {}
    for number, (sent, hits) in enumerate(zip(sent_pictures(clip), damage, strict=False)):
        now_s = float(number / FPS)
        pieces = [Piece(sent.headers, True, now_s)]
        pieces += [
            Piece((hit or each).data, hit is None, now_s) for each, hit in zip(sent.slices, hits, strict=True)
        ]
        pictures[sent.index] = pipeline.decode(Assembly(pieces, ends_whole=True), method, now_s)[-1]
    return pictures


def run_trial(task: tuple[Clip, int]) -> dict[str, Score]:
    clip, seed = task
    damage = draw_damage(clip, seed)
    scores = {receiver: score(clip, damage, build()) for receiver, build in RECEIVERS.items()}
    return {CLEAN: score(clip, draw_damage(clip, None), RECEIVERS[TWO_STEP]())} | scores


def score(clip: Clip, damage: Damage, method: Method) -> Score:
    started_s = time.thread_time()
    pictures = receive(clip, damage, method)
    cpu_s = time.thread_time() - started_s
    psnr_db = [0.0] * FRAMES
    offsets = []
    for sent, hits in zip(sent_pictures(clip), damage, strict=False):
        psnr_db[sent.index] = psnr_y(sent.source, pictures[sent.index].pixels)
        offsets += _offsets(sent, hits, pictures[sent.index])
    return Score(psnr_db, offsets, cpu_s)


def _offsets(sent: SentPicture, hits: list[Hit | None], picture: PictureDecoded) -> list[int | None]:
    rejected = np.flatnonzero([] if picture.verdicts is None else picture.verdicts >= Verdict.FOUND_BAD)
    offsets: list[int | None] = []
    for each, hit in zip(sent.slices, hits, strict=True):
        if hit is not None:
            found = rejected[(rejected >= each.first_mb) & (rejected < each.first_mb + len(each.end_bits))]
            offsets.append(int(found[0]) - each.macroblock_at(hit.first_bit) if len(found) else None)
    return offsets
