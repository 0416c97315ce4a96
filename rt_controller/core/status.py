"""What the core tells of one device."""

from math import inf

import msgspec

from rt_controller.core.dispatch import Dispatch
from rt_controller.core.modes import Mode
from rt_controller.core.observer import Observer
from rt_controller.core.requests import Outcome
from rt_controller.core.stack import ServiceStack
from rt_controller.model.control import DeviceControl
from rt_controller.model.devices import Device
from rt_controller.model.points import Sample
from rt_controller.model.services import Service


class EnergyStatus(msgspec.Struct, frozen=True):
    nem_mw: float  # what NEM adds to the baseline; positive into the grid
    nem_on: bool
    aem_on: bool  # the device then counts as unavailable
    endurance_up_min: float | None  # None: no service draws that way, or the charge is unknown
    endurance_down_min: float | None

    def __str__(self) -> str:
        sides = (("up", self.endurance_up_min), ("down", self.endurance_down_min))
        parts = [f"{minutes:.1f} min {side}" for side, minutes in sides if minutes is not None]
        parts = parts or ["not known"]
        parts += [f"NEM {self.nem_mw:+.3g} MW"] * bool(self.nem_on or self.nem_mw)
        return ", ".join(parts + ["AEM on"] * self.aem_on)


class DeviceStatus(msgspec.Struct, frozen=True):
    """For the operator and the recording. Measurements are None when unknown or out of date."""

    mode: Mode
    frequency_hz: float | None
    baseline: float  # this and the offset are in the command's unit
    offset: float
    power_mw: float | None
    soc_pu: float | None
    service: Service  # of stacked services, this and volume_mw tell of the first
    volume_mw: float | None
    baseline_mw: float
    disabled: bool
    at_limit: bool
    alarms: tuple[str, ...]
    causes: dict[str, str] = {}  # of each alarm
    last_write: Outcome | None = None
    volumes_mw: dict[Service, float] = {}  # sold by the whole fleet
    energy: EnergyStatus | None = None  # of a store that holds steady reserve


class Situation(msgspec.Struct, frozen=True):
    """For the fleet: what decides the part that a device can take."""

    device: Device
    control: DeviceControl
    mode: Mode
    sample: Sample  # the last one that was accepted
    sample_age_s: float
    silent_s: float  # since the device last answered, or since the start
    max_age_s: float
    dispatch: Dispatch
    stack: ServiceStack
    baseline: float
    offset: float
    room: tuple[float, float]  # the offset's range, whatever the charge
    size: float
    load_mw: float  # its steady power with no response
    observer: Observer

    @property
    def room_mw(self) -> tuple[float, float]:
        """How far its steady power can move from `load_mw`, whatever the charge."""
        device = self.device
        (low, high), mw_per_unit = self.room, device.mw_per_unit
        low_mw, high_mw = low * mw_per_unit, high * mw_per_unit
        if not device.has_own_droop:
            return low_mw, high_mw
        if not device.takes_command:
            low_mw, high_mw = -inf, inf
        available_mw = self.sample.available_mw
        most_mw = min(device.load_range_mw()[1], inf if available_mw is None else available_mw)
        return max(low_mw, -self.load_mw), max(min(high_mw, most_mw - self.load_mw), 0.0)
