"""Watches `best` decide, and notes beside each decision what it would have cost a viewer.

The receiver is watched from outside; only this tool sees the truth.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.learning import Array
from benchmarks.material import FPS, GroundTruth, Recording
from codec.encoder import Pixels
from codec.pixels import planes
from receiver import methods
from receiver.concealment.matching import MatchingConcealment
from receiver.detection.locator import DamageLocator
from receiver.pictures import PictureDecoded, ReceiverSettings
from receiver.pipeline import Pipeline
from receiver.repair.solver import SduSolver, Task
from receiver.video import VideoReceiver

FALSE_COLOUR_COST = 1200.0
"""As a mean square error of the macroblock's luma: a false colour is as bad as being 35 levels out."""
FALSE_FROM, FALSE_AT = 5, 13
"""Levels outside the source's colours, between which that cost sets in."""
CHROMA_SHARE = 0.25
"""What an error in one chroma plane counts for, against the same in luma."""
GROSS = 1500.0
"""Beyond this mean square a block is plainly wrong, and its cost grows more slowly."""
INTRA_LASTS = 2.0
"""A mistake in an intra picture is seen for twice as long."""
KEPT_VECTORS = 12
HOLES_KEPT = 0.3
CLEARED_KEPT = 0.25
"""The shares of holes, and of macroblocks that screening is sure of, that are noted. Others count in full."""


class Examples:
    def __init__(self) -> None:
        self.rankings: dict[str, list[tuple[Array, int]]] = defaultdict(list)
        self.reviews: dict[str, list[Array]] = defaultdict(list)
        self.holes: dict[str, list[Array]] = defaultdict(list)
        self._random = np.random.default_rng(0)
        self._truth = GroundTruth([], [], set())
        self._reviews: list[tuple[Any, ...]] = []
        self._holes: list[tuple[Any, ...]] = []
        self._last: PictureDecoded | None = None
        self._reviewing = False

    def watch(self, recording: Recording) -> None:
        self._truth, self._last = recording.truth, None
        with ExitStack() as stack:
            for owner, name, watcher in (
                (SduSolver, "examine", self._examine),
                (DamageLocator, "_screen", self._screen),
                (DamageLocator, "_review", self._review),
                (Pipeline, "_reconstruct", self._reconstruct),
            ):
                original = getattr(owner, name)
                stack.enter_context(patch.object(owner, name, _as_method(partial(watcher, original))))
            # The networks must know sound data that a gap cut short, which a noisy line does not excuse.
            stack.enter_context(patch.object(DamageLocator, "is_excused", lambda *_: False))
            stack.enter_context(patch.object(methods, "MatchingConcealment", self._concealment))
            receiver, now_s = (
                VideoReceiver(recording.channel.codec, ReceiverSettings(), recording.channel.config),
                0.0,
            )
            for now_s, sdu in recording.sdus:
                receiver.receive(sdu, now_s)
            receiver.flush(now_s)

    def _concealment(self) -> MatchingConcealment:
        concealment = MatchingConcealment()
        concealment.watcher = self._note_hole
        return concealment

    def _note_hole(self, *hole: Any) -> None:
        if not self._reviewing and self._random.random() < HOLES_KEPT:
            self._holes.append(hole)

    def _examine(self, original: Any, solver: SduSolver, candidates: Any, task: Task) -> Any:
        examined, received = original(solver, candidates, task), task.picture.spans[task.index].piece.data
        sent = self._truth.payloads
        right = [n for n, c in enumerate(examined) if not c.syndrome and c.applied_to(received) in sent]
        if right and len(examined) > 1:
            self.rankings[task.kind].append(
                (np.array([[c.prior, c.surprise, *c.measures] for c in examined]), right[0])
            )
        return examined

    def _screen(self, original: Any, locator: DamageLocator, *arguments: Any) -> None:
        with patch.object(locator, "needs_review", lambda chance: True):
            original(locator, *arguments)

    def _review(self, original: Any, locator: DamageLocator, picture: Any, doubts: dict[int, Any]) -> None:
        """Reviews what screening has settled too, but only to see."""
        self._reviewing = True
        locator.comparison.prepare()
        locator.comparison.watcher = lambda *seen: self._reviews.append((1 / CLEARED_KEPT, *seen))
        for mb, (segment, chance) in list(doubts.items()):
            if not locator.needs_review(chance):
                if self._random.random() < CLEARED_KEPT:
                    locator.comparison.review(mb, locator.keeps_motion(picture, segment, mb))
                if chance < 0.5:
                    del doubts[mb]
        locator.comparison.watcher = lambda *seen: self._reviews.append((1.0, *seen))
        original(locator, picture, doubts)
        self._reviewing = False

    def _reconstruct(self, original: Any, *arguments: Any) -> PictureDecoded:
        # Holes seen since the last picture was finished are its own, as it was revised.
        self._settle(self._last)
        self._last = picture = original(*arguments)
        self._settle(picture)
        return picture

    def _settle(self, picture: PictureDecoded | None) -> None:
        reviews, holes, self._reviews, self._holes = self._reviews, self._holes, [], []
        frame = -1 if picture is None or not (reviews or holes) else round(picture.time_s * FPS)
        if picture is None or not 0 <= frame < len(self._truth.source):
            return
        source, clean = self._truth.source[frame], self._truth.error_free[frame]
        if picture.pixels.shape != source.shape:
            return
        # As in decibels, an error counts for less in a picture that is poor already.
        error = np.mean(np.square(picture.pixels[:144:4].astype(np.float32) - source[:144:4]))
        weight = (INTRA_LASTS if picture.intra else 1) * (50 / (25 + error)) ** 0.5
        if reviews:
            for name, values in _price_reviews(reviews, source, clean, weight).items():
                self.reviews[name].append(values)
        if holes:
            for name, values in _price_holes(holes, clean, weight).items():
                self.holes[name].append(values)


