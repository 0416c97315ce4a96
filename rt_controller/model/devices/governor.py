"""A hydro unit's own governor: a PI controller with a permanent droop.

ε     = (deadband(f_n − f) + bias)/f_n + droop·(r − y)
order = (kp + ki/s)·ε + feedforward·r

r is the offset of the power set-point over the rating. y is the order itself (gate feedback), or
the change of power over the rating through a lag (power feedback).
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rt_controller.base.arithmetic import clip
from rt_controller.base.config import Model
from rt_controller.lti.rational import Rational, rational


class Governor(Model):
    input: Literal["none", "frequency", "power"] = "none"  # what a controller may write
    kp: Annotated[float, Field(ge=0, le=100)]
    ki_per_s: Annotated[float, Field(ge=0.001, le=100)]
    droop_pu: Annotated[float, Field(ge=0.005, le=0.5)]
    deadband_hz: Annotated[float, Field(ge=0, le=5)] = 0.0
    feedback: Literal["gate", "power"] = "gate"
    power_filter_s: Annotated[float, Field(ge=0, le=100)] = 1.0
    feedforward_pu: Annotated[float, Field(ge=0, le=10)] = 0.0
    max_bias_hz: Annotated[float, Field(gt=0, le=10)] = 2.5
    nominal_hz: Literal[50, 60] = 50  # a fleet sets it to suit its reference_hz

    def own_error_hz(self, frequency_hz: float) -> float:
        """f_n − f, less the dead band's width."""
        error_hz = self.nominal_hz - frequency_hz
        return error_hz - clip(error_hz, -self.deadband_hz, self.deadband_hz)

    def from_bias(self, turbine_pu: Rational) -> Rational:
        """From the bias or the own error, in Hz, to the power over the rating."""
        gains = [self.kp / self.nominal_hz, self.ki_per_s / self.nominal_hz]
        return self._closed(gains, turbine_pu)

    def from_setpoint(self, turbine_pu: Rational) -> Rational:
        """From r to the power over the rating."""
        gains = [self.droop_pu * self.kp + self.feedforward_pu, self.droop_pu * self.ki_per_s]
        return self._closed(gains, turbine_pu)

    def setpoint_for_bias(self) -> Rational:
        """The r that moves the order as one Hz of bias does."""
        proportional = self.droop_pu * self.kp + self.feedforward_pu
        bias = rational([self.kp, self.ki_per_s], [proportional, self.droop_pu * self.ki_per_s])
        return bias.scaled(1 / self.nominal_hz)

    def _closed(self, gains: list[float], turbine_pu: Rational) -> Rational:
        """H·(gains[0] + gains[1]/s)/(1 + droop·PI·Y), with no pole that a zero cancels.

        H is `turbine_pu`, from the order to the power over the rating. Y leads from the order to y.
        """
        if self.feedback == "gate":
            path, forward = rational([1], [1]), turbine_pu
        else:
            lag = rational([1], [self.power_filter_s, 1])
            path = turbine_pu * lag
            forward = rational(np.convolve(turbine_pu.numerator, lag.denominator), [1])
        fed_back = self.droop_pu * np.convolve([self.kp, self.ki_per_s], path.numerator)
        return forward * rational(gains, np.polyadd(np.append(path.denominator, 0), fed_back))
