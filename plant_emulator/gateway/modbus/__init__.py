"""Emulated devices as Modbus TCP and RTU servers."""
