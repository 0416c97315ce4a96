"""Modbus TCP and RTU, on the frames and messages of pymodbus."""
