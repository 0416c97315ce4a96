"""ANDES's inter-area mode, and its CPU time per trapezoidal step after a small loss of load."""

import json
import sys
import time
from math import tau
from typing import Any

import andes

STEPS = 600
BASE_MVA = 100
INTER_AREA_HZ = (0.3, 0.9)
Table = dict[str, Any]

# ANDES's name for each of our keys.
MACHINE = {
    "Sn": "rating_mva",
    "ra": "resistance_pu",
    "xl": "x_leakage_pu",
    "xd": "xd_pu",
    "xq": "xq_pu",
    "xd1": "xd_transient_pu",
    "xq1": "xq_transient_pu",
    "xd2": "x_subtransient_pu",
    "xq2": "x_subtransient_pu",
    "Td10": "td_transient_s",
    "Tq10": "tq_transient_s",
    "Td20": "td_subtransient_s",
    "Tq20": "tq_subtransient_s",
}
EXCITER = {"KA": "gain", "TR": "sensor_s", "VRMIN": "min_field_pu", "VRMAX": "max_field_pu"}
STABILIZER = {
    "KS": "gain",
    "A1": "sensor_s",
    "T1": "lead1_s",
    "T2": "lag1_s",
    "T3": "lead2_s",
    "T4": "lag2_s",
    "T5": "washout_s",
    "T6": "washout_s",
}
GOVERNOR = {
    "R": "droop_pu",
    "VMIN": "min_valve_pu",
    "VMAX": "max_valve_pu",
    "T1": "valve_s",
    "T2": "lead_s",
    "T3": "reheat_s",
}
NEGLIGIBLE = 1e-4  # for parts that our models lack; at 1e-6 its eigenvalues omit the stabilizer


def build(case: Table) -> Any:
    system, kv, hz = andes.System(no_output=True), case["voltage_kv"], case["nominal_hz"]

    def add(model: str, data: Table, names: dict[str, str], /, **fixed: Any) -> Any:
        return system.add(model, {theirs: data[ours] for theirs, ours in names.items()} | fixed)

    for name in [*case["buses"], *case["machines"]]:
        add("Bus", {}, {}, idx=name, Vn=kv)
    level = {"Vn1": kv, "Vn2": kv, "fn": hz}
    for line in case["lines"]:
        names = {"bus1": "from_bus", "bus2": "to_bus", "r": "r_ohm", "x": "x_ohm", "b": "b_siemens"}
        add("Line", line, names, Sn=kv**2, **level)  # an impedance base of 1 Ω
    for name, bus in case["buses"].items():
        if bus["load_mw"]:
            power, reactive = bus["load_mw"] / BASE_MVA, bus["load_mvar"] / BASE_MVA
            add("PQ", {}, {}, bus=name, Vn=kv, p0=power, q0=reactive)
            add("Shunt", {}, {}, bus=name, Vn=kv, b=bus["capacitor_mvar"] / BASE_MVA, fn=hz)
            loaded = name
    small = add("PQ", {}, {}, bus=loaded, Vn=kv, p0=0.01, q0=0)
    add("Toggle", {}, {}, model="PQ", dev=small, t=case["step_s"])
    for name, data in case["machines"].items():
        names = {"bus2": "bus", "Sn": "rating_mva", "x": "transformer_x_pu"}
        add("Line", data, names, bus1=name, r=0, **level)
        names, power = {"Sn": "rating_mva", "v0": "voltage_pu"}, data["power_mw"] / BASE_MVA
        static = add("Slack" if data["slack"] else "PV", data, names, bus=name, Vn=kv, p0=power)
        inertia = 2 * data["inertia_s"]
        machine = add("GENROU", data, MACHINE, bus=name, gen=static, Vn=kv, fn=hz, M=inertia)
        add("TGOV1", data["governor"], GOVERNOR, syn=machine, Dt=0)
        unused = {"TA": NEGLIGIBLE, "KF": NEGLIGIBLE, "KC": 0, "VIMIN": -9, "VIMAX": 9}
        exciter = add("EXST1", data["exciter"], EXCITER, syn=machine, **unused)
        unused = dict.fromkeys(["A2", "A3", "A4", "A5", "A6"], NEGLIGIBLE)
        add("IEEEST", data["stabilizer"], STABILIZER, avr=exciter, MODE=1, **unused)
    system.setup()
    return system


def measure(case: Table) -> dict[str, float]:
    system = build(case)
    config = system.TDS.config
    config.tstep, config.tf, config.no_tqdm = case["step_s"], STEPS * case["step_s"], 1
    if not (system.PFlow.run() and system.EIG.run()):
        sys.exit("ANDES found no operating point")
    low, high = INTER_AREA_HZ
    poles = [pole for pole in system.EIG.mu if low < pole.imag / tau < high]
    pole = max(poles, key=lambda pole: pole.real / abs(pole))
    began = time.process_time()
    if not system.TDS.run():
        sys.exit("ANDES's simulation failed")
    spent_s = time.process_time() - began
    return {
        "step_us": spent_s / len(system.dae.ts.t) * 1e6,
        "mode_hz": pole.imag / tau,
        "mode_damping": -pole.real / abs(pole),
    }


if __name__ == "__main__":
    print(json.dumps(measure(json.load(sys.stdin))))
