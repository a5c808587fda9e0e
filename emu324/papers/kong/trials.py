"""Damages one picture at a time, and holds each method's verdict against the true damage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random

import numpy as np
from numpy.typing import NDArray

from codec.catalogue import open_decoder
from codec.decoder import Status
from codec.encoder import CodedPicture, Pixels
from codec.pixels import picture_size
from emu324.papers.kong.methods import Judge, Method
from emu324.papers.kong.stream import Stream, bearer_octets, encode, receive
from receiver.open_picture import OpenPicture
from receiver.pictures import VideoCounts
from receiver.pieces import Assembly, Piece
from receiver.reassembly.headers import HeaderReader

BLOCK_SIDE = 8
TRIALS_PER_BATCH = 500


@dataclass(frozen=True, slots=True)
class Batch:
    stream: Stream
    methods: tuple[Method, ...]
    trials: tuple[tuple[int, int], ...]
    """(picture, seed), where pictures are counted in the stream."""


@dataclass(frozen=True, slots=True)
class Score:
    false_alarms: int
    misses: int
    offsets: tuple[int | None, ...]
    """For each video packet that was hit: the first macroblock called bad, less the one really hit first.

    None if the method called none bad.
    """

    @property
    def misjudged(self) -> int:
        return self.false_alarms + self.misses


@dataclass(frozen=True, slots=True)
class Trial:
    """Sets of blocks are as in `Judge`."""

    clean: Pixels
    received: Pixels
    undecoded: int
    damaged: int
    """Those that did not decode, or not to the error-free pixels."""
    hits: list[tuple[range, int]]
    """Each video packet with a flipped bit: its macroblocks, and the first that holds one."""
    verdicts: list[int]
    """What each method calls bad."""

    def score(self, called_bad: int) -> Score:
        offsets = []
        for packet, first_hit in self.hits:
            inside = called_bad >> 4 * packet.start & (1 << 4 * len(packet)) - 1
            first_called = packet.start + ((inside & -inside).bit_length() - 1) // 4
            offsets.append(first_called - first_hit if inside else None)
        false_alarms, misses = called_bad & ~self.damaged, self.damaged & ~called_bad
        return Score(false_alarms.bit_count(), misses.bit_count(), tuple(offsets))


def batches(stream: Stream, methods: Sequence[Method], seeds: Sequence[int]) -> list[Batch]:
    """Each seed picks a picture. The first is spared: nothing before it could be learnt from."""
    pictures = len(encode(stream)[1])
    trials = sorted((Random(f"picture {seed}").randrange(1, pictures), seed) for seed in seeds)
    starts = range(0, len(trials), TRIALS_PER_BATCH)
    return [
        Batch(stream, tuple(methods), tuple(trials[start : start + TRIALS_PER_BATCH])) for start in starts
    ]


def score_batch(batch: Batch) -> list[list[Score]]:
    """By trial, then by method."""
    return [[trial.score(verdict) for verdict in trial.verdicts] for trial in run_batch(batch)]


def run_batch(batch: Batch) -> Iterator[Trial]:
    """Decodes the stream once without errors, and branches off at each trial's picture."""
    config, pictures = encode(batch.stream)
    bench = _Bench(config, batch.methods)
    for number, picture in enumerate(pictures[: max(number for number, _ in batch.trials) + 1]):
        if seeds := [seed for chosen, seed in batch.trials if chosen == number]:
            yield from bench.try_errors(picture, seeds)
        bench.pass_on(picture)


class _Bench:
    def __init__(self, config: bytes, methods: Sequence[Method]) -> None:
        self._decoder = open_decoder("mpeg4")
        self._picture = OpenPicture(self._decoder)
        self._headers = HeaderReader(self._decoder, VideoCounts())
        self._headers.configure_out_of_band(config)
        self._judges = [Judge(method) for method in methods]

    def pass_on(self, picture: CodedPicture) -> None:
        self._decode(_intact(picture))
        for judge in self._judges:
            judge.learn(self._picture)
        self._picture.finish()

    def try_errors(self, picture: CodedPicture, seeds: Sequence[int]) -> Iterator[Trial]:
        clean = self._decode(_intact(picture))
        table = self._decoder.macroblocks.copy()
        packet_starts = [(segment.start_bit, segment.first_mb) for segment in self._picture.segments]
        bearer = bearer_octets(picture)
        for seed in seeds:
            assembly = receive(bearer, seed)
            received = self._decode(assembly)
            undecoded = _as_set(np.repeat(self._decoder.macroblocks["status"] != Status.DECODED, 4))
            yield Trial(
                clean,
                received,
                undecoded,
                undecoded | _differing_blocks(clean, received),
                _hits(_flipped_bits(picture.data, assembly.data), packet_starts, table["end_bit"]),
                [undecoded | judge.rejected_blocks(self._picture) for judge in self._judges],
            )

    def _decode(self, assembly: Assembly) -> Pixels:
        decoder = self._decoder
        self._picture.load(assembly)
        chosen = self._headers.choose(self._picture, expected_ticks=0)
        # A receiver takes a picture in which nothing parses for noise, but a trial must score it.
        header = decoder.guess_header(not self._picture.has_reference, 0) if chosen is None else chosen.header
        assert header is not None, "the configuration is known, so a header can always be guessed"
        decoder.begin_picture(header)
        self._picture.decode(salvage=False)
        pixels: Pixels = decoder.current.to_array(0, 0, decoder.width, decoder.height)
        return pixels


def _intact(picture: CodedPicture) -> Assembly:
    return Assembly([Piece(picture.data, True, 0.0)], ends_whole=True)


def _as_set(flags: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _differing_blocks(clean: Pixels, received: Pixels) -> int:
    width, height = picture_size(clean)
    # Each row of a block is compared as one 64-bit word.
    rows = clean[:height].view(np.uint64) != received[:height].view(np.uint64)
    blocks = rows.reshape(height // 16, 2, BLOCK_SIDE, width // 16, 2).any(axis=2)
    return _as_set(blocks.transpose(0, 2, 1, 3).ravel())


def _flipped_bits(sent: bytes, received: bytes) -> list[int]:
    """If framing broke and the lengths differ, only the first difference means anything."""
    common = min(len(sent), len(received))
    wrong = np.frombuffer(sent, np.uint8, common) ^ np.frombuffer(received, np.uint8, common)
    bits: list[int] = np.flatnonzero(np.unpackbits(wrong)).tolist()
    return bits if len(sent) == len(received) else bits[:1]


def _hits(
    flipped: list[int], packet_starts: list[tuple[int, int]], end_bits: NDArray[np.int32]
) -> list[tuple[range, int]]:
    """A bit in a packet's header counts for its first macroblock, and one in its stuffing for its last."""
    hits = []
    beyond = (int(end_bits[-1]) + 8, len(end_bits))
    for (start_bit, first_mb), (stop_bit, stop_mb) in pairwise([*packet_starts, beyond]):
        bit = next((bit for bit in flipped if start_bit <= bit < stop_bit), None)
        if bit is not None:
            mb = int(np.searchsorted(end_bits, bit, side="right"))
            hits.append((range(first_mb, stop_mb), min(mb, stop_mb - 1)))
    return hits
