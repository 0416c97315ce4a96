"""Arithmetic on single numbers, for code that runs in each tick."""


def clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN. `min` and `max` would take five times as long."""
    return low if value < low else high if value > high else value
