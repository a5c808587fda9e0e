"""The receiving jitter buffer.

What comes out depends only on the blocks and the arrival times that they carry: not on the order
of the calls to `push`, nor on how often `release` is called. A live call and a virtual one that
give it the same simulated times therefore get the same octets and gaps.
"""

import math
from heapq import heappop, heappush

from channel.blocks import Arrival, Block, Gap

MAX_BLOCKS = 4096
"""Over a minute of the bearer, which is more than any delay that can be set."""


class JitterBuffer:
    """Hands blocks on in sequence, as early as it can; gives up on one `depth_s` after a later one came."""

    def __init__(self, depth_s: float, block_octets: int, first_sequence: int | None = 0) -> None:
        """With no `first_sequence`, the stream starts at the lowest one seen within `depth_s`."""
        self._depth_s = depth_s
        self._block_octets = block_octets
        self._expected = first_sequence
        self._in_flight: list[tuple[float, int, bytes]] = []
        self._waiting: dict[int, Block] = {}
        """Blocks that came ahead of their turn, oldest first."""
        self.blocks_dropped = 0
        """Duplicates, latecomers and overflow."""

    def push(self, block: Block) -> None:
        """Takes a block, which may be dated in the future."""
        if len(self._in_flight) < MAX_BLOCKS:
            heappush(self._in_flight, (block.time_s, block.sequence, block.octets))
        else:
            self.blocks_dropped += 1

    def release(self, now_s: float) -> list[Arrival]:
        """Everything that is settled by `now_s`, each dated when it was settled."""
        released: list[Arrival] = []
        in_flight = self._in_flight
        while in_flight and in_flight[0][0] <= now_s:
            time_s, sequence, octets = heappop(in_flight)
            if sequence == self._expected and not self._waiting:
                self._expected = sequence + 1
                released.append(Block(sequence, octets, time_s))
            else:
                self._admit(Block(sequence, octets, time_s), released)
        while self._waiting and self._deadline_s() <= now_s:
            self._give_up(self._deadline_s(), released)
        return released

    def flush(self) -> list[Arrival]:
        """Everything still held, at the end of a call."""
        return self.release(math.inf)

    def _admit(self, block: Block, released: list[Arrival]) -> None:
        while self._waiting and (self._deadline_s() < block.time_s or len(self._waiting) >= MAX_BLOCKS):
            self._give_up(min(self._deadline_s(), block.time_s), released)
        if block.sequence in self._waiting or (
            self._expected is not None and block.sequence < self._expected
        ):
            self.blocks_dropped += 1
        else:
            self._waiting[block.sequence] = block
            self._release_run(block.time_s, released)

    def _deadline_s(self) -> float:
        return next(iter(self._waiting.values())).time_s + self._depth_s

    def _give_up(self, time_s: float, released: list[Arrival]) -> None:
        resume = min(self._waiting)
        if self._expected is not None:
            missing = resume - self._expected
            released.append(Gap(self._expected, missing, missing * self._block_octets, time_s))
        self._expected = resume
        self._release_run(time_s, released)

    def _release_run(self, time_s: float, released: list[Arrival]) -> None:
        while self._expected is not None and (block := self._waiting.pop(self._expected, None)):
            block.time_s = time_s
            released.append(block)
            self._expected += 1
