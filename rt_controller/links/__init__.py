"""The protocols. A link's settings are those of the protocol that its profile names."""

from typing import Annotated

from pydantic import SerializeAsAny

from rt_controller.config import chosen_by
from rt_controller.links.base import LinkConfig

PROTOCOLS = {
    "modbus": "rt_controller.links.modbus.config:ModbusLinkConfig",
    "sunspec": "rt_controller.links.sunspec.config:SunSpecLinkConfig",
    "opcua": "rt_controller.links.opcua.config:OpcUaLinkConfig",
    "zeromq": "rt_controller.links.zeromq.config:ZeroMqLinkConfig",
}


AnyLink = Annotated[SerializeAsAny[LinkConfig], chosen_by("profile.protocol", PROTOCOLS)]
