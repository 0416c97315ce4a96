"""The linear models of a hydro unit, against the figures of an independent model."""

import numpy as np
import pytest
from scipy import signal

from rt_controller.base.errors import InputError
from rt_controller.model.devices.power_curve import PowerCurve
from rt_controller.model.fleet import load_fleet

UNIT = "devices.hydro1"
KEYS = ["rating_mw=45", "water_time_s=1.6", "servo_time_s=0.2", "gate_pu=0.8"]
GOVERNOR = ["governor.kp=2.5", "governor.ki_per_s=0.8", "governor.droop_pu=0.06"]
CURVE = "power_curve=[[0.1, 0], [0.5, 0.6], [0.9, 0.96]]"


def hydro(*keys, fleet=()):
    overrides = [*fleet, *(f"{UNIT}.{key}" for key in (*KEYS, *keys))]
    return load_fleet("dvpp-two-hydro", overrides).devices["hydro1"]


def step(system, time_s):
    return signal.step((system.numerator, system.denominator), T=time_s)[1]


@pytest.mark.parametrize(
    ("feedback", "gain", "degrees", "dip_mw", "battery_mw", "battery_kwh"),
    [("gate", 5.881, -62.8, -0.817, 1.422, 17.4), ("power", 6.581, -58.7, -0.966, 1.340, 12.2)],
)
def test_the_governors_own_response(feedback, gain, degrees, dip_mw, battery_mw, battery_kwh):
    own = hydro(*GOVERNOR, f"governor.feedback={feedback}").own_response()
    at_60_s = own.response(2 * np.pi / 60)
    assert abs(at_60_s) == pytest.approx(gain, abs=0.001)
    assert np.angle(at_60_s, deg=True) == pytest.approx(degrees, abs=0.1)
    time_s = np.arange(0, 300, 0.02)
    power_mw = 0.4 * step(own, time_s)
    rest_mw = 6 * signal.step(([6.5, 1], [34, 19, 1]), T=time_s)[1] - power_mw
    assert power_mw.min() == pytest.approx(dip_mw, abs=0.002)
    assert rest_mw.max() == pytest.approx(battery_mw, abs=0.002)
    assert np.cumsum(rest_mw).max() * 0.02 / 3.6 == pytest.approx(battery_kwh, abs=0.1)


@pytest.mark.parametrize("feedback", ["gate", "power"])
def test_a_set_point_with_no_feedforward_acts_as_a_bias(feedback):
    keys = (*GOVERNOR, f"governor.feedback={feedback}")
    biased, set_in_mw = (hydro(*keys, f"governor.input={name}") for name in ("frequency", "power"))
    assert (biased.command, set_in_mw.command) == ("frequency", "power")
    assert (biased.mw_per_unit, set_in_mw.mw_per_unit) == pytest.approx((15, 1))
    omega = np.logspace(-2, 1, 7)
    assert biased.response(omega) == pytest.approx(15 * set_in_mw.response(omega))
    assert set_in_mw.command_limits()[:2] == pytest.approx((-36, 9))


def test_curve_and_head_set_the_gain_and_the_zero():
    unit = hydro(CURVE, "head_pu=0.81", "head_range_pu=[0.8, 1]", "water_time_range_s=[1, 2]")
    zero = 0.9 / (0.87 * 1.6)
    assert unit.turbine().dc_gain == pytest.approx(45 * 0.729 * 0.9)
    assert unit.turbine().zeros == pytest.approx([zero])
    assert np.sort(unit.turbine().poles) == pytest.approx([-5, -2 * zero])
    assert unit.baseline_mw(1.0) == pytest.approx(45 * 0.729 * 1.05)
    assert unit.curve.slope(0.5) == pytest.approx(1.2)
    assert unit.ranges()[-2:] == [("head_pu", 0.8, 1), ("water_time_s", 1, 2)]


def test_the_governor_counts_from_the_nominal_frequency_and_not_the_reference():
    unit = hydro(*GOVERNOR, "governor.deadband_hz=0.1", fleet=["reference_hz=59.9"])
    assert unit.own_response().dc_gain == pytest.approx(12.5)
    assert [unit.own_error_hz(hz) for hz in (59.7, 59.95, 60.2)] == pytest.approx([0.2, 0, -0.1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["power_curve=[[10, 0], [100, 45]]"], "power_curve: .* is not in p.u."),
        (["power_curve=[[0.1, 0.5], [0.5, 0.4]]"], "must both rise"),
        (["power_curve=[[0.85, 0], [1, 1]]"], "next to no power"),
        (["head_range_pu=[1.1, 0.9]"], r"\[low, high\]"),
        ([*GOVERNOR, "governor.nominal_hz=60"], "hydro1.governor.nominal_hz: .* 50 Hz grid"),
        ([*GOVERNOR, "governor.feedback=power", "governor.kp=40"], "governor: .* unstable"),
    ],
)
def test_a_unit_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        hydro(*keys)


def test_the_curve_is_straight_between_its_points_and_level_beyond_its_ends():
    curve = PowerCurve([[0.1, 0.0], [0.5, 0.6], [0.8, 0.9]])
    gates_pu = [-1, 0, 0.05, 0.1, 0.3, 0.5, 0.9, 1, 2, np.nan]
    powers_pu = [0, 0, 0, 0, 0.3, 0.6, 1, 1.1, 1.1, np.nan]
    assert list(map(curve.power_pu, gates_pu)) == pytest.approx(powers_pu, nan_ok=True)
    assert list(map(curve.gate_pu, [-1, 0.3, 1, 2])) == pytest.approx([0, 0.3, 0.9, 1])
