"""The site file: which devices one controller process runs, and how it reaches them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from rt_controller.config import BadKey, Model, Name, Version, load, nearest
from rt_controller.fleet import Fleet, Tick
from rt_controller.links import AnyLink
from rt_controller.network import is_loopback
from rt_controller.runtime.settings import DeviceControl

DEFAULT_TICK_S = 0.01


class SiteDevice(Model):
    link: AnyLink
    meter: AnyLink | None = None  # frequency and counter come from here instead
    control: DeviceControl = Field(default_factory=DeviceControl)

    @model_validator(mode="after")
    def _has_its_points(self) -> Self:
        key, source = ("meter", self.meter) if self.meter else ("link", self.link)
        if "frequency_hz" not in source.profile.point_names():
            advice = "" if self.meter else "; add the point, or give the device a meter"
            raise BadKey(f"{key}.profile", f"has no point frequency_hz{advice}")
        return self

    @property
    def has_counter(self) -> bool:
        return "counter" in (self.meter or self.link).profile.point_names()


class Clock(Model):
    lockstep_endpoint: Annotated[str, Field(max_length=500)] | None = None  # None: the wall clock
    follow_samples: bool = False  # those of the first device that has a counter
    priority: Annotated[int, Field(ge=1, le=99)] | None = None
    cpus: Annotated[list[Annotated[int, Field(ge=0, le=4095)]], Field(max_length=4096)] = []
    lock_memory: bool = False

    @model_validator(mode="after")
    def _lockstep_is_local(self) -> Self:
        if self.lockstep_endpoint is not None:
            url = urlsplit(self.lockstep_endpoint)
            if url.scheme not in ("tcp", "ipc"):
                raise BadKey("lockstep_endpoint", "must be tcp://HOST:PORT or ipc://PATH")
        return self


class Recording(Model):
    out_dir: str | None = None  # None: `recordings` in the state folder
    period_s: Annotated[float, Field(gt=0, le=60)] | None = None  # None: every reading
    rotate_s: Annotated[float, Field(ge=1, le=86_400)] = 3600.0
    keep_days: Annotated[float, Field(gt=0, le=36_500)] = 15.0
    max_mb: Annotated[float, Field(ge=1, le=1e9)] = 10_000.0


class Metrics(Model):
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65_535)] = 9464  # 0: any free one, which the log names
    allow_remote: bool = False

    @model_validator(mode="after")
    def _remote_is_meant(self) -> Self:
        if not (self.allow_remote or is_loopback(self.host)):
            raise BadKey("host", "metrics have no password; set allow_remote = true to expose them")
        return self


class Peers(Model):
    endpoint: str
    others: list[str] = []


class Site(Model):
    version: Version
    fleet: Fleet | None = None
    design_file: str | None = None
    tick_s: Tick | None = None  # None: the design file's, else DEFAULT_TICK_S
    state_dir: str | None = None  # None: a folder of this site's own, under the user's home
    stop_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 60.0
    devices: Annotated[dict[Name, SiteDevice], Field(min_length=1, max_length=1000)]
    clock: Clock = Field(default_factory=Clock)
    recording: Recording | None = None
    metrics: Metrics | None = None
    peers: Peers | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.fleet is None) == (self.design_file is None):
            raise BadKey("fleet", "give either this or design_file")
        if self.fleet is not None:
            self.check_members(self.fleet)
        if self.clock.follow_samples and not any(d.has_counter for d in self.devices.values()):
            raise BadKey("clock.follow_samples", "no device's frequency comes with a counter point")
        return self

    def check_members(self, fleet: Fleet) -> None:
        for name in self.devices:
            if name not in fleet.devices:
                raise BadKey(f"devices.{name}", f"not in the fleet; {nearest(name, fleet.devices)}")


def load_site(reference: str | Path, overrides: Sequence[str] = ()) -> Site:
    """Read a site from a path or a shipped name, with `KEY=VALUE` overrides."""
    return load(Site, reference, "site", overrides)
