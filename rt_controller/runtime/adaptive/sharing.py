"""The redesign: a pure function from the fleet file and a picture to checked filters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np

from rt_controller.design.statespace import StateSpace, step_response
from rt_controller.design.synthesis import FleetDesign, design_fleet
from rt_controller.errors import InputError
from rt_controller.fleet import Fleet
from rt_controller.runtime.adaptive.messages import Standing

_PEAK_PERIOD_S = 0.1


@dataclass(frozen=True)
class Job:
    fleet: Fleet
    standings: Mapping[str, Standing]
    tick_s: float
    number: int = 0


@dataclass(frozen=True)
class Outcome:
    number: int
    fleet: Fleet | None = None  # as it was redesigned; None if that failed
    filters: Mapping[str, StateSpace] = field(default_factory=dict)
    failure: str = ""
    shortfall_mw: float = 0.0  # at full activation: of steady reserve, or else of the fast peak
    shortfall: str = ""  # in words, with any mismatch


def redesign(job: Job) -> Outcome:
    """Share the target among the devices in service, each within its headroom, and check it."""
    gain = job.fleet.target.gain_mw_per_hz
    activation_hz = max(standing.activation_hz for standing in job.standings.values())
    limits = {name: _limit_mw_per_hz(standing) for name, standing in job.standings.items()}
    steady = _weights(job, "fcr")
    if not any(limits[name] for name in steady):
        return Outcome(job.number, failure="no device is left to hold the steady reserve")

    held = min(gain, sum(limits[name] for name in steady))
    weights = _share(steady, limits, held) | _weights(job, "ffr")
    try:
        design = design_fleet(_as_pictured(job, weights, held))
        peaks = _fast_peaks(design)
        if any(peak > limits[name] for name, peak in peaks.items()):
            # A fast device's peak is close to proportional to its weight.
            weights |= _share(peaks, limits, sum(peaks.values()))
            design = design_fleet(_as_pictured(job, weights, held))
            peaks = _fast_peaks(design)
        if not design.stable:
            return Outcome(job.number, failure="the new design is not stable")
        filters = design.filters(job.tick_s)
        mismatch = "" if design.matched or design.fleet == job.fleet else _mismatch(design)
    except (InputError, np.linalg.LinAlgError) as error:
        return Outcome(job.number, failure=str(error))

    steady_mw = (gain - held) * activation_hz
    fast_mw = max(sum(peaks.values()) - sum(limits[name] for name in peaks), 0.0) * activation_hz
    notes = [
        f"the steady reserve is {steady_mw:.4g} MW short" if steady_mw else "",
        f"the fast reserve's peak is {fast_mw:.4g} MW short" if fast_mw else "",
        mismatch,
    ]
    shortfall = "; ".join(filter(None, notes))
    return Outcome(job.number, design.fleet, filters, "", steady_mw or fast_mw, shortfall)


def _limit_mw_per_hz(standing: Standing) -> float:
    if standing.headroom_mw is None or not standing.activation_hz:
        return inf
    return standing.headroom_mw / standing.activation_hz


def _weights(job: Job, role: str) -> dict[str, float]:
    return {
        name: device.weight
        for name, device in sorted(job.fleet.devices.items())
        if device.role == role and device.weight and job.standings[name].state == "in"
    }


def _share(
    weights: Mapping[str, float], limits: Mapping[str, float], total: float
) -> dict[str, float]:
    """Weights that divide `total` in the given proportions, but give no device above its limit.

    They are the given ones if no limit binds, and the limits if these add up to too little.
    """
    free, capped = dict(weights), dict[str, float]()
    while free:
        per_weight = (total - sum(capped.values())) / sum(free.values())
        over = [name for name, weight in free.items() if weight * per_weight > limits[name]]
        if not over:
            scale = per_weight if capped else 1.0
            return capped | {name: weight * scale for name, weight in free.items()}
        for name in over:
            capped[name] = limits[name]
            del free[name]
    return capped


def _as_pictured(job: Job, weights: Mapping[str, float], gain_mw_per_hz: float) -> Fleet:
    devices = {}
    for name, device in job.fleet.devices.items():
        changes = {"weight": weights.get(name, 0.0)}
        point, span = job.standings[name].operating_point, device.operating_range()
        if point is not None and span is not None:
            changes[span.key] = point
        devices[name] = device.model_copy(update=changes)
    target = job.fleet.target.model_copy(update={"gain_mw_per_hz": gain_mw_per_hz})
    return job.fleet.model_copy(update={"devices": devices, "target": target})


def _fast_peaks(design: FleetDesign) -> dict[str, float]:
    """Each fast device's largest command for a step in the error, in MW/Hz."""
    samples = round(design.fleet.design.duration_s / _PEAK_PERIOD_S)
    return {
        name: device.mw_per_unit
        * float(np.abs(step_response(design.controllers[name], _PEAK_PERIOD_S, samples)).max())
        for name, device in sorted(design.fleet.devices.items())
        if device.role == "ffr" and device.weight and design.controllers[name].order
    }


def _mismatch(design: FleetDesign) -> str:
    cause = design.mismatch_cause
    return f"the response is up to {design.mismatch:.0%} off the target, as {cause}"
