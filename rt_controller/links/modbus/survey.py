"""Reading one point for `probe`, and what it would be under the usual mistakes in a profile."""

import json
from collections.abc import Iterator, Sequence
from math import isnan, nan
from typing import Any

from rt_controller.links.base import PointProbe
from rt_controller.links.modbus.blocks import block_of, factor_blocks
from rt_controller.links.modbus.codec import BIT_TABLES, Codec, exponent_of, usual_mark
from rt_controller.links.modbus.connection import Channel, ExceptionReplyError

_OTHER_TABLE = {"holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil"}
_OTHER_ORDER = {"high_first": "low_first", "low_first": "high_first"}
_OTHER_TYPES = {
    "int16": ["uint16"],
    "uint16": ["int16"],
    "int32": ["float32"],
    "uint32": ["int32", "float32"],
    "int64": ["float64"],
    "uint64": ["int64", "float64"],
    "float32": ["int32"],
    "float64": ["int64"],
}
_USUAL_BASES = (0, 1, 30_000, 30_001, 40_000, 40_001, 300_001, 400_001)


async def survey(channel: Channel, name: str, codec: Codec, guess: bool) -> PointProbe:
    """One point, read alone so that a wrong address spoils no other."""
    registers = _Registers(channel)
    try:
        words, exponent = await registers.of(codec)
    except ExceptionReplyError as error:
        if not error.is_about_address:
            raise
        raw, value, problem = "", nan, str(error)
    else:
        raw = " ".join(f"{word:04X}" for word in words) + f" = {codec.raw(words):.10g}"
        if codec.factor_address is not None:
            raw += f", scale factor {exponent}"
        value, problem = codec.decode(words, exponent), _problem(codec, words, exponent)
    alternatives = await _alternatives(registers, codec) if guess else {}
    return PointProbe(name, codec.where(), raw, value, alternatives, problem)


class _Registers:
    """Reads each block once, so that guesses about the same registers see the same values."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._seen: dict[object, Sequence[int]] = {}

    async def of(self, codec: Codec) -> tuple[Sequence[int], int | None]:
        blocks = [block_of(codec), *factor_blocks([codec])]
        for block in blocks:
            if block not in self._seen:
                self._seen[block] = await self._channel.read(block)
        words, *factor = (self._seen[block] for block in blocks)
        return words, exponent_of(factor[0][0]) if factor else 0


def _problem(codec: Codec, words: Sequence[int], exponent: int | None) -> str:
    if exponent is None:
        return f"register {codec.factor_address} holds no scale factor"
    if isnan(codec.decode(words, exponent)):
        return "the device marks it as not available; it may be asleep"
    raw = codec.raw(words)
    if raw == usual_mark(codec.point.type):
        return f"the usual mark of a sleeping device; set not_available = [{raw}]"
    return ""


async def _alternatives(registers: _Registers, codec: Codec) -> dict[str, float]:
    values = {}
    for change in _changes(codec):
        other = Codec(codec.point.model_copy(update=change))
        if any(b.address < 0 or b.end > 2**16 for b in [block_of(other), *factor_blocks([other])]):
            continue
        try:
            value = other.decode(*await registers.of(other))
        except ExceptionReplyError:
            continue
        values[", ".join(f"{key} = {json.dumps(new)}" for key, new in change.items())] = value
    return values


def _changes(codec: Codec) -> Iterator[dict[str, Any]]:
    """Changes to the profile, the likeliest first."""
    point = codec.point
    base = point.address_base or 0
    swap_words = {"word_order": _OTHER_ORDER[point.word_order or "high_first"]}
    swap_bytes = {"byte_order": _OTHER_ORDER[point.byte_order or "high_first"]}
    if codec.size > 1:
        yield swap_words
    for other in dict.fromkeys([base + 1, base - 1, *_USUAL_BASES]):
        if other >= 0 and other != base:
            yield {"address_base": other}
    if base == 0:
        yield {"address": point.address + 1}
    yield {"table": _OTHER_TABLE[point.table]}
    if point.table not in BIT_TABLES:
        if not point.not_available and point.bit is None:
            yield from ({"type": other} for other in _OTHER_TYPES[point.type])
        yield swap_bytes
        if codec.size > 1:
            yield swap_words | swap_bytes
