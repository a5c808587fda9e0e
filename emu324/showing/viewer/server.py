"""The viewer's web server. It runs in a thread of its own; the call only ever appends to a deque."""

import asyncio
import re
import socket
import threading
from collections import deque
from contextlib import suppress
from importlib.resources import files
from typing import Self

from aiohttp import web
from aiohttp.typedefs import Handler

from emu324.controls import Controls
from emu324.events import Event
from emu324.showing.markup.rendering import render, source_label
from emu324.showing.viewer.browser import Browser
from emu324.showing.viewer.messages import MAX_REQUEST_OCTETS
from emu324.showing.viewer.state import ViewState
from receiver.methods import method_names
from scenarios import Scenario
from scenarios.schema import RECOVERIES

MAX_BROWSERS = 8
MAX_UNREAD_EVENTS = 1024
_POLL_S = 0.02
# How long a browser gets to take the last news before the server goes.
_FAREWELL_S = 0.5

# Any port, so that an SSH tunnel works. A hostile site's name can point here, but cannot be one of these.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TYPES = {"js": "text/javascript", "css": "text/css"}


class Viewer:
    """Serves `address` inside a `with` block. Give the run `listener`, and the same `controls`."""

    def __init__(self, title: str, scenario: Scenario, controls: Controls, kind: str = "call") -> None:
        self._page = render(
            "emu324.showing.viewer",
            "viewer.html",
            title=title,
            methods=method_names(),
            recoveries=RECOVERIES,
            has_feedback=kind == "call" and scenario.call.feedback,
            source_label=source_label(kind),
        )
        self._assets = _read_assets()
        self._state = ViewState(scenario, controls)
        self._events: deque[Event] = deque(maxlen=MAX_UNREAD_EVENTS)
        self._browsers: set[Browser] = set()
        self._is_stopping = False

    def __enter__(self) -> Self:
        listening = socket.create_server(("127.0.0.1", 0))
        self.address = f"http://127.0.0.1:{listening.getsockname()[1]}/"
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(listening),), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        self._thread.join()

    def listener(self, event: Event) -> None:
        self._events.append(event)

    async def _serve(self, listening: socket.socket) -> None:
        app = web.Application(middlewares=[_only_our_page])
        app.router.add_get("/", self._send_page)
        app.router.add_get("/live", self._connect)
        app.router.add_get("/{name}", self._send_asset)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_POLL_S)
        await runner.setup()
        try:
            await web.SockSite(runner, listening).start()
            while not self._is_stopping:
                self._pass_on(is_last=False)
                await asyncio.sleep(_POLL_S)
            self._pass_on(is_last=True)
            with suppress(TimeoutError):
                async with asyncio.timeout(_FAREWELL_S):
                    while self._browsers:
                        await asyncio.sleep(_POLL_S)
        finally:
            await runner.cleanup()

    def _pass_on(self, *, is_last: bool) -> None:
        events = [self._events.popleft() for _ in range(len(self._events))]
        for event in events:
            self._state.add(event)
        for browser in self._browsers:
            browser.offer(events, is_last=is_last)

    async def _send_page(self, _: web.Request) -> web.Response:
        # A file name need not be valid Unicode.
        body = self._page.encode(errors="replace")
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    async def _send_asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in self._assets:
            raise web.HTTPNotFound
        content_type = _TYPES[name.rpartition(".")[2]]
        return web.Response(text=self._assets[name], content_type=content_type, headers=_HEADERS)

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        if "Origin" not in request.headers:
            raise web.HTTPForbidden(text="Only the viewer's own page may connect.")
        if len(self._browsers) >= MAX_BROWSERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_BROWSERS} browsers are already watching.")
        connection = web.WebSocketResponse(compress=False, max_msg_size=MAX_REQUEST_OCTETS)
        browser = Browser(connection, self._state)
        self._browsers.add(browser)
        transport = request.transport
        try:
            await connection.prepare(request)
            await browser.serve()
        finally:
            self._browsers.discard(browser)
            # An orderly close would wait for ever on a browser that has stopped reading.
            if transport is not None and transport.get_write_buffer_size():
                transport.abort()
        return connection


@web.middleware
async def _only_our_page(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Other sites that the user has open can send requests to loopback too."""
    host = request.headers.get("Host", "")
    own_origin = f"http://{host}"
    if not _LOOPBACK_HOST.fullmatch(host) or request.headers.get("Origin", own_origin) != own_origin:
        raise web.HTTPForbidden(text="The viewer answers only its own page, on loopback.")
    return await handler(request)


def _read_assets() -> dict[str, str]:
    shared = files("emu324.showing.markup") / "templates" / "base.css"
    own = (files("emu324.showing.viewer") / "static").iterdir()
    return {
        each.name: each.read_text(encoding="utf-8")
        for each in (shared, *own)
        if each.name.endswith(tuple(_TYPES))
    }
