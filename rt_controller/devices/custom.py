"""A device given by its transfer function from command to power, both in MW."""

from typing import Annotated

from pydantic import Field

from rt_controller.devices.base import CommandLimits, Device, Rating

Polynomial = Annotated[list[float], Field(min_length=1, max_length=9)]  # highest power first


class Custom(Device):
    numerator: Polynomial
    denominator: Polynomial
    rating_mw: Rating | None = None

    def command_limits(self) -> CommandLimits:
        if self.rating_mw is None:
            return CommandLimits()
        return CommandLimits(-self.rating_mw, self.rating_mw)
