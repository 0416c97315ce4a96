"""What every protocol's server provides, and what it is given."""

from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from typing import Annotated, Any, Protocol

from pydantic import Field

from rt_controller.config import Model
from rt_controller.links.base import Profile
from rt_controller.points import Sample


class RefusedError(Exception):
    """A client wrote what the device does not accept."""


class Face(Protocol):
    """An emulated device as its server sees it, in the units of the points' names."""

    name: str
    rating_mw: float
    capacity_kwh: float | None

    def read(self) -> Sample:
        """The newest sample. Cheap enough to call for each request."""

    def written(self) -> Mapping[str, float]:
        """The present value of each of WRITE_POINTS, for reading back."""

    def write(self, values: Mapping[str, float]) -> None:
        """Take some of WRITE_POINTS, all or none. Raises RefusedError."""

    def set_revert_time(self, revert_s: float) -> None:
        """Return to baseline this long after the last write, or never for 0."""


class ServerConfig(Model):
    """How an emulated device is served. Each protocol adds its own keys."""

    profile: Profile
    endpoint: Annotated[str, Field(max_length=500)] | None = None  # None: a free loopback port

    @classmethod
    def serve(
        cls, devices: Mapping[str, tuple[Any, Face]]
    ) -> AbstractAsyncContextManager[dict[str, dict[str, Any]]]:
        """Serve all of this protocol's devices, each given with its settings.

        Yields for each device the `link` table, less its profile, by which a site reaches it.
        Raises InputError if an endpoint cannot be bound or a credential cannot be read.
        """
        raise NotImplementedError

    def point_map(self, name: str) -> list[tuple[str, str, str]]:
        """For `serve` to print: each point's name, its address, and its type and scale."""
        raise NotImplementedError
