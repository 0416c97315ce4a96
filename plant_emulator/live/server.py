"""The live page's process: a small HTTP server on loopback."""

import secrets
import sys
import threading
from collections import deque
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import msgspec
import zmq

from plant_emulator.live import messages

MAX_ACTION_BYTES = 1024
_FRAMES_KEPT = 900  # 90 s

_STATIC = files("plant_emulator.live") / "static"
_FILES = {
    "/": (_STATIC / "index.html", "text/html; charset=utf-8"),
    "/live.js": (_STATIC / "live.js", "text/javascript"),
    "/plotly.js": (files("plotly") / "package_data" / "plotly.min.js", "text/javascript"),
}
_POLICY = "default-src 'self'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"


class LiveServer(ThreadingHTTPServer):
    def __init__(self, layout: messages.Layout, actions: zmq.Socket[bytes]) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.layout = layout
        self.frames: deque[messages.Frame] = deque(maxlen=_FRAMES_KEPT)
        self.token = secrets.token_urlsafe(24)
        self.hosts = {f"{name}:{self.server_port}" for name in ("127.0.0.1", "localhost")}
        self._actions = actions
        self._lock = threading.Lock()

    def send(self, action: messages.Action) -> None:
        with self._lock:
            self._actions.send(msgspec.msgpack.encode(action))

    def add(self, frame: messages.Frame) -> None:
        with self._lock:
            if self.frames and self.frames[-1].time_s == frame.time_s:  # the clock has not started
                self.frames.pop()
            self.frames.append(frame)

    def state(self, after_s: float) -> dict[str, Any]:
        with self._lock:
            frames = list(self.frames)
        return {
            "layout": self.layout,
            "latest": frames[-1] if frames else None,
            "rows": [
                [frame.time_s, frame.frequency_hz, frame.target_mw, *frame.powers_mw]
                for frame in frames
                if frame.time_s > after_s
            ],
        }


class _Handler(BaseHTTPRequestHandler):
    server: LiveServer
    timeout = 10

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        if not self._same_origin():
            self._refuse(HTTPStatus.FORBIDDEN, "requests from another origin are refused")
        elif url.path in _FILES:
            file, kind = _FILES[url.path]
            self._answer(HTTPStatus.OK, file.read_bytes(), kind)
        elif url.path == "/state":
            after_s = -1.0
            with suppress(ValueError):
                after_s = float(url.query.removeprefix("after_s="))
            state = msgspec.json.encode(self.server.state(after_s))
            self._answer(HTTPStatus.OK, state, "application/json")
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "no such page")

    def do_POST(self) -> None:
        token = self.headers.get("X-Token", "").encode()
        length = self.headers.get("Content-Length", "")
        if not self._same_origin():
            self._refuse(HTTPStatus.FORBIDDEN, "requests from another origin are refused")
        elif not secrets.compare_digest(token, self.server.token.encode()):
            self._refuse(HTTPStatus.FORBIDDEN, "open the printed URL, with its token")
        elif self.path != "/action":
            self._refuse(HTTPStatus.NOT_FOUND, "no such page")
        elif not length.isdecimal() or float(length) > MAX_ACTION_BYTES:
            self._refuse(HTTPStatus.BAD_REQUEST, f"an action has at most {MAX_ACTION_BYTES} bytes")
        else:
            self._act(self.rfile.read(int(length)))

    def _act(self, body: bytes) -> None:
        try:
            action = msgspec.json.decode(body, type=messages.PageAction)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            return
        layout = self.server.layout
        if isinstance(action, messages.LosePower):
            known = action.bus in layout.buses
        else:
            known = action.device in layout.devices
        if known:
            self.server.send(action)
            self._answer(HTTPStatus.ACCEPTED, b"", "text/plain")
        else:
            self._refuse(HTTPStatus.BAD_REQUEST, "no such bus or device")

    def _same_origin(self) -> bool:
        # The Host check also stops a foreign name that has been pointed at loopback.
        host = self.headers.get("Host")
        origin = self.headers.get("Origin", f"http://{host}")
        return host in self.server.hosts and origin == f"http://{host}"

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._answer(status, reason.encode(), "text/plain; charset=utf-8")

    def _answer(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        with suppress(ConnectionError):  # the browser has left
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", _POLICY)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *arguments: object) -> None:
        """No access log."""


def _main(frames_endpoint: str, actions_endpoint: str) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    frames, actions = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    frames.connect(frames_endpoint)
    actions.connect(actions_endpoint)
    server = LiveServer(msgspec.msgpack.decode(frames.recv(), type=messages.Layout), actions)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    # In the fragment, the token is sent nowhere unless the page sends it.
    server.send(messages.Listening(f"http://127.0.0.1:{server.server_port}/#token={server.token}"))
    while True:
        server.add(msgspec.msgpack.decode(frames.recv(), type=messages.Frame))


if __name__ == "__main__":
    _main(*sys.argv[1:])
