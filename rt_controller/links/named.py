"""What OPC UA and ZeroMQ share: points that are found by name, and requests made one at a time."""

import asyncio
from collections.abc import Iterable
from math import inf, isfinite, nan
from time import monotonic
from typing import Annotated, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from rt_controller.config import BadKey, Model, nearest
from rt_controller.errors import LinkError
from rt_controller.links.base import wait_until
from rt_controller.points import READ_POINTS, WRITE_POINTS, CommandKind

T = TypeVar("T")


class ScaledPoint(Model):
    """value = raw * scale + offset, with the value in the unit of the point's name."""

    scale: Annotated[float, Field(ge=-1e12, le=1e12)] = 1.0
    offset: Annotated[float, Field(ge=-1e12, le=1e12)] = 0.0

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if abs(self.scale) < 1e-15:
            raise BadKey("scale", "must not be zero")
        return self

    def decode(self, raw: float) -> float:
        value = raw * self.scale + self.offset
        return value if isfinite(value) else nan

    def encode(self, value: float) -> float:
        return (value - self.offset) / self.scale

    def describe_scale(self) -> str:
        scale = f" × {self.scale:g}" if self.scale != 1 else ""
        return scale + (f" {self.offset:+g}" if self.offset else "")

    def alternatives(self, raw: float) -> dict[str, float]:
        """For `probe`: the value under each common mistake of scale or sign."""
        scales = [self.scale * factor for factor in (0.1, 10, 0.01, 100, 1e-3, 1e3, 1e-6, 1e6, -1)]
        return {f"scale = {scale:g}": raw * scale + self.offset for scale in scales}


def check_points(names: Iterable[str], command: CommandKind | None) -> None:
    """For a profile's validator: the points are known, and agree with the command."""
    names = list(names)
    known = READ_POINTS + WRITE_POINTS
    for name in names:
        if name not in known:
            raise BadKey(f"points.{name}", f"unknown point; {nearest(name, known)}")
    if not set(names) & set(READ_POINTS):
        raise BadKey("points", "needs at least one point to read")
    if command is not None and "setpoint" not in names:
        raise BadKey("points.setpoint", "is required for a device with a command")
    if command is None and "setpoint" in names:
        raise BadKey("command", "is required for a device with a set-point")


def split_endpoint(endpoint: str, scheme: str, lowest_port: int = 1) -> tuple[str, int]:
    """For a validator: an endpoint's host and port."""
    if "@" in endpoint:
        raise BadKey("endpoint", "must not hold a user or a password")
    try:
        url = urlsplit(endpoint)
        host, port = url.hostname, url.port
        plain = (
            bool(host and host.encode("idna")) and endpoint.isprintable() and " " not in endpoint
        )
    except ValueError:
        plain = False
    if not plain or url.scheme != scheme or host is None or port is None or port < lowest_port:
        raise BadKey("endpoint", f"must be {scheme}://HOST:PORT, not {endpoint!r}")
    return host, port


def with_port(endpoint: str, port: int) -> str:
    url = urlsplit(endpoint)
    return url._replace(netloc=f"{url.netloc.rpartition(':')[0]}:{port}").geturl()


class Turns:
    """Lets one request at a time onto a connection, `gap_s` after the last one has ended."""

    def __init__(self, gap_s: float) -> None:
        self._gap_s = gap_s
        self._lock = asyncio.Lock()
        self._free_at_s = -inf

    async def __aenter__(self) -> None:
        await self._lock.acquire()
        try:
            await wait_until(self._free_at_s)
        except asyncio.CancelledError:
            self._lock.release()
            raise

    async def __aexit__(self, *_: object) -> None:
        self._free_at_s = monotonic() + self._gap_s
        self._lock.release()


async def reply_within(reply: asyncio.Future[T], timeout_s: float) -> T:
    """Unlike with asyncio.timeout, a reply that came while this process stalled still counts."""

    def expire() -> None:
        if not reply.done():
            reply.set_exception(LinkError(f"no answer within {timeout_s:g} s"))

    timer = reply.get_loop().call_later(timeout_s, expire)
    try:
        return await reply
    finally:
        timer.cancel()
