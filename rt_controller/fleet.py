"""The fleet file: the target response, and the devices that share it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from rt_controller.config import BadKey, Model, Name, NonNegative, Version, load
from rt_controller.design.rational import Polynomial, Rational, check_stable_and_proper, rational
from rt_controller.devices import AnyDevice

GridFrequency = Annotated[float, Field(ge=45, le=65)]
Tick = Annotated[float, Field(ge=0.001, le=1)]


class System(Model):
    """The grid as one mass, for margins and the linear nadir."""

    nominal_hz: GridFrequency = 50.0
    kinetic_energy_gws: Annotated[float, Field(ge=1e-6, le=1e6)]
    damping_mw_per_hz: NonNegative
    fault_mw: Annotated[float, Field(ge=-1e6, le=1e6)]  # negative: a loss of load
    background_mw_per_hz: NonNegative = 0.0  # the grid's other reserves, of the target's shape


class Target(Model):
    """F(s) = gain · numerator(s) / denominator(s), from frequency error to power."""

    gain_mw_per_hz: Annotated[float, Field(ge=1e-6, le=1e9)]
    numerator: Polynomial
    denominator: Polynomial

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_stable_and_proper(self.transfer_function(), "a target must settle")
        return self

    def transfer_function(self) -> Rational:
        return rational(self.numerator, self.denominator).scaled(self.gain_mw_per_hz)


class DesignOptions(Model):
    max_order: Annotated[int, Field(ge=1, le=40)] = 10  # of each controller
    band_rad_s: Annotated[float, Field(ge=0.01, le=100)] | None = None  # where the match matters
    step_hz: Annotated[float, Field(ge=-5, le=5)] = 1.0  # the frequency drop that sizes devices
    duration_s: Annotated[float, Field(ge=1, le=600)] = 100.0  # of that step, and of the fault


class Fleet(Model):
    version: Version
    adaptive: bool = False
    reference_hz: GridFrequency = 50.0
    system: System | None = None
    target: Target
    design: DesignOptions = Field(default_factory=DesignOptions)
    devices: Annotated[dict[Name, AnyDevice], Field(min_length=1, max_length=1000)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.check_roles()
        return self

    def check_roles(self) -> None:
        if not any(device.role == "fcr" and device.weight for device in self.devices.values()):
            raise BadKey(
                "devices",
                "no device has the role 'fcr' and a weight above 0, to hold the steady reserve",
            )


def load_fleet(reference: str | Path, overrides: Sequence[str] = ()) -> Fleet:
    """Read a fleet from a path or a shipped name, with `KEY=VALUE` overrides."""
    return load(Fleet, reference, "fleet", overrides)
