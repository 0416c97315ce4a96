"""The grid: its file, load flow, network, machines and their controls."""
