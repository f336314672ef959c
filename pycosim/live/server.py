"""Serves the live page and its WebSocket, on loopback and only to whoever has the address."""

from __future__ import annotations

import asyncio
import contextlib
import hmac
import json
import logging
import secrets
import threading
from pathlib import Path
from typing import Any

import jinja2
import tornado.httpserver
import tornado.netutil
import tornado.web
import tornado.websocket

from pycosim.live import messages
from pycosim.live.engine import Engine
from pycosim.live.view import Frame
from pycosim.report.page import packed, shared_parts
from pycosim.support.errors import InputError, PycosimError

_PAGE = Path(__file__).with_name("page")
_LOOPBACK = "127.0.0.1"
_MOST_TABS = 32
_SECONDS_TO_CLOSE = 2


class LiveServer:
    """Runs in a thread of its own from its creation until `close`."""

    def __init__(self, engine: Engine, port: int) -> None:
        try:
            self._sockets = tornado.netutil.bind_sockets(port, _LOOPBACK)
        except OSError as error:
            raise InputError(
                f"--port {port}: cannot be used ({error.strerror}). Choose another, or leave it out."
            ) from None
        port = self._sockets[0].getsockname()[1]
        self.engine = engine
        self.token = secrets.token_urlsafe(24)
        self.nonce = secrets.token_urlsafe(16)
        self.hosts = (f"{_LOOPBACK}:{port}", f"localhost:{port}")
        self.address = f"http://{self.hosts[0]}/?token={self.token}"
        self.page = _page(self.nonce)
        self.tabs: set[_Tab] = set()
        logging.getLogger("tornado.general").setLevel(logging.ERROR)  # it would report each refused request
        started = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), daemon=True)
        self._thread.start()
        started.wait()

    async def _serve(self, started: threading.Event) -> None:
        self._loop = asyncio.get_running_loop()
        self._closing = asyncio.Event()
        routes: Any = [("/", _Page), ("/socket", _Tab), (".*", _Guarded)]
        application = tornado.web.Application(
            routes, live=self, websocket_max_message_size=messages.LARGEST_MESSAGE, log_function=lambda handler: None
        )
        server = tornado.httpserver.HTTPServer(application, max_body_size=messages.LARGEST_MESSAGE)
        server.add_sockets(self._sockets)
        self.engine.on_frame = self._announce_frame
        started.set()
        await self._closing.wait()
        server.stop()
        for tab in list(self.tabs):
            tab.close()

    def _announce_frame(self) -> None:
        if any(tab.wish for tab in list(self.tabs)):
            self._loop.call_soon_threadsafe(self._send_frames)

    def _send_frames(self) -> None:
        for tab in list(self.tabs):
            tab.send_frame()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(_SECONDS_TO_CLOSE)


def _page(nonce: str) -> str:
    def text_of(name: str) -> str:
        return (_PAGE / name).read_text(encoding="utf-8")

    template = jinja2.Template(text_of("live.html"), autoescape=True)
    parts = shared_parts()
    scripts = [parts["plotly"], parts["views"], text_of("controls.js"), text_of("live.js")]
    return template.render(style=parts["style"] + text_of("live.css"), scripts=scripts, nonce=nonce)


class _Guarded(tornado.web.RequestHandler):
    """Another site can make a browser send requests here, but not with our Host, our Origin and the token."""

    @property
    def live(self) -> LiveServer:
        return self.settings["live"]

    def prepare(self) -> None:
        headers = self.request.headers
        host = headers.get("Host", "")
        token = self.request.query_arguments.get("token", [b""])[0]
        is_ours = host in self.live.hosts and headers.get("Origin", f"http://{host}") == f"http://{host}"
        if not (is_ours and hmac.compare_digest(token, self.live.token.encode())):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("Open the whole address that pycosim live has printed.\n")

    def get(self, *arguments: Any, **named: Any) -> Any:
        raise tornado.web.HTTPError(404)


class _Page(_Guarded):
    def get(self, *arguments: Any, **named: Any) -> None:
        policy = (
            f"default-src 'none'; script-src 'nonce-{self.live.nonce}'; style-src 'unsafe-inline'; "
            f"img-src data: blob:; connect-src ws://{self.request.host}; frame-ancestors 'none'"
        )
        self.set_header("Content-Security-Policy", policy)
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("Cache-Control", "no-store")
        self.finish(self.live.page)


class _Tab(tornado.websocket.WebSocketHandler, _Guarded):
    """At most one frame and one reply are on their way to a tab, so one that stops reading holds nothing up."""

    wish: messages.Poll | None = None
    _sent: Frame | None = None
    _drawn: Frame | None = None  # the last whose curves were sent
    _sending: asyncio.Future[None] | None = None

    def open(self, *arguments: str, **named: str) -> None:
        if len(self.live.tabs) >= _MOST_TABS:
            self.close(1013, f"At most {_MOST_TABS} tabs can be open.")
            return
        self.set_nodelay(True)
        self.live.tabs.add(self)

    def on_close(self) -> None:
        self.live.tabs.discard(self)

    async def on_message(self, text: str | bytes) -> None:
        message = messages.parsed(text)
        with contextlib.suppress(tornado.websocket.WebSocketClosedError):
            if self._sending:
                await self._sending
            if isinstance(message, messages.Poll):
                self.wish = message
                self.send_frame()
            else:
                await self.write_message(await self._reply_to(message))

    async def _reply_to(self, command: messages.Command | None) -> dict[str, Any]:
        if command is None:
            return {"type": "reply", "id": None, "error": "This is no message of the live page."}
        try:
            message = await asyncio.wrap_future(self.live.engine.submit(command))
        except asyncio.CancelledError:
            return {"type": "reply", "id": command.id, "error": "pycosim is ending."}
        except PycosimError as error:
            return {"type": "reply", "id": command.id, "error": str(error)}
        return {"type": "reply", "id": command.id, "message": message}

    def send_frame(self) -> None:
        """If the tab has asked for one, and there is something new."""
        frame = self.live.engine.frame
        if self.wish is None:
            return
        is_new_run = self._sent is None or self._sent.run != frame.run
        with_curves = is_new_run or (self.wish.curves and not frame.has_curves_of(self._drawn))
        if frame is self._sent and not with_curves:
            return
        content = {
            "type": "frame",
            "run": frame.run,
            "state": frame.state,
            "drawn": frame.drawn_values(),
            "marks": frame.shown_marks(),
        }
        if is_new_run:
            content["layout"] = frame.layout
        if with_curves:
            content["curves"] = frame.curves()
            self._drawn = frame
        self._sent = frame
        self.wish = None
        with contextlib.suppress(tornado.websocket.WebSocketClosedError):
            self._sending = self.write_message(json.dumps(content, default=packed))
            self._sending.add_done_callback(lambda sent: sent.cancelled() or sent.exception())  # a closed tab's
