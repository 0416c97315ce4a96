"""Measurements of speed, beside other simulators."""
