"""Where callers wait to be answered."""

import asyncio

from channel.live.leg import Leg


class Lobby:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.is_open = True
        self._waiting: list[Leg] = []
        self._arrival = asyncio.Event()

    def obstacle(self, calls: int) -> str | None:
        """Why one more cannot come in, beside that many."""
        if not self.is_open:
            return "we are taking no more calls"
        if calls >= self.limit:
            return (
                "we are in a call" if self.limit == 1 else f"we are in {self.limit} calls, which is the limit"
            )
        return None

    def add(self, leg: Leg) -> None:
        self._waiting.append(leg)
        self._arrival.set()

    def drop(self, leg: Leg) -> None:
        """If it is still waiting."""
        if leg in self._waiting:
            self._waiting.remove(leg)
            leg.close()

    def close(self) -> None:
        self.is_open = False
        while self._waiting:
            self.drop(self._waiting[0])

    async def next(self) -> Leg:
        while not self._waiting:
            self._arrival.clear()
            await self._arrival.wait()
        return self._waiting.pop(0)
