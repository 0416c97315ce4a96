"""A plain ZeroMQ socket on an asyncio loop, at a fraction of the cost of zmq.asyncio."""

import asyncio
from collections.abc import Callable

import zmq

_BATCH = 64
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


class WatchedSocket:
    """Calls `on_message` with the frames of each message that arrives.

    The socket's descriptor signals only changes, and a send may swallow one. So every use of the
    socket ends by asking it whether a message is waiting.
    """

    def __init__(
        self, socket: zmq.Socket[bytes], on_message: Callable[[list[bytes]], None]
    ) -> None:
        self._socket = socket
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self._drain)
        self._loop.call_soon(self._drain)

    def send(self, frame: bytes) -> None:
        """Raises zmq.Again rather than wait."""
        self._socket.send(frame, zmq.DONTWAIT)
        if self._has_message():
            self._loop.call_soon(self._drain)

    def close(self) -> None:
        if self._socket.closed:
            return
        self._loop.remove_reader(self._descriptor)
        # An event for a monitor whose reader has gone would block the context's I/O thread.
        self._socket.monitor(None, 0)
        self._socket.close(linger=0)

    def _has_message(self) -> bool:
        return not self._socket.closed and bool(int(self._socket.get(_EVENTS)) & _POLLIN)

    def _drain(self) -> None:
        for _ in range(_BATCH):
            if not self._has_message():
                return
            self._on_message(self._socket.recv_multipart(zmq.DONTWAIT))
        self._loop.call_soon(self._drain)  # a flood must not starve the loop's other work
