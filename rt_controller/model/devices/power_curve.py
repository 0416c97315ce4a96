"""G(g): a turbine's steady power at rated head, over its rating, against its gate opening."""

from bisect import bisect_left, bisect_right
from functools import lru_cache
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

MAX_CURVE_POINTS = 30
_MAX_POWER_PU = 1.5


def _check_points(points: list[list[float]]) -> list[list[float]]:
    if any(len(point) != 2 for point in points):
        raise ValueError("must hold [gate_pu, power_pu] pairs, as in [[0.1, 0], [1, 1]]")
    for gate_pu, power_pu in points:
        if not (0 <= gate_pu <= 1 and 0 <= power_pu <= _MAX_POWER_PU):
            raise ValueError(
                f"[{gate_pu:g}, {power_pu:g}] is not in p.u.: a gate is from 0 to 1, "
                f"and a power from 0 to {_MAX_POWER_PU:g} of the rating"
            )
    if points[0][0] == 0 and points[0][1] > 0:
        raise ValueError("a closed gate gives no power")
    for earlier, later in pairwise(points):
        if min(later[0] - earlier[0], later[1] - earlier[1]) < 1e-4:
            raise ValueError(f"gate and power must both rise, and do not from {earlier} to {later}")
    return points


CurvePoints = Annotated[
    list[list[float]],
    Field(min_length=2, max_length=MAX_CURVE_POINTS),
    AfterValidator(_check_points),
]


class PowerCurve:
    """Straight between its points. It runs on down to the origin, and up along its last slope."""

    def __init__(self, points: list[list[float]] | None) -> None:
        points = list(points or [[0.0, 0.0], [1.0, 1.0]])
        (gate_before, power_before), (gate_last, power_last) = points[-2:]
        if gate_last < 1:
            slope = (power_last - power_before) / (gate_last - gate_before)
            points.append([1.0, power_last + slope * (1 - gate_last)])
        if points[0][0] > 0:
            points.insert(0, [0.0, 0.0])
        self.gates_pu = [float(gate_pu) for gate_pu, _ in points]
        self.powers_pu = [float(power_pu) for _, power_pu in points]
        self.slopes: list[float] = (np.diff(self.powers_pu) / np.diff(self.gates_pu)).tolist()

    def power_pu(self, gate_pu: float) -> float:
        return _interpolate(gate_pu, self.gates_pu, self.powers_pu)

    def gate_pu(self, power_pu: float) -> float:
        return _interpolate(power_pu, self.powers_pu, self.gates_pu)

    def slope(self, gate_pu: float) -> float:
        """dG/dg. At a point it is the mean of both sides, which is what a small sine meets."""
        inner = self.gates_pu[1:-1]
        below, above = bisect_left(inner, gate_pu), bisect_right(inner, gate_pu)
        return (self.slopes[below] + self.slopes[above]) / 2


def _interpolate(x: float, xs: list[float], ys: list[float]) -> float:
    """As numpy's `interp`, which takes four times as long over one value."""
    if x <= xs[0] or x >= xs[-1]:
        return ys[0] if x <= xs[0] else ys[-1]
    end = bisect_right(xs, x, 1, len(xs) - 1)
    return (ys[end] - ys[end - 1]) / (xs[end] - xs[end - 1]) * (x - xs[end - 1]) + ys[end - 1]


@lru_cache(maxsize=1024)
def curve_through(points: tuple[tuple[float, ...], ...]) -> PowerCurve:
    """A running controller asks for each unit's curve several times a second."""
    return PowerCurve([list(point) for point in points])