def _as_method(function: Any) -> Any:
    return lambda *arguments: function(*arguments)


def _stacked(buffers: Sequence[bytes], dtype: Any, *shape: int) -> Any:
    return np.frombuffer(b"".join(buffers), dtype).reshape(len(buffers), *shape)


def _blocks(pixels: Pixels) -> Any:
    """Shaped (macroblocks, 6, 64)."""
    luma = pixels[:144].reshape(9, 2, 8, 11, 2, 8).transpose(0, 3, 1, 4, 2, 5).reshape(99, 4, 64)
    chroma = pixels[144:].reshape(2, 9, 8, 11, 8).transpose(1, 3, 0, 2, 4).reshape(99, 2, 64)
    return np.concatenate([luma, chroma], 1)


def _colour_range(source: Pixels) -> list[Array]:
    """The lowest and highest Cb and Cr in the 3x3 macroblocks around each, shaped (macroblocks, 2)."""
    chroma, limits = _blocks(source)[:, 4:], []
    for extreme in (np.min, np.max):
        padded = np.pad(extreme(chroma, 2).reshape(9, 11, 2), ((1, 1), (1, 1), (0, 0)), "edge")
        limits.append(extreme(sliding_window_view(padded, (3, 3), (0, 1)), (3, 4)).reshape(99, 2))
    return limits


def _price_reviews(
    reviews: list[tuple[Any, ...]], source: Pixels, clean: Pixels, weight: float
) -> dict[str, Array]:
    """For each block's mean and detail: the best share of concealment, and what a wrong share costs."""
    counts, mbs, contexts, blocks, decoded, concealed = (
        list(column) for column in zip(*reviews, strict=True)
    )
    own, guess = (_stacked(version, np.uint8, 6, 64).astype(np.float32) for version in (decoded, concealed))
    step, wanted = guess - own, _blocks(clean)[mbs] - own
    shift, needed = step.mean(2), wanted.mean(2)
    energy = np.stack([shift**2, (step**2).mean(2) - shift**2], 2) + 1e-2
    overlap = np.stack([shift * needed, (step * wanted).mean(2) - shift * needed], 2)
    best = np.clip(overlap / energy, 0, 1)
    scale = np.array([0.25] * 4 + [CHROMA_SHARE] * 2)[:, None] / np.sqrt(1 + energy / GROSS)
    # What each version costs beyond the best mixture.
    keeping = scale * (2 * overlap * best - energy * best**2)
    dropping = keeping + scale * (energy - 2 * overlap)
    stakes = scale * energy
    lowest, highest = (limit[mbs] for limit in _colour_range(source))
    kept, dropped = (
        FALSE_COLOUR_COST
        * np.clip((np.maximum(lowest - m, m - highest) - FALSE_FROM) / (FALSE_AT - FALSE_FROM), 0, 1)
        for m in (own[:, 4:].mean(2), guess[:, 4:].mean(2))
    )
    keeping[:, 4:, 0] += np.maximum(kept - dropped, 0)
    dropping[:, 4:, 0] += np.maximum(dropped - kept, 0)
    best[:, 4:, 0] = best[:, 4:, 0] * stakes[:, 4:, 0] + np.maximum(kept - dropped, 0)
    stakes[:, 4:, 0] += np.abs(kept - dropped)
    best[:, 4:, 0] /= stakes[:, 4:, 0]
    weights = weight * np.array(counts)
    return {
        "contexts": _stacked(contexts, np.float32, -1).astype(np.float16),
        "rows": _stacked(blocks, np.float32, 6, -1).astype(np.float16),
        "best": best.astype(np.float32),
        "stakes": (stakes * weights[:, None, None]).astype(np.float32),
        "keeping": np.maximum(keeping.sum((1, 2)), 0) * weights,
        "dropping": np.maximum(dropping.sum((1, 2)), 0) * weights,
    }


def _price_holes(holes: list[tuple[Any, ...]], clean: Pixels, weight: float) -> dict[str, Array]:
    """For each quarter of a hole: the products of its candidates' errors, which give any blend's."""
    count = len(holes)
    priors = np.full((count, KEPT_VECTORS, 4), -99, np.float32)
    rows = np.zeros((count, KEPT_VECTORS, len(holes[0][2]) * 4 // len(holes[0][3])), np.float16)
    errors = np.zeros((count, KEPT_VECTORS, 16, 16), np.float32)
    luma = planes(clean)[0]
    for number, (mb, _, features, prior, predicted) in enumerate(holes):
        own = np.frombuffer(prior, np.float32).reshape(-1, 4)
        kept = np.argsort(-own.sum(1), kind="stable")[:KEPT_VECTORS]
        top, left = 16 * (mb // 11), 16 * (mb % 11)
        priors[number, : len(kept)] = own[kept]
        rows[number, : len(kept)] = np.frombuffer(features, np.float32).reshape(len(own), -1)[kept]
        errors[number, : len(kept)] = np.frombuffer(predicted, np.uint8).reshape(-1, 16, 16)[kept]
        errors[number, : len(kept)] -= luma[top : top + 16, left : left + 16]
    quarters = errors.reshape(count, KEPT_VECTORS, 2, 8, 2, 8).transpose(0, 2, 4, 1, 3, 5)
    quarters = quarters.reshape(count, 4, KEPT_VECTORS, 64)
    return {
        "contexts": _stacked([hole[1] for hole in holes], np.float32, -1).astype(np.float16),
        "rows": rows,
        "priors": priors,
        "products": quarters @ quarters.transpose(0, 1, 3, 2) / 256,
        "weights": np.full(count, weight),
    }
