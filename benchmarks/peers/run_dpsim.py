"""DPsim's CPU time per step in static phasors, with its matrix recomputed and with it fixed."""

import json
import sys
import time
from typing import Any

import dpsimpy

STEPS = 20_000
Case = dict[str, Any]
parts = dpsimpy.sp.ph1


def build(case: Case, make_machine: Any) -> Any:
    volts, omega = case["voltage_kv"] * 1e3, case["omega"]
    names = [*case["buses"], *case["machines"]]
    nodes = {name: dpsimpy.sp.SimNode(f"n{name}", dpsimpy.PhaseType.Single) for name in names}
    components = []

    def add(component: Any, *ends: str) -> None:
        component.connect([nodes[end] for end in ends])
        components.append(component)

    def add_line(one: str, other: str, r_ohm: float, x_ohm: float, b_siemens: float) -> None:
        line = parts.PiLine(f"line{len(components)}")
        line.set_parameters(R=r_ohm, L=x_ohm / omega, C=b_siemens / omega, G=1e-12)
        line.set_base_voltage(volts)
        add(line, one, other)

    for line in case["lines"]:
        add_line(*line.values())
    for name, bus in case["buses"].items():
        if bus["load_mw"]:
            load = parts.Load(f"load{name}")
            reactive_mvar = bus["load_mvar"] - bus["capacitor_mvar"]
            load.set_parameters(bus["load_mw"] * 1e6, reactive_mvar * 1e6, volts)
            load.modify_power_flow_bus_type(dpsimpy.PowerflowBusType.PQ)
            add(load, name)
    for name, machine in case["machines"].items():
        x_ohm = machine["transformer_x_pu"] * volts**2 / (machine["rating_mva"] * 1e6)
        add_line(name, machine["bus"], 1e-4 * x_ohm, x_ohm, 1e-12)  # it needs some R and C
        add(make_machine(name, machine, case), name)
    return dpsimpy.SystemTopology(case["nominal_hz"], list(nodes.values()), components)


def static_machine(name: str, data: Case, case: Case) -> Any:
    volts, kinds = case["voltage_kv"] * 1e3, dpsimpy.PowerflowBusType
    kind = kinds.VD if data["slack"] else kinds.PV
    machine = parts.SynchronGenerator(name)
    machine.set_parameters(
        data["rating_mva"] * 1e6, volts, data["power_mw"] * 1e6, data["voltage_pu"] * volts, kind
    )
    machine.set_base_voltage(volts)
    return machine


def dynamic_machine(name: str, data: Case, case: Case) -> Any:
    machine = parts.SynchronGenerator6bOrderVBR(name)
    machine.set_operational_parameters_per_unit(
        nom_power=data["rating_mva"] * 1e6,
        nom_voltage=case["voltage_kv"] * 1e3,
        nom_frequency=case["nominal_hz"],
        H=data["inertia_s"],
        Ld=data["xd_pu"],
        Lq=data["xq_pu"],
        L0=data["x_leakage_pu"],
        Ld_t=data["xd_transient_pu"],
        Lq_t=data["xq_transient_pu"],
        Td0_t=data["td_transient_s"],
        Tq0_t=data["tq_transient_s"],
        Ld_s=data["x_subtransient_pu"],
        Lq_s=data["x_subtransient_pu"],
        Td0_s=data["td_subtransient_s"],
        Tq0_s=data["tq_subtransient_s"],
    )
    _add_controls(machine, name, data)
    return machine


def _add_controls(machine: Any, name: str, data: Case) -> None:
    signal = dpsimpy.signal
    table, exciter = data["exciter"], signal.ExciterStaticParameters()
    exciter.Ka, exciter.Tr, exciter.Te = table["gain"], table["sensor_s"], table["sensor_s"]
    exciter.Ta = exciter.Tb = 1
    exciter.MinEfd, exciter.MaxEfd = table["min_field_pu"], table["max_field_pu"]
    machine.add_exciter(signal.ExciterStatic(f"{name}exciter"), exciter)

    table, stabilizer = data["stabilizer"], signal.PSS1AParameters()
    stabilizer.Kw, stabilizer.Tw = table["gain"], table["washout_s"]
    stabilizer.T1, stabilizer.T2 = table["lead1_s"], table["lag1_s"]
    stabilizer.T3, stabilizer.T4 = table["lead2_s"], table["lag2_s"]
    stabilizer.Vs_min, stabilizer.Vs_max = -table["limit_pu"], table["limit_pu"]
    machine.add_pss(signal.PSS1A(f"{name}stabilizer"), stabilizer)

    table = data["governor"]
    machine.add_governor(
        T3=1,
        Tc=1,
        T4=table["lead_s"],
        T5=table["reheat_s"],
        Ts=table["valve_s"],
        R=table["droop_pu"],
        Pmin=table["min_valve_pu"],
        Pmax=table["max_valve_pu"],
        OmRef=1,
        TmRef=data["power_mw"] / data["rating_mva"],
    )


def simulation(name: str, system: Any, step_s: float, steps: int) -> Any:
    run = dpsimpy.Simulation(name)
    run.set_system(system)
    run.set_domain(dpsimpy.Domain.SP)
    run.set_time_step(step_s)
    run.set_final_time(steps * step_s)
    return run


def step_us(case: Case, recompute: bool) -> float:
    static = build(case, static_machine)
    flow = simulation("flow", static, 1, 1)
    flow.set_solver(dpsimpy.Solver.NRP)
    flow.do_init_from_nodes_and_terminals(False)
    flow.run()

    system = build(case, dynamic_machine)
    system.init_with_powerflow(static, dpsimpy.Domain.SP)
    run = simulation("dynamics", system, case["step_s"], 2 * STEPS)
    run.do_init_from_nodes_and_terminals(True)
    modes = dpsimpy.SystemMatrixRecomputationMode
    run.set_system_matrix_recomputation_mode(modes.Enabled if recompute else modes.Disabled)
    run.start()
    began = time.process_time()
    for _ in range(STEPS):
        run.next()
    spent_s = time.process_time() - began
    speed_pu = system.component(next(iter(case["machines"]))).attr("w_r").get()
    if not abs(speed_pu - 1) < 0.01:
        sys.exit(f"DPsim left its operating point: speed {speed_pu} p.u.")
    return spent_s / STEPS * 1e6


if __name__ == "__main__":
    given = json.load(sys.stdin)
    print(json.dumps({"step_us": step_us(given, True), "fixed_step_us": step_us(given, False)}))
