"""The protocols. A link's settings are those of the protocol that its profile names."""

from pkgutil import resolve_name
from typing import Annotated

from pydantic import BeforeValidator, SerializeAsAny

from rt_controller.config import pick
from rt_controller.links.base import LinkConfig

PROTOCOLS = {
    "modbus": "rt_controller.links.modbus.config:ModbusLinkConfig",
    "sunspec": "rt_controller.links.sunspec.config:SunSpecLinkConfig",
    "opcua": "rt_controller.links.opcua.config:OpcUaLinkConfig",
    "zeromq": "rt_controller.links.zeromq.config:ZeroMqLinkConfig",
}


def _as_its_protocol(table: object) -> LinkConfig:
    if isinstance(table, LinkConfig):
        return table
    model: type[LinkConfig] = resolve_name(pick(table, "profile.protocol", PROTOCOLS))
    return model.model_validate(table)


AnyLink = Annotated[SerializeAsAny[LinkConfig], BeforeValidator(_as_its_protocol)]
