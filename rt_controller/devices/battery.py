"""A battery behind an inverter."""

from typing import Annotated

from pydantic import Field

from rt_controller.config import Positive
from rt_controller.devices.base import CommandLimits, Device, Rating


class Battery(Device):
    rating_mw: Rating
    capacity_kwh: Positive
    soc_pu: Annotated[float, Field(ge=0, le=1)] = 0.5
    efficiency_pu: Annotated[float, Field(ge=0.1, le=1)] = 1.0  # each way

    def command_limits(self) -> CommandLimits:
        return CommandLimits(-self.rating_mw, self.rating_mw)
