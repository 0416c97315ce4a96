"""Where SunSpec's models keep each point, from the definitions that pysunspec2 ships."""

import json
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from rt_controller.links.modbus.codec import DataType, Point, usual_mark

MARKER = [0x5375, 0x6E53]  # "SunS"
END_ID = 0xFFFF
HEADER_SIZE = 2  # the model's id, and the length of what follows

_TYPES: dict[str, DataType] = {
    **dict.fromkeys(("int16", "sunssf", "pad"), "int16"),
    **dict.fromkeys(("uint16", "enum16", "bitfield16"), "uint16"),
    **dict.fromkeys(("uint32", "bitfield32"), "uint32"),
    "int32": "int32",
    "uint64": "uint64",
}


class Field(NamedTuple):
    offset: int  # from the model's id
    size: int
    type: DataType | None  # None for a string
    factor: str | None


class Source(NamedTuple):
    """A model's field that can stand for one of our points, with the keys that convert it."""

    model: int
    field: str
    keys: dict[str, Any]


_WATTS = {"scale": 1e-6}
_PERCENT = {"scale": 0.01}
_LOCAL = {"true_values": [1]}
# Our points, each from the first of its sources that the device implements.
SOURCES = {
    "frequency_hz": [Source(701, "Hz", {})],
    "power_mw": [Source(701, "W", _WATTS)],
    "breaker_open": [Source(701, "ConnSt", {"true_values": [0], "false_value": 1})],
    "tripped": [Source(701, "InvSt", {"true_values": [6], "false_value": 3})],  # FAULT, RUNNING
    "available_mw": [Source(702, "WDisChaRteMax", _WATTS)],
    "soc_pu": [Source(713, "SoC", _PERCENT), Source(802, "SoC", _PERCENT)],
    "local_control": [Source(715, "LocRemCtl", _LOCAL), Source(802, "LocRemCtl", _LOCAL)],
    "device_heartbeat": [Source(715, "DERHb", {}), Source(802, "Hb", {})],
    "setpoint": [Source(704, "WSet", _WATTS), Source(704, "WSetPct", _PERCENT)],
    "enable": [Source(704, "WSetEna", {"flash": True})],
    "heartbeat": [
        Source(715, "ControllerHb", {"flash": True}),
        Source(802, "CtrlHb", {"flash": True}),
    ],
}
MODE_PERCENT, MODE_WATTS = 0, 1  # 704 WSetMod


@cache
def fields(model: int) -> dict[str, Field]:
    """A model's fields in order. Those of a nested group are named GROUP.FIELD."""
    text = (files("sunspec2") / "models" / "json" / f"model_{model}.json").read_text("utf-8")
    found, offset = {}, 0
    for name, entry in _entries(json.loads(text)["group"]):
        data_type = None if entry["type"] == "string" else _TYPES[entry["type"]]
        found[name] = Field(offset, entry["size"], data_type, entry.get("sf"))
        offset += entry["size"]
    return found


def _entries(group: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for entry in group["points"]:
        yield prefix + entry["name"], entry
    for inner in group.get("groups", []):
        yield from _entries(inner, f"{prefix}{inner['name']}.")


def point_at(start: int, source: Source) -> Point:
    """A numeric field as a Modbus point, in a model whose id is at address `start`."""
    layout = fields(source.model)
    field = layout[source.field]
    assert field.type is not None
    return Point(
        address=start + field.offset,
        type=field.type,
        scale_factor_address=start + layout[field.factor].offset if field.factor else None,
        not_available=[usual_mark(field.type)],
        **source.keys,
    )
