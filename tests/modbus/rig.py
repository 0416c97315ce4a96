"""An emulated device and a link to it, joined by a real socket."""

from contextlib import asynccontextmanager

import msgspec

from plant_emulator.gateway import AnyServer
from plant_emulator.gateway.face import DeviceFace, Nameplate
from rt_controller.config import Model, validate
from rt_controller.links import AnyLink
from rt_controller.points import Sample

SAMPLE = Sample(
    frequency_hz=49.8765,
    counter=1234,
    power_mw=-42.5,
    available_mw=120,
    soc_pu=0.5,
    wind_speed_m_s=10,
    rotor_speed_pu=0.75,
    gate_pu=0.8,
    breaker_open=0,
    local_control=0,
    tripped=0,
)


class _Tables(Model):
    server: AnyServer | None = None
    link: AnyLink | None = None


def server_config(profile, **keys):
    return validate(_Tables, {"server": {"profile": profile, **keys}}, "test").server


def link_config(profile, **keys):
    keys = {"endpoint": "tcp://127.0.0.1:502", "timeout_s": 10, **keys}
    return validate(_Tables, {"link": {"profile": profile, **keys}}, "test").link


def profile_of(points, **keys):
    command = {"command": "power"} if "setpoint" in points else {}
    return {"version": 1, "protocol": "modbus", **command, "points": points, **keys}


class Device:
    """A served battery, which keeps the orders that reach its physics."""

    def __init__(self, profile, rating_mw=120.0, **keys):
        self.profile, self.orders = profile, []
        self.config = server_config(profile, **keys)
        nameplate = Nameplate(rating_mw, 500.0, 0.0, -rating_mw, rating_mw)
        self.face = DeviceFace("bess", self.config.profile, nameplate, self.orders.append, SAMPLE)
        self.address = {}

    def measure(self, **values):
        self.face.sample = msgspec.structs.replace(self.face.sample, **values)

    @property
    def port(self):
        return int(self.address["endpoint"].rpartition(":")[2])

    def link(self, profile=None, shared=None, **keys):
        config = link_config(profile or self.profile, **(self.address | keys))
        return config.create({} if shared is None else shared)


@asynccontextmanager
async def serving(*devices):
    named = {f"device{n}": (device.config, device.face) for n, device in enumerate(devices)}
    async with devices[0].config.serve(named) as addresses:
        for device, address in zip(devices, addresses.values(), strict=True):
            device.address = address
        yield devices[0]


@asynccontextmanager
async def opened(link):
    await link.open()
    try:
        yield link
    finally:
        await link.close()
