"""Configuration files: TOML, checked against frozen models."""

from rt_controller.config.loader import dump, load, validate
from rt_controller.config.model import (
    BadKey,
    Model,
    Name,
    NonNegative,
    Positive,
    Version,
    nearest,
    pick,
)
from rt_controller.config.sources import locate, read_text, shipped

__all__ = [
    "BadKey",
    "Model",
    "Name",
    "NonNegative",
    "Positive",
    "Version",
    "dump",
    "load",
    "locate",
    "nearest",
    "pick",
    "read_text",
    "shipped",
    "validate",
]
