"""The servers that make emulated devices look real."""

from typing import Annotated

from pydantic import SerializeAsAny

from plant_emulator.gateway.base import ServerConfig
from rt_controller.config import chosen_by

SERVERS = {
    "modbus": "plant_emulator.gateway.modbus.config:ModbusServerConfig",
    "sunspec": "plant_emulator.gateway.sunspec.config:SunSpecServerConfig",
    "opcua": "plant_emulator.gateway.opcua.config:OpcUaServerConfig",
    "zeromq": "plant_emulator.gateway.zeromq.config:ZeroMqServerConfig",
}


AnyServer = Annotated[SerializeAsAny[ServerConfig], chosen_by("profile.protocol", SERVERS)]
