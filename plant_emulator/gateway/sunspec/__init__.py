"""An emulated battery as a SunSpec device."""
