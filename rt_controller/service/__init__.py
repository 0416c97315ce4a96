"""The controller process: everything with a socket or a clock around the control cycle."""
