"""The fleet file: the target response, and the devices that share it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from rt_controller.config import Model, Name, NonNegative, Positive, Version, load
from rt_controller.devices import AnyDevice
from rt_controller.devices.custom import Polynomial

GridFrequency = Annotated[float, Field(ge=45, le=65)]
Tick = Annotated[float, Field(ge=0.001, le=1)]


class System(Model):
    """The grid as one mass, for margins and the linear nadir."""

    nominal_hz: GridFrequency = 50.0
    kinetic_energy_gws: Positive
    damping_mw_per_hz: NonNegative
    fault_mw: float


class Target(Model):
    """F(s) = gain · numerator(s) / denominator(s), from frequency error to power."""

    gain_mw_per_hz: Positive
    numerator: Polynomial
    denominator: Polynomial


class Fleet(Model):
    version: Version
    adaptive: bool = False
    reference_hz: GridFrequency = 50.0
    system: System | None = None
    target: Target
    devices: Annotated[dict[Name, AnyDevice], Field(min_length=1, max_length=1000)]


def load_fleet(reference: str | Path, overrides: Sequence[str] = ()) -> Fleet:
    """Read a fleet from a path or a shipped name, with `KEY=VALUE` overrides."""
    return load(Fleet, reference, "fleet", overrides)
