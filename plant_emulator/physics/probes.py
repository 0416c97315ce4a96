"""The columns that a scenario can add to its trace: voltages, angles and field voltages."""

from collections.abc import Sequence

import numpy as np

from plant_emulator.case.grid import Grid
from plant_emulator.physics.dynamics import Dynamics
from plant_emulator.physics.network.admittance import nodes_of


class Probes:
    """Angles are in the frame that turns with the centre of inertia."""

    def __init__(
        self, grid: Grid, dynamics: Dynamics, buses: Sequence[int], machines: Sequence[str]
    ) -> None:
        node, place = nodes_of(grid), {name: index for index, name in enumerate(grid.machines)}
        self._nodes = np.array([node[bus] for bus in buses], np.intp)
        self._machines = np.array([place[name] for name in machines], np.intp)
        self._voltage, self._angle_rad = dynamics.buses.voltage, dynamics.states.angle_rad
        self._field_pu, self._connected = dynamics.machines.field_pu, dynamics.machines.connected
        self.columns = [
            *(f"bus{bus}_{end}" for end in ("voltage_pu", "angle_deg") for bus in buses),
            *(f"machine{name}_{end}" for end in ("angle_deg", "field_pu") for name in machines),
        ]

    def read(self) -> list[float]:
        voltage, machines = self._voltage[self._nodes], self._machines
        gap = np.where(self._connected[machines], 0, np.nan)
        parts = [
            np.abs(voltage),
            np.angle(voltage, deg=True),
            np.degrees(self._angle_rad[machines]) + gap,
            self._field_pu[machines] + gap,
        ]
        return list(np.concatenate(parts).tolist())
