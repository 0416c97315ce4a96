"""What a run and its live page say to each other."""

from typing import Annotated

import msgspec


class Layout(msgspec.Struct, tag=True):
    """What does not change during a run."""

    description: str
    devices: list[str]
    buses: list[int]
    fault_mw: float
    limits_hz: list[float]
    duration_s: float


class DeviceView(msgspec.Struct):
    name: str
    mode: str
    link: str
    healthy: bool
    out: bool
    alarms: list[str]


class Frame(msgspec.Struct, tag=True):
    time_s: float
    frequency_hz: float
    target_mw: float
    powers_mw: list[float]
    devices: list[DeviceView]
    timing: dict[str, float | None]
    events: list[str]


class Action(msgspec.Struct, tag_field="action", forbid_unknown_fields=True):
    pass


class LosePower(Action, tag="power_loss"):
    bus: int
    mw: Annotated[float, msgspec.Meta(ge=-1e5, le=1e5)]


class TakeOut(Action, tag="device_out"):
    device: str


class BringBack(Action, tag="device_back"):
    device: str


class Listening(Action, tag="listening"):
    url: str


PageAction = LosePower | TakeOut | BringBack
