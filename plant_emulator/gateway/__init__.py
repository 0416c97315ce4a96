"""The servers that make emulated devices look real."""

from pkgutil import resolve_name
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from plant_emulator.gateway.base import ServerConfig
from rt_controller.config import pick

SERVERS = {
    "modbus": "plant_emulator.gateway.modbus.config:ModbusServerConfig",
    "sunspec": "plant_emulator.gateway.sunspec.config:SunSpecServerConfig",
    "opcua": "plant_emulator.gateway.opcua.config:OpcUaServerConfig",
    "zeromq": "plant_emulator.gateway.zeromq.config:ZeroMqServerConfig",
}


def _as_its_protocol(table: object) -> ServerConfig:
    if isinstance(table, ServerConfig):
        return table
    model: type[ServerConfig] = resolve_name(pick(table, "profile.protocol", SERVERS))
    return model.model_validate(table)


AnyServer = Annotated[SerializeAsAny[ServerConfig], BeforeValidator(_as_its_protocol)]
