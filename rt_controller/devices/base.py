"""What the controller knows of any device in a fleet."""

from math import inf
from typing import Annotated, ClassVar, Literal, NamedTuple

from pydantic import Field

from rt_controller.config import Model, NonNegative

Rating = Annotated[float, Field(ge=1e-6, le=1e6)]
Delay = Annotated[float, Field(ge=0, le=60)]


class CommandLimits(NamedTuple):
    """Bounds on the command's offset from the design point, in the command's unit."""

    low: float = -inf
    high: float = inf
    rate_per_s: float = inf


class Device(Model):
    """One member of a fleet. Each kind is a subclass, registered in `DEVICE_KINDS`."""

    command: ClassVar[Literal["gate", "power"]] = "power"

    kind: str
    role: Literal["fcr", "ffr"]
    weight: NonNegative
    bus: int | None = None  # only the emulator needs it
    lag_s: Delay = 0.0
    dead_time_s: Delay = 0.0

    @property
    def mw_per_unit(self) -> float:
        """The steady power that one unit of command stands for."""
        return 1.0

    @property
    def design_baseline(self) -> float:
        """The operating point that the device is designed at, in the command's unit."""
        return 0.0

    def command_limits(self) -> CommandLimits:
        return CommandLimits()
