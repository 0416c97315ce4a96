"""TOPS's CPU time per step, by its modified Euler method."""

import json
import sys
import time
from typing import Any

import tops.dynamic
import tops.solvers

STEPS = 600
Table = dict[str, Any]

# TOPS's name for each of our keys.
MACHINE = {
    "S_n": "rating_mva",
    "P": "power_mw",
    "V": "voltage_pu",
    "H": "inertia_s",
    "X_d": "xd_pu",
    "X_q": "xq_pu",
    "X_d_t": "xd_transient_pu",
    "X_q_t": "xq_transient_pu",
    "X_d_st": "x_subtransient_pu",
    "X_q_st": "x_subtransient_pu",
    "T_d0_t": "td_transient_s",
    "T_q0_t": "tq_transient_s",
    "T_d0_st": "td_subtransient_s",
    "T_q0_st": "tq_subtransient_s",
}
EXCITER = {"K": "gain", "T_e": "sensor_s", "E_min": "min_field_pu", "E_max": "max_field_pu"}
STABILIZER = {
    "K": "gain",
    "T": "washout_s",
    "T_1": "lead1_s",
    "T_2": "lead2_s",
    "T_3": "lag1_s",
    "T_4": "lag2_s",
    "H_lim": "limit_pu",
}
GOVERNOR = {
    "R": "droop_pu",
    "V_min": "min_valve_pu",
    "V_max": "max_valve_pu",
    "T_1": "valve_s",
    "T_2": "lead_s",
    "T_3": "reheat_s",
}


def table(rows: list[Table]) -> list[list[Any]]:
    return [["name", *rows[0]], *([f"n{index}", *row.values()] for index, row in enumerate(rows))]


def renamed(data: Table, names: dict[str, str]) -> Table:
    return {theirs: data[ours] for theirs, ours in names.items()}


def build(case: Table) -> Table:
    kv, machines = case["voltage_kv"], case["machines"]
    loaded = {name: bus for name, bus in case["buses"].items() if bus["load_mw"]}

    def controls(part: str, names: dict[str, str], **fixed: float) -> list[list[Any]]:
        rows = enumerate(machines.values())
        return table([{"gen": f"n{at}"} | renamed(data[part], names) | fixed for at, data in rows])

    lines = [
        {"from_bus": line["from_bus"], "to_bus": line["to_bus"], "length": 1, "unit": "p.u."}
        | {"S_n": kv**2, "V_n": kv}  # an impedance base of 1 Ω
        | renamed(line, {"R": "r_ohm", "X": "x_ohm", "B": "b_siemens"})
        for line in case["lines"]
    ]
    transformers = [
        {"from_bus": name, "V_n_from": kv, "V_n_to": kv, "R": 0}
        | renamed(data, {"to_bus": "bus", "S_n": "rating_mva", "X": "transformer_x_pu"})
        for name, data in machines.items()
    ]
    loads = [
        {"bus": name, "P": bus["load_mw"], "Q": bus["load_mvar"], "model": "Z"}
        for name, bus in loaded.items()
    ]
    shunts = [
        {"bus": name, "V_n": kv, "Q": bus["capacitor_mvar"], "model": "Z"}
        for name, bus in loaded.items()
    ]
    generators = [
        {"bus": name, "V_n": kv, "D": 0} | renamed(data, MACHINE) for name, data in machines.items()
    ]
    return {
        "base_mva": 900,
        "f": case["nominal_hz"],
        "slack_bus": next(name for name, data in machines.items() if data["slack"]),
        "buses": [["name", "V_n"], *([name, kv] for name in [*case["buses"], *machines])],
        "lines": table(lines),
        "transformers": table(transformers),
        "loads": table(loads),
        "shunts": table(shunts),
        "generators": {"GEN": table(generators)},
        "gov": {"TGOV1": controls("governor", GOVERNOR, D_t=0)},
        "avr": {"SEXS": controls("exciter", EXCITER, T_a=1, T_b=1)},
        "pss": {"STAB1": controls("stabilizer", STABILIZER)},
    }


def step_us(case: Table) -> float:
    system = tops.dynamic.PowerSystemModel(model=build(case))
    system.init_dyn_sim()
    step_s = case["step_s"]
    solver = tops.solvers.ModifiedEulerDAE(
        system.state_derivatives, system.solve_algebraic, 0, system.x_0, 1e3, max_step=step_s
    )
    began = time.process_time()
    for _ in range(STEPS):
        solver.step()
    spent_s = time.process_time() - began
    if not abs(system.gen["GEN"].speed(solver.y, solver.v)).max() < 0.01:
        sys.exit("TOPS left its operating point")
    return spent_s / STEPS * 1e6


if __name__ == "__main__":
    print(json.dumps({"step_us": step_us(json.load(sys.stdin))}))
