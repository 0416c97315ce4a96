"""A hydro unit, commanded by its gate."""

from typing import Annotated

from pydantic import Field

from rt_controller.devices.base import CommandLimits, Device, Rating


class Hydro(Device):
    command = "gate"

    rating_mw: Rating
    water_time_s: Annotated[float, Field(ge=0.05, le=20)]
    servo_time_s: Annotated[float, Field(ge=0.02, le=20)]
    gate_pu: Annotated[float, Field(ge=0.05, le=1)]
    gate_rate_pu_s: Annotated[float, Field(gt=0, le=10)] = 0.1

    @property
    def mw_per_unit(self) -> float:
        return self.rating_mw

    @property
    def design_baseline(self) -> float:
        return self.gate_pu

    def command_limits(self) -> CommandLimits:
        return CommandLimits(-self.gate_pu, 1 - self.gate_pu, self.gate_rate_pu_s)
