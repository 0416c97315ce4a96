"""Emulated devices as OPC UA servers."""
