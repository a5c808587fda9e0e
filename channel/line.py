"""One direction of the channel. It opens no socket and reads no clock.

Errors depend on the seed, the direction and the position on the line alone. Bits are numbered in
the order that they are sent, and the timeline runs on the same count, divided by the bit rate.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import Any

from channel.blocks import DEFAULT_BITRATE, Arrival, Block, block_octets
from channel.models.impairments import Effect, Impairments, effects_of
from channel.models.pattern_options import PatternUnit
from channel.models.processes import NEVER
from channel.models.settings import SEEDED, ChannelSettings, Conditions, read_changes
from channel.patterns.pattern import LoopedPattern, seeded_offset
from channel.patterns.reading import Patterns, load_patterns
from channel.rtp.jitter import JitterBuffer

DEFAULT_BURST_MS = 100.0
MAX_RECORDED_BLOCKS = 30_000
"""Ten minutes of the worst line. A record that nobody takes forgets its oldest entries."""


@dataclass(slots=True)
class ChannelCounts:
    bits: int = 0
    bits_flipped: int = 0
    """Also in blocks that were then lost, so that the ratio to `bits` is the error rate."""
    blocks: int = 0
    blocks_lost: int = 0
    blocks_duplicated: int = 0
    blocks_reordered: int = 0
    octets_slipped: int = 0

    def add_arrival(self, arrival: Arrival) -> None:
        """For a line that is not ours, of which only the receiving end can be seen."""
        if isinstance(arrival, Block):
            self.blocks += 1
            self.bits += 8 * len(arrival.octets)
        else:
            self.blocks += arrival.blocks
            self.blocks_lost += arrival.blocks
            self.bits += 8 * arrival.missing_octets


@dataclass(frozen=True, slots=True)
class BlockHit:
    """The truth about one damaged block: for metrics and export, never for the receiver."""

    sequence: int
    first_bit: int
    flips: int
    """Bit i is set if bit `first_bit + i` of the line flipped."""
    lost: bool


class Channel:
    """Takes blocks as they are sent, and says what becomes of each."""

    def __init__(
        self,
        settings: ChannelSettings,
        seed: int,
        direction: str,
        *,
        bitrate: int = DEFAULT_BITRATE,
        record: bool = False,
        patterns: Patterns | None = None,
    ) -> None:
        """`patterns`, from `load_patterns`, stands in for the files that the settings name."""
        self.counts = ChannelCounts()
        self.settings = settings
        self.bitrate = bitrate
        self._seed = f"{seed} {direction}"
        self._jitter = Random(f"{self._seed} jitter")
        self._record: deque[BlockHit] = deque(maxlen=MAX_RECORDED_BLOCKS if record else 0)
        self._changes: dict[str, Any] = {}
        self._burst_end = 0
        self._steps = [
            (self._bit_at(step.at_s), self._bit_at(step.end_s), step.given())
            for step in sorted(settings.timeline, key=lambda step: step.at_s)
        ]
        self._impairments = Impairments(self._seed)
        self._patterns = load_patterns(settings) if patterns is None else patterns
        for key, pattern in self._patterns.items():
            effect = Effect.FLIP if pattern.unit == "bits" else Effect.LOSE
            offset = settings.pattern_offset or 0
            if offset == SEEDED:
                offset = seeded_offset(pattern, seed, direction, settings.radio_frame_bits)
            self._impairments.add(key, effect, LoopedPattern(pattern, offset))
        self._follow_timeline(0)

    @property
    def units(self) -> set[PatternUnit]:
        """What its settings can hit at some time: `bits` by flipping them, `blocks` by losing them."""
        effects = {
            effect for stage in (self.settings, *self.settings.timeline) for effect in effects_of(stage)
        }
        units: dict[Effect, PatternUnit] = {Effect.FLIP: "bits", Effect.LOSE: "blocks"}
        return {units[each] for each in effects & units.keys()} | {
            each.unit for each in self._patterns.values()
        }

    def send(self, octets: bytes, now_s: float) -> list[Block]:
        """The copies of this block that will arrive, dated: none, one or two."""
        counts = self.counts
        sequence, start = counts.blocks, counts.bits
        counts.bits = end = start + 8 * len(octets)
        flips = self._flips(start, end) if end > self._impairments.next_bit or end > self._next_turn else 0
        counts.blocks += 1
        arrival_s = now_s + self._delay_s
        if self._jitter_s:
            arrival_s += self._jitter_s * self._jitter.random()
        block = Block(sequence, octets, arrival_s)
        if flips or sequence >= self._impairments.next_block:
            return self._damage(block, start, flips)
        return [block]

    def change(self, changes: Mapping[str, object]) -> None:
        """Sets keys of `Conditions` from now on, over both the settings and the timeline."""
        self._changes |= read_changes(changes)
        self._follow_timeline(self.counts.bits)

    def fire_burst(self, duration_ms: float = DEFAULT_BURST_MS) -> None:
        """Turns the next stretch of the line into noise."""
        self._burst_end = self.counts.bits + self._bit_at(duration_ms / 1000)
        self._follow_timeline(self.counts.bits)

    def take_errors(self) -> list[BlockHit]:
        """The blocks hit since the last call, if the channel was asked to record them."""
        hits = list(self._record)
        self._record.clear()
        return hits

    def _bit_at(self, time_s: float) -> int:
        return round(min(time_s * self.bitrate, NEVER))

    def _follow_timeline(self, bit: int) -> None:
        overrides: dict[str, Any] = {}
        for start, end, keys in self._steps:
            if start <= bit < end:
                overrides |= keys
        overrides |= self._changes
        if bit < self._burst_end:
            overrides["ber"] = 0.5
        turns = [self._burst_end, *(edge for start, end, _ in self._steps for edge in (start, end))]
        self._next_turn: int = min((turn for turn in turns if turn > bit), default=NEVER)
        self.conditions: Conditions = self.settings.model_copy(update=overrides)
        self._delay_s: float = self.conditions.delay_ms / 1000
        self._jitter_s: float = self.conditions.jitter_ms / 1000
        self._impairments.follow(self.conditions, bit, self.counts.blocks)

    def _flips(self, start: int, end: int) -> int:
        flips, position = 0, start
        while self._next_turn < end:
            flips |= self._impairments.flips(position, self._next_turn) << (position - start)
            position = self._next_turn
            self._follow_timeline(position)
        return flips | self._impairments.flips(position, end) << (position - start)

    def _damage(self, block: Block, first_bit: int, flips: int) -> list[Block]:
        counts = self.counts
        effects = self._impairments.effects(block.sequence)
        lost = Effect.LOSE in effects
        if flips or lost:
            counts.bits_flipped += flips.bit_count()
            self._record.append(BlockHit(block.sequence, first_bit, flips, lost))
        if lost:
            counts.blocks_lost += 1
            return []
        if flips:
            block.octets = (int.from_bytes(block.octets, "little") ^ flips).to_bytes(
                len(block.octets), "little"
            )
        if Effect.SLIP in effects and block.octets:
            counts.octets_slipped += 1
            block.octets = _slip(block.octets, Random(f"{self._seed} slip at {block.sequence}"))
        if Effect.REORDER in effects:
            counts.blocks_reordered += 1
            block.time_s += self.conditions.reorder_ms / 1000
        if Effect.DUPLICATE in effects:
            counts.blocks_duplicated += 1
            return [block, block]
        return [block]


class Line:
    """A channel with the jitter buffer at its end: one direction of a call on the virtual clock."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._buffer = JitterBuffer(channel.settings.buffer_s, block_octets(channel.bitrate))

    def carry(self, octets: bytes, now_s: float) -> list[Arrival]:
        """Sends a block, and returns what has reached the far end by the same instant."""
        for block in self.channel.send(octets, now_s):
            self._buffer.push(block)
        return self._buffer.release(now_s)

    def flush(self) -> list[Arrival]:
        """What is still on its way at the end of a call."""
        return self._buffer.flush()


def _slip(octets: bytes, random: Random) -> bytes:
    place = int(random.random() * len(octets))
    repeats = 2 if random.random() < 0.5 else 0
    return octets[:place] + octets[place : place + 1] * repeats + octets[place + 1 :]
