"""One connected browser. One that reads slowly misses frames, and holds up nothing else."""

import asyncio
from collections import deque
from contextlib import suppress

from aiohttp import WSMsgType, web

from channel.blocks import DIRECTIONS
from codec.pixels import has_even_sides
from emu324.events import Event, FrameShown, SoundPlayed
from emu324.showing.viewer.messages import Watch, pack_frame, pack_sound, read_request
from emu324.showing.viewer.state import ViewState

MAX_UNSENT_FRAMES = 8
MAX_UNSENT_SOUNDS = 20


class Browser:
    def __init__(self, socket: web.WebSocketResponse, state: ViewState) -> None:
        self._socket, self._state = socket, state
        self._stream: str | None = None
        self._frames: deque[FrameShown] = deque(maxlen=MAX_UNSENT_FRAMES)
        self._sounds: deque[SoundPlayed] = deque(maxlen=MAX_UNSENT_SOUNDS)
        self._version: int | None = None
        self._is_last_news = False
        self._news = asyncio.Event()

    def offer(self, events: list[Event], *, is_last: bool) -> None:
        watched = self._stream or self._state.leading
        for event in events:
            # A picture with an odd side is a flat array, which no call of ours or a handset's has.
            if isinstance(event, FrameShown) and event.stream == watched and has_even_sides(event.pixels):
                self._frames.append(event)
            elif isinstance(event, SoundPlayed) and event.stream == (watched or DIRECTIONS[0]):
                self._sounds.append(event)
        self._is_last_news = is_last
        self._news.set()

    async def serve(self) -> None:
        """Until the browser leaves, or has been told everything."""
        speaking = asyncio.create_task(self._speak())
        try:
            await self._listen()
        finally:
            speaking.cancel()

    async def _listen(self) -> None:
        async for message in self._socket:
            if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
                return
            try:
                request = read_request(message.data)
                if isinstance(request, Watch):
                    self._stream, self._version = request.stream, None
                else:
                    self._state.obey(request)
            except ValueError as error:
                with suppress(ConnectionError):
                    await self._socket.send_json({"type": "refusal", "reason": str(error)})

    async def _speak(self) -> None:
        with suppress(ConnectionError):
            is_last = False
            while not is_last:
                await self._news.wait()
                self._news.clear()
                is_last = self._is_last_news
                for _ in range(len(self._sounds)):
                    await self._socket.send_json(pack_sound(self._sounds.popleft()))
                for _ in range(len(self._frames)):
                    await self._socket.send_bytes(pack_frame(self._frames.popleft(), self._state.method))
                if self._version != self._state.version:
                    self._version = self._state.version
                    await self._socket.send_json(self._state.describe(self._stream))
            await self._socket.close()
