"""Emulated devices as ZeroMQ servers."""
