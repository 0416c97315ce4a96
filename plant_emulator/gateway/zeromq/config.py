"""How an emulated device is served over ZeroMQ."""

from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any, Self

from pydantic import model_validator

from plant_emulator.gateway.base import Face, ServerConfig
from rt_controller.config import BadKey
from rt_controller.links.named import split_endpoint
from rt_controller.links.zeromq.config import ZeroMqProfile
from rt_controller.links.zeromq.curve import CurveServer
from rt_controller.network import is_loopback


class ZeroMqServerConfig(ServerConfig):
    profile: ZeroMqProfile
    curve: CurveServer | None = None

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if self.endpoint is not None:
            host, _ = split_endpoint(self.endpoint, "tcp", lowest_port=0)
            if self.curve is None and not is_loopback(host):
                raise BadKey("curve", f"is required, since others can reach {host}")
        return self

    @classmethod
    def serve(
        cls, devices: Mapping[str, tuple[Any, Face]]
    ) -> AbstractAsyncContextManager[dict[str, dict[str, Any]]]:
        from plant_emulator.gateway.zeromq.server import serve

        return serve(devices)

    def point_map(self, name: str) -> list[tuple[str, str, str]]:
        return [
            (point_name, f"{name}: {point.signal}", point.unit + point.describe_scale())
            for point_name, point in self.profile.points.items()
        ]
