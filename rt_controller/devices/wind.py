"""A wind farm at its optimum, which borrows power from its rotors."""

from typing import Annotated

from pydantic import Field

from rt_controller.devices.base import CommandLimits, Device, Rating


class Wind(Device):
    rating_mw: Rating
    wind_speed_m_s: Annotated[float, Field(ge=4, le=25)]

    def command_limits(self) -> CommandLimits:
        return CommandLimits(-self.rating_mw, self.rating_mw)
