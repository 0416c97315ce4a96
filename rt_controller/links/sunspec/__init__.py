"""SunSpec: a Modbus device that describes its own registers."""
