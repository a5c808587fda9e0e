"""Keeps source frames, encoded video and audio, so that another direction or call can reuse them."""

from collections import deque
from collections.abc import Callable, Generator, Hashable
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Any, TypeVar

MAX_RECORDING_OCTETS = 140 << 20
"""Two minutes of QCIF at 15 frames/s, source and decoded. A longer call streams, so its memory stays flat."""
MAX_CACHE_OCTETS = 3 * MAX_RECORDING_OCTETS

Item = TypeVar("Item")
Turn = TypeVar("Turn")
Stream = Generator[Item, None, None]


@dataclass(slots=True)
class _Recording:
    rest: Stream[Any]
    octets: int
    items: list[Any] = field(default_factory=list)


class MediaCache:
    """Each item is made when it is first needed, so a live call still encodes as it runs.

    It assumes that the files do not change while it lives, and is for one thread.
    """

    def __init__(self) -> None:
        self._recordings: dict[Hashable, _Recording] = {}
        self._turn: Any = None
        """The answer for the steered item that is being asked for."""

    def stream(self, key: Hashable, octets: int, make: Callable[[], Stream[Item]]) -> Stream[Item]:
        """What `make` would give. `octets` estimates the memory that all of it takes."""
        if octets > MAX_RECORDING_OCTETS:
            return make()
        recording = self._recordings.pop(key, None) or _Recording(make(), octets)
        while sum(older.octets for older in self._recordings.values()) + octets > MAX_CACHE_OCTETS:
            del self._recordings[next(iter(self._recordings))]
        self._recordings[key] = recording
        return self._play(key, recording)

    def steered(
        self,
        key: Hashable,
        octets: int,
        make: Callable[[Callable[[], Turn]], Stream[Item]],
        steer: Callable[[], Turn],
    ) -> Stream[Item]:
        """What `make(steer)` would give, where that asks `steer` once before each item.

        Items are shared for as long as the answers are those of whoever came first. Then they are made
        afresh from the start, which in all takes no longer than never sharing, but takes it at once.
        """
        if octets > MAX_RECORDING_OCTETS:
            yield from make(steer)
            return

        def record() -> Stream[tuple[Turn, Item]]:
            with closing(make(lambda: self._turn)) as items:
                yield from ((self._turn, item) for item in items)

        turns = deque([steer()])
        self._turn = turns[-1]
        for recorded, item in self.stream(key, octets, record):
            if recorded != turns[-1]:
                with closing(make(lambda: turns.popleft() if turns else steer())) as own:
                    yield from islice(own, len(turns) - 1, None)
                return
            yield item
            turns.append(steer())
            self._turn = turns[-1]

    def close(self) -> None:
        while self._recordings:
            self._recordings.popitem()[1].rest.close()

    def _play(self, key: Hashable, recording: _Recording) -> Stream[Any]:
        items = recording.items
        for index in count():
            if index == len(items):
                try:
                    items.append(next(recording.rest))
                except StopIteration:
                    return
                except BaseException:
                    # Its generator is finished now, and would pass for a shorter recording.
                    self._recordings.pop(key, None)
                    raise
            yield items[index]
